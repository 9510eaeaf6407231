"""Traced costs, functions of one point, and programs."""

from __future__ import annotations

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import freemessage as fm
import numpy as np
from array_libraries import ARRAYS
from measure import PAPER, ROOT, SCRATCH, THREADS, Rounds, compiling_every_step, peer, table
from speed import FAST

TRUTH = np.array([-0.4, -1, 1.7, 0.7, 2, -1.5, 1])
LIKE_THE_PAPER = {"problem.dimension": 7, "solver.gamma": 0.02, "risk.eta": 0.5}
LIKE_THE_PAPER |= {"domain.lower": -20, "domain.upper": 20}
PROGRAM = """
import sys, time
for line in sys.stdin:
    end = time.process_time() + float(sys.argv[1])
    while time.process_time() < end:
        pass
    print(sum(float(word) ** 2 for word in line.split()[1:]), flush=True)
"""


@fm.jit
def paper(x: Any, noise: Any) -> Any:
    return 0.5 * np.dot(noise.normal(0, 0.5, size=7), TRUTH - x) ** 2 + 0.05 * np.sum(x * x)


def seconds(work: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    start = clock()
    work()
    return clock() - start


def slow(x: Any) -> float:
    end = time.process_time() + 0.01
    while time.process_time() < end:
        pass
    return float(x @ x)


def program(wait: float) -> list[str]:
    return [sys.executable, "-S", "-c", PROGRAM, str(wait)]


def traced_rows() -> list[tuple[str, str]]:
    def rate(keys: dict[str, Any], cost: Any, precision: str) -> float:
        keys = {
            **keys,
            "run.precision": precision,
            "run.replicates": 256 * THREADS,
            "run.steps": 100_000,
        }
        summary = fm.run(keys, cost=cost, backend="cpu").summary
        return float(summary["evaluations"] / summary["timings"]["seconds"])

    entries: dict[str, Callable[[], float]] = {}
    for kind in ("f32", "f64"):
        with compiling_every_step():
            rate(LIKE_THE_PAPER, paper, kind)
        entries[f"traced {kind}"] = lambda kind=kind: rate(LIKE_THE_PAPER, paper, kind)
        entries[kind] = lambda kind=kind: rate(PAPER, None, kind)
    entries["fast"] = lambda: rate({**LIKE_THE_PAPER, **FAST}, paper, "f32")
    entries["JAX"] = lambda: peer(*ARRAYS, "jax", "f32", 2048 * THREADS, 1500, THREADS)[0]
    rounds = Rounds(entries, 3)
    first = "import python_costs as p; p.fm.minimize(p.paper, [0] * 7)"
    env = {**os.environ, "FREEMESSAGE_CACHE": str(SCRATCH / "cold")}
    cold = seconds(
        lambda: subprocess.run(
            [sys.executable, "-c", first], cwd=ROOT / "bench", env=env, check=True
        )
    )
    return [
        *(
            (f"Traced over built-in, {kind}", rounds.ratio(f"traced {kind}", kind))
            for kind in ("f32", "f64")
        ),
        ("Traced over JAX, f32", rounds.ratio("traced f32", "JAX")),
        ("The same with the fast generator", rounds.ratio("fast", "JAX")),
        ("A first traced `minimize`, from starting Python with an empty cache", f"{cold:.1f} s"),
    ]


def outside_rows() -> list[tuple[str, str]]:
    def solve(cost: Any, calls: int, workers: int = 1) -> fm.OptimizeResult:
        return fm.minimize(cost, [1, 2, 3], evaluations=calls, workers=workers)

    rows = []
    for name, cost in {"function": slow, "program": program(0.01)}.items():
        rounds = Rounds(
            {
                str(n): lambda n=n, cost=cost: 1 / seconds(lambda: solve(cost, 500, n))
                for n in (1, 2)
            },
            3,
        )
        rows.append((f"Two workers over one, a slow {name}", rounds.ratio("2", "1")))
    for name, cost in {
        "f(x)": lambda x: float(x[0] * x[0]),
        "f(x, rng)": lambda x, rng: float(x[0] * x[0]),
    }.items():
        spent = seconds(lambda cost=cost: solve(cost, 20_000)) / solve(cost, 20_000).nfev
        rows.append((f"Our own time for a call of `{name}`", f"{1e6 * spent:.0f} µs"))
    spent = seconds(lambda: solve(program(0), 20_000), time.process_time)
    spent /= solve(program(0), 20_000).nfev
    return [*rows, ("Our own processor time for a call of a program", f"{1e6 * spent:.0f} µs")]


def python_costs() -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return table(["Measure", "Value"], traced_rows() + outside_rows())
