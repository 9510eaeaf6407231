"""evosax's Open_ES on gymnax's Pendulum-v1, with the network of examples/pendulum.

Its width and rate are the ones that were set by hand for pendulum_jax.py.
"""

import runpy
import time
from pathlib import Path

import gymnax
import jax
import jax.numpy as jnp
import optax
from evosax.algorithms import Open_ES

PENDULUM = runpy.run_path(str(Path(__file__).parents[2] / "examples/pendulum/pendulum.py"))
POPULATION, STARTS = 64, 4
ENVIRONMENT, SETTINGS = gymnax.make("Pendulum-v1")


def episode(weights, key):
    def step(carried, _):
        signal, state = carried
        signal = signal * jnp.array([1, 1, 0.25])
        for n in range(3):
            signal = jnp.tanh(signal @ weights[f"w{n}"] + weights[f"b{n}"])
        seen, state, reward, *_ = ENVIRONMENT.step_env(key, state, 2 * signal, SETTINGS)
        return (seen, state), -reward

    return jax.lax.scan(step, ENVIRONMENT.reset(key, SETTINGS), None, PENDULUM["TICKS"])[1].sum()


def mean_over(weights, key, count):
    return jax.vmap(episode, (None, 0))(weights, jax.random.split(key, count)).mean()


def first_weights(seed):
    return jax.tree.map(jnp.float32, PENDULUM["first_weights"](20, seed))


STRATEGY = Open_ES(
    POPULATION,
    first_weights(0),
    optimizer=optax.adam(0.05),
    std_schedule=lambda _: jnp.float32(0.1),
)


@jax.jit
def generation(state, key):
    key, of_ask, of_starts, of_tell = jax.random.split(key, 4)
    population, state = STRATEGY.ask(of_ask, state, STRATEGY.default_params)
    costs = jax.vmap(lambda weights: mean_over(weights, of_starts, STARTS))(population)
    return STRATEGY.tell(of_tell, population, costs, state, STRATEGY.default_params)[0], key


@jax.jit
def mean_cost(weights):
    return mean_over(jax.tree.map(jnp.float32, weights), jax.random.key(12345), 500)


def train(seed, episodes):
    """The policy, and the processor's seconds without compiling."""
    key = jax.random.key(seed)
    carried = STRATEGY.init(key, first_weights(seed), STRATEGY.default_params), key
    jax.block_until_ready(generation(*generation(*carried)))
    began = time.process_time()
    for _ in range(episodes // (POPULATION * STARTS)):
        carried = generation(*carried)
    jax.block_until_ready(carried)
    return STRATEGY.get_mean(carried[0]), time.process_time() - began
