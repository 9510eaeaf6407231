"""Free-MESSAGE^2 on the paper's problem in NumPy, Numba and JAX, each in f32 and on all cores.

Usage: python arrays.py numpy|numba|jax|callback CHAINS STEPS THREADS

`callback` is freemessage with the cost in NumPy. Compilation is not timed.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

TRUTH = np.array([-0.4, -1, 1.7, 0.7, 2, -1.5, 1], dtype=np.float32)
ALPHA, BETA, GAMMA, MU = 0.02**2.25, 0.02**1.5, 0.02, 1e-3
Solver = Callable[[int], float]


def step(xp: Any, state: tuple[Any, Any, Any], normals: Any) -> tuple[Any, Any, Any]:
    """One step of all chains. Coordinates come first, so that arithmetic runs along the chains."""
    x, y, z = state
    u1, u2, h1, h2, u = normals[:7], normals[7:14], normals[14:21], normals[21:28], normals[28]
    error = TRUTH.reshape((7,) + (1,) * (x.ndim - 1)) - x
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


def numpy_chains(seed: int, chains: int, steps: int) -> float:
    random = np.random.Generator(np.random.SFC64(seed))
    state = np.zeros((7, chains), "f4"), np.zeros(chains, "f4"), np.ones(chains, "f4")
    normals = np.empty((29, chains), "f4")
    for _ in range(steps):
        state = step(np, state, random.standard_normal(dtype=np.float32, out=normals))
    return float(state[0][6].mean())


def in_numpy(chains: int, threads: int) -> Solver:
    pool = ProcessPoolExecutor(threads)
    shares = [chains // threads] * threads
    return lambda steps: float(
        np.mean(list(pool.map(numpy_chains, range(threads), shares, [steps] * threads)))
    )


def in_numba(chains: int, threads: int) -> Solver:
    from concurrent.futures import ThreadPoolExecutor

    import numba

    # A Generator's ziggurat is several times faster than Numba's own np.random.
    @numba.njit(nogil=True, fastmath=True)
    def run(random: np.random.Generator, count: int, steps: int) -> float:
        total = 0.0
        u1, u2 = np.empty(7), np.empty(7)
        for _ in range(count):
            x, y, z = np.zeros(7), 0.0, 1.0
            for _ in range(steps):
                r1 = r2 = s1 = s2 = norm = norm1 = norm2 = 0.0
                for i in range(7):
                    u1[i], u2[i] = random.standard_normal(), random.standard_normal()
                    h1, h2 = random.standard_normal(), random.standard_normal()
                    r1, r2 = r1 + h1 * (TRUTH[i] - x[i]), r2 + h2 * (TRUTH[i] - x[i])
                    s1, s2 = s1 + h1 * u1[i], s2 + h2 * u2[i]
                    norm += x[i] ** 2
                    norm1 += (x[i] + MU * u1[i]) ** 2
                    norm2 += (x[i] + MU * u2[i]) ** 2
                u = random.standard_normal()
                f1 = 0.125 * (r1 - MU * s1) ** 2 + 0.05 * norm1
                g = (max(0.125 * (r2 - MU * s2) ** 2 + 0.05 * norm2 - MU * u - y, 0) + 0.5) ** 2
                d1 = (f1 - 0.125 * r1**2 - 0.05 * norm) / MU
                d2 = (g - (max(0.125 * r2**2 + 0.05 * norm - y, 0) + 0.5) ** 2) / MU
                factor = 0.5 * d2 / np.sqrt(z)
                for i in range(7):
                    move = (d1 + factor * d1 * u) * u1[i] + factor * u2[i]
                    x[i] = min(max(x[i] - ALPHA * move, -20), 20)
                y, z = y + BETA * (f1 - y), max(z + GAMMA * (g - z), 0.25)
            total += x[6]
        return total / count

    def solve(steps: int) -> float:
        def share(seed: int) -> float:
            return run(np.random.Generator(np.random.SFC64(seed)), chains // threads, steps)

        with ThreadPoolExecutor(threads) as pool:
            return float(np.mean(list(pool.map(share, range(threads)))))

    return solve


def in_jax(chains: int, threads: int) -> Solver:
    """The fastest of JAX's generators here, with a CPU device for each thread."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_num_cpu_devices", threads)
    share = chains // threads
    block = 10  # steps drawn at once

    def compiled(generator: str) -> Solver:
        @jax.jit
        def run(seed: Any, blocks: Any) -> Any:
            key = jax.random.key(seed, impl=generator)
            one = jax.vmap(lambda s, n: step(jnp, s, n), in_axes=-1, out_axes=-1)

            def advance(index: Any, state: Any) -> Any:
                normals = jax.random.normal(jax.random.fold_in(key, index), (block, 29, share))
                return jax.lax.scan(lambda s, n: (one(s, n), None), state, normals)[0]

            start = jnp.zeros((7, share)), jnp.zeros(share), jnp.ones(share)
            return jax.lax.fori_loop(0, blocks, advance, start)[0][6].mean()

        def solve(steps: int) -> float:
            seeds = [jax.device_put(i, device) for i, device in enumerate(jax.devices("cpu"))]
            return float(np.mean([run(seed, steps // block) for seed in seeds]))

        solve(block)
        return solve

    solvers = [compiled(generator) for generator in ("threefry2x32", "rbg", "unsafe_rbg")]
    return min(solvers, key=lambda solve: timed(solve, 200)[1])


def with_callback(chains: int, threads: int) -> Solver:
    import freemessage as fm

    truth = TRUTH.astype(np.float64)

    def cost(x: Any, noise: fm.Noise) -> Any:
        h = noise.normal(7)
        residual = h @ truth - np.einsum("ij,ij->i", h, x)
        return 0.125 * residual**2 + 0.05 * np.einsum("ij,ij->i", x, x)

    keys = {"problem.dimension": 7, "risk.eta": 0.5, "solver.gamma": GAMMA, "score.samples": 16}
    keys |= {
        "domain.lower": -20,
        "domain.upper": 20,
        "run.replicates": chains,
        "run.precision": "f32",
    }
    return lambda steps: float(
        fm.run({**keys, "run.steps": steps}, cost=cost, threads=threads).x[:, 6].mean()
    )


def timed(solve: Solver, steps: int) -> tuple[float, float]:
    start = time.perf_counter()
    return solve(steps), time.perf_counter() - start


def main() -> None:
    peers = {"numpy": in_numpy, "numba": in_numba, "jax": in_jax, "callback": with_callback}
    chains, steps, threads = map(int, sys.argv[2:])
    solve = peers[sys.argv[1]](chains, threads)
    solve(10)
    mean, seconds = timed(solve, steps)
    print(f"mean {mean:.5f}\nchain-steps/s {chains * steps / seconds:.4g}")


if __name__ == "__main__":
    main()
