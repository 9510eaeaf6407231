"""How long traced costs take to compile, and how fast a while loop runs."""

from __future__ import annotations

import itertools
import os
import runpy
import subprocess
import sys
import warnings
from collections.abc import Callable
from typing import Any

import freemessage as fm
import numpy as np
from measure import EXAMPLES, ROOT, SCRATCH, Rounds, environment, table

PENDULUM = runpy.run_path(str(EXAMPLES / "pendulum/pendulum.py"))
STILL = {"run.steps": 0, "run.replicates": 1, "score.samples": 2, "score.audit": False}
_caches = itertools.count()


def compile_seconds(cost: Any, start: Any) -> float:
    """Processor time of tracing, compiling and checking, with an empty cache."""
    study = {**STILL, "solver.start": start, "run.precision": "f32"}
    with environment(FREEMESSAGE_CACHE=str(SCRATCH / f"cache-{next(_caches)}")):
        before = sum(os.times()[:4])
        fm.run(study, cost=cost, backend="cpu", threads=1)
        return sum(os.times()[:4]) - before


def jax_pendulum(*arguments: object) -> list[float]:
    """Its seconds to compile, its rollouts a second, and the answer's mean cost. One core."""
    core = str(min(os.sched_getaffinity(0)))
    command = ["taskset", "-c", core, sys.executable, ROOT / "bench/peers/pendulum_jax.py"]
    done = subprocess.run([*command, *map(str, arguments)], capture_output=True, check=True)
    return [float(word) for word in done.stdout.split()]


def network(width: int) -> tuple[Any, Any]:
    images = np.random.default_rng(0).normal(size=(1000, 40))

    def cost(p: Any, noise: Any) -> Any:
        hidden = np.tanh(fm.take(images, noise.integers(1000, size=16)) @ p["first"])
        return np.mean((hidden @ p["second"]) ** 2)

    return fm.jit(cost), {"first": np.full((40, width), 0.1), "second": np.full((width, 10), 0.1)}


def bootstrap(count: int) -> tuple[Any, Any]:
    history = np.random.default_rng(0).normal(size=count)
    return fm.jit(lambda x, noise: np.mean((x[0] - noise.choice(history, size=20)) ** 2)), [0.0]


def queue_rate(cost: Any) -> float:
    summary = fm.run(EXAMPLES / "queue/study.toml", cost=cost, backend="cpu").summary
    return float(summary["evaluations"] / summary["timings"]["seconds"])


def tracing() -> str:
    def compiling(problem: tuple[Any, Any]) -> Callable[[], float]:
        return lambda: compile_seconds(*problem)

    queue = runpy.run_path(str(EXAMPLES / "queue/queue_model.py"))["queue"]
    pairs = {
        f"Compiling a policy with {weights:,} weights, over JAX": (
            compiling((PENDULUM["episode"], PENDULUM["first_weights"](width))),
            lambda width=width: jax_pendulum(width, 0)[0],
        )
        for width, weights in ((20, 521), (68, 5033))
    }
    pairs["Compiling a network with 100,000 weights, over one with 1,000"] = (
        compiling(network(2000)),
        compiling(network(20)),
    )
    pairs["Compiling a bootstrap from 100,000 numbers, over one from 10"] = (
        compiling(bootstrap(100_000)),
        compiling(bootstrap(10)),
    )
    pairs["Speed of the queue with `fm.while_loop`, over its C++"] = (
        lambda: queue_rate(queue),
        lambda: queue_rate(None),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rounds = {name: Rounds({"ours": a, "base": b}, 3) for name, (a, b) in pairs.items()}
    return table(["Measure", "Ratio"], [(k, v.ratio("ours", "base")) for k, v in rounds.items()])
