"""OpenAI's evolution strategy (arXiv:1703.03864) on examples/pendulum, in JAX and f32.

Usage: pendulum_jax.py WIDTH ROLLOUTS. It prints the seconds to compile, the rollouts a second, and
the answer's mean cost.
"""

import runpy
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

PENDULUM = runpy.run_path(str(Path(__file__).parents[2] / "examples/pendulum/pendulum.py"))
WIDTH, ROLLOUTS = map(int, sys.argv[1:3])
PAIRS, STARTS = 32, 4
SIGMA, RATE = (0.1, 0.05) if WIDTH <= 20 else (0.05, 0.02)  # set by hand for each size
first, unravel = ravel_pytree(jax.tree.map(jnp.float32, PENDULUM["first_weights"](WIDTH)))


def rollout(x, start):
    weights = unravel(x)

    def step(state, _):
        return PENDULUM["tick"](weights, *state, jnp), None

    return jax.lax.scan(step, (start[0], start[1], 0.0), None, PENDULUM["TICKS"])[0][2]


def generation(x, mean, square, count, key):
    """Antithetic pairs, centred ranks and Adam."""
    key, of_directions, of_starts = jax.random.split(key, 3)
    half = jax.random.normal(of_directions, (PAIRS, len(x)))
    directions = jnp.concatenate([half, -half])
    starts = jax.random.uniform(of_starts, (STARTS, 2), minval=-1) * jnp.array([np.pi, 1])
    costs = jax.vmap(jax.vmap(rollout, (None, 0)), (0, None))(x + SIGMA * directions, starts)
    slope = (costs.mean(1).argsort().argsort() / (2 * PAIRS - 1) - 0.5) @ directions
    mean, square = 0.9 * mean + 0.1 * slope, 0.999 * square + 0.001 * slope**2
    step = mean / (1 - 0.9**count) / (jnp.sqrt(square / (1 - 0.999**count)) + 1e-8)
    return x - RATE * step, mean, square, count + 1, key


state = first, jnp.zeros_like(first), jnp.zeros_like(first), jnp.float32(1), jax.random.key(0)
began = time.process_time()
compiled = jax.jit(generation).lower(*state).compile()
ready = time.process_time()
for _ in range(generations := ROLLOUTS // (2 * PAIRS * STARTS)):
    state = compiled(*state)
jax.block_until_ready(state)
rate = generations * 2 * PAIRS * STARTS / (time.process_time() - ready)
print(ready - began, rate, PENDULUM["costs"](jax.tree.map(np.asarray, unravel(state[0]))).mean())
