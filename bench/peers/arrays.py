"""Free-MESSAGE^2 on the paper's problem in NumPy, Numba and JAX.

Usage: python arrays.py numpy|numba|jax|callback f32|f64 CHAINS STEPS THREADS

Each peer tries the ways in which its library can draw normals, and keeps the fastest. Compilation
is not timed. `callback` is freemessage with the cost in NumPy.
"""

from __future__ import annotations

import functools
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

import numpy as np

TRUTH = np.array([-0.4, -1, 1.7, 0.7, 2, -1.5, 1])
ALPHA, BETA, GAMMA, MU = 0.02**2.25, 0.02**1.5, 0.02, 1e-3
NORMALS = 30  # for one step: 29, and one more to make pairs
Solver = Callable[[int], float]


def step(xp: Any, state: tuple[Any, Any, Any], normals: Any) -> tuple[Any, Any, Any]:
    """One step of all chains. Coordinates come first, so that arithmetic runs along the chains."""
    x, y, z = state
    u1, u2, h1, h2, u = normals[:7], normals[7:14], normals[14:21], normals[21:28], normals[28]
    error = TRUTH.astype(x.dtype).reshape((7,) + (1,) * (x.ndim - 1)) - x
    penalty = 0.05 * (x * x).sum(0)

    def costs(h: Any, direction: Any) -> tuple[Any, Any]:
        residual = (h * error).sum(0)
        shifted, probe = residual - MU * (h * direction).sum(0), x + MU * direction
        return 0.125 * residual**2 + penalty, 0.125 * shifted**2 + 0.05 * (probe * probe).sum(0)

    (base1, f1), (base2, f2) = costs(h1, u1), costs(h2, u2)
    g = (xp.maximum(f2 - MU * u - y, 0) + 0.5) ** 2
    d1 = (f1 - base1) / MU
    factor = (g - (xp.maximum(base2 - y, 0) + 0.5) ** 2) * (0.5 / MU) / xp.sqrt(z)
    x = xp.clip(x - ALPHA * (d1 + factor * d1 * u) * u1 - ALPHA * factor * u2, -20, 20)
    return x, y + BETA * (f1 - y), xp.maximum(z + GAMMA * (g - z), 0.25)


def ziggurat(random: np.random.Generator, out: Any) -> Any:
    return random.standard_normal(dtype=out.dtype, out=out)


def box_muller(random: np.random.Generator, out: Any) -> Any:
    """With NumPy's SIMD logarithm and sine, in f32 at either precision, as freemessage does."""
    radius, angle = random.random((2, out.size // 2), np.float32)
    np.sqrt(-2 * np.log(1 - radius), out=radius)
    angle *= 2 * np.pi
    first, second = out.reshape(2, -1)
    np.multiply(radius, np.sin(angle), out=first)
    np.multiply(radius, np.cos(angle), out=second)
    return out


def fastest(solvers: list[Solver]) -> Solver:
    for solve in solvers:
        solve(10)
    return min(solvers, key=lambda solve: min(timed(solve, 200)[1] for _ in range(3)))


def start_of(chains: int, real: Any) -> tuple[Any, Any, Any]:
    return np.zeros((7, chains), real), np.zeros(chains, real), np.ones(chains, real)


def numpy_chains(draw: Any, real: Any, chains: int, steps: int, seed: int) -> float:
    random, state = np.random.Generator(np.random.SFC64(seed)), start_of(chains, real)
    normals = np.empty((NORMALS, chains), real)
    for _ in range(steps):
        state = step(np, state, draw(random, normals))
    return float(state[0][6].mean())


def on_pool(pool: Any, share: Any, real: Any, chains: int, threads: int) -> Solver:
    def solve(draw: Any, steps: int) -> float:
        own = functools.partial(share, draw, real, chains // threads, steps)
        return float(np.mean(list(pool.map(own, range(threads)))))

    return fastest([functools.partial(solve, draw) for draw in (ziggurat, box_muller)])


def in_numpy(real: Any, chains: int, threads: int) -> Solver:
    return on_pool(ProcessPoolExecutor(threads), numpy_chains, real, chains, threads)


def in_numba(real: Any, chains: int, threads: int) -> Solver:
    """The chains are innermost and every constant has the chains' type, so the loop vectorises."""
    import numba

    truth = TRUTH.astype(real)
    alpha, beta, gamma, mu, zero, half, eighth, ridge, floor, wall = map(
        real, (ALPHA, BETA, GAMMA, MU, 0, 0.5, 0.125, 0.05, 0.25, 20)
    )
    width = 128  # chains at once. Fixed strides let LLVM see that the rows do not overlap.

    @numba.njit(nogil=True, fastmath=True, error_model="numpy")
    def advance(state: Any, normals: Any) -> None:
        for at in range(len(normals)):
            n = normals[at]
            for k in range(width):
                r1 = r2 = s1 = s2 = norm = norm1 = norm2 = zero
                for i in range(7):
                    x, u1, u2 = state[i * width + k], n[i * width + k], n[(7 + i) * width + k]
                    h1, h2 = n[(14 + i) * width + k], n[(21 + i) * width + k]
                    r1, r2 = r1 + h1 * (truth[i] - x), r2 + h2 * (truth[i] - x)
                    s1, s2, norm = s1 + h1 * u1, s2 + h2 * u2, norm + x * x
                    norm1, norm2 = norm1 + (x + mu * u1) ** 2, norm2 + (x + mu * u2) ** 2
                u, y, z = n[28 * width + k], state[7 * width + k], state[8 * width + k]
                f1 = eighth * (r1 - mu * s1) ** 2 + ridge * norm1
                f2 = eighth * (r2 - mu * s2) ** 2 + ridge * norm2
                g = (max(f2 - mu * u - y, zero) + half) ** 2
                d1 = (f1 - eighth * r1**2 - ridge * norm) / mu
                d2 = (g - (max(eighth * r2**2 + ridge * norm - y, zero) + half) ** 2) / mu
                factor = half * d2 / np.sqrt(z)
                for i in range(7):
                    move = (d1 + factor * d1 * u) * n[i * width + k] + factor * n[
                        (7 + i) * width + k
                    ]
                    state[i * width + k] = min(
                        max(state[i * width + k] - alpha * move, -wall), wall
                    )
                state[7 * width + k] = y + beta * (f1 - y)
                state[8 * width + k] = max(z + gamma * (g - z), floor)

    def share(draw: Any, real: Any, count: int, steps: int, seed: int) -> float:
        random, normals = (
            np.random.Generator(np.random.SFC64(seed)),
            np.empty((10, NORMALS * width), real),
        )
        states = [np.vstack(start_of(width, real)) for _ in range(count // width)]
        for state in states:
            for _ in range(steps // len(normals)):
                advance(state.ravel(), draw(random, normals))
        return float(np.mean([state[6] for state in states]))

    return on_pool(ThreadPoolExecutor(threads), share, real, chains, threads)


def in_jax(real: Any, chains: int, threads: int) -> Solver:
    """With a CPU device for each thread."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_num_cpu_devices", threads)
    jax.config.update("jax_enable_x64", real is np.float64)
    share = chains // threads
    block = 10  # steps drawn at once

    def compiled(generator: str) -> Solver:
        @jax.jit
        def run(seed: Any, blocks: Any) -> Any:
            key = jax.random.key(seed, impl=generator)
            one = jax.vmap(lambda s, n: step(jnp, s, n), in_axes=-1, out_axes=-1)

            def advance(index: Any, state: Any) -> Any:
                normals = jax.random.normal(
                    jax.random.fold_in(key, index), (block, 29, share), np.float32
                ).astype(real)
                return jax.lax.scan(lambda s, n: (one(s, n), None), state, normals)[0]

            start = start_of(share, real)
            return jax.lax.fori_loop(0, blocks, advance, start)[0][6].mean()

        def solve(steps: int) -> float:
            seeds = [jax.device_put(i, device) for i, device in enumerate(jax.devices("cpu"))]
            return float(np.mean([run(seed, steps // block) for seed in seeds]))

        return solve

    return fastest([compiled(generator) for generator in ("threefry2x32", "rbg", "unsafe_rbg")])


def with_callback(real: Any, chains: int, threads: int) -> Solver:
    import freemessage as fm

    def cost(x: Any, noise: fm.Noise) -> Any:
        h = noise.normal(7)
        residual = h @ TRUTH - np.einsum("ij,ij->i", h, x)
        return 0.125 * residual**2 + 0.05 * np.einsum("ij,ij->i", x, x)

    keys = {"problem.dimension": 7, "risk.eta": 0.5, "solver.gamma": GAMMA, "score.samples": 16}
    keys |= {
        "domain.lower": -20,
        "domain.upper": 20,
        "run.replicates": chains,
        "run.precision": "f32" if real is np.float32 else "f64",
    }
    return lambda steps: float(
        fm.run({**keys, "run.steps": steps}, cost=cost, threads=threads).x[:, 6].mean()
    )


def timed(solve: Solver, steps: int) -> tuple[float, float]:
    start = time.perf_counter()
    return solve(steps), time.perf_counter() - start


def main() -> None:
    peers = {"numpy": in_numpy, "numba": in_numba, "jax": in_jax, "callback": with_callback}
    chains, steps, threads = map(int, sys.argv[3:])
    solve = peers[sys.argv[1]]({"f32": np.float32, "f64": np.float64}[sys.argv[2]], chains, threads)
    solve(10)
    mean, seconds = timed(solve, steps)
    print(f"mean {mean:.5f}\nchain-steps/s {chains * steps / seconds:.4g}")


if __name__ == "__main__":
    main()
