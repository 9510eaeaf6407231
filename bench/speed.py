"""Steps a second: against the yardstick and the limit, and across shapes."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import freemessage as fm
import numpy as np
from measure import (
    BUILD,
    EXAMPLES,
    PAPER,
    SCRATCH,
    THREADS,
    Rounds,
    compiling_every_step,
    environment,
    peer,
    run,
    table,
)

ROUNDS = 9
YARDSTICK = BUILD / "bench/freemessage_yardstick"
F32 = {"run.precision": "f32"}
FAST = {"run.generator": "fast"}
MANY = {**PAPER, "run.replicates": 256 * THREADS, "run.steps": 300_000}
Entry = Callable[[], float]


def ours(keys: dict[str, Any], *flags: str) -> Entry:
    return lambda: run(keys, *flags).rate


def yardstick(shape: str = "paper") -> Entry:
    return lambda: peer(YARDSTICK, shape, 8 * THREADS, 300_000)[0]


def millions(rounds: Rounds, name: str) -> str:
    rate = rounds.median(name) / 4e6
    return f"{rate:.3g}" if rate < 100 else f"{rate:,.0f}"


def check(name: str, found: float, keys: dict[str, Any], chains: int) -> None:
    """A peer must end where freemessage ends, within the noise of their means."""
    x = run({**keys, "run.replicates": 512}).summary["configurations"][0]["x"]
    if abs(found - x["mean"][6]) > 5 * x["deviation"][6] * (1 / chains + 1 / 512) ** 0.5 + 1e-3:
        raise RuntimeError(f"{name} ends at {found}, but freemessage at {x['mean'][6]}")


def headline() -> str:
    sweep = {"sweep.risk.c": [1 + 0.1 * i for i in range(16)], "run.replicates": 64 * THREADS}
    entries = {
        "the yardstick": yardstick(),
        "f32": ours({**MANY, **F32}),
        "f32, the fast generator": ours({**MANY, **F32, **FAST}),
        "f64": ours(MANY),
        "a sweep of 16 configurations, f32": ours({**MANY, **F32, **sweep}),
        "the limit": lambda: peer(
            BUILD / "bench/freemessage_draw_limit", "auto", 256 * THREADS, 300_000
        )[0],
        "f32 on one thread": ours({**MANY, **F32, "run.replicates": 256}, "--threads", "1"),
    }
    own = {**MANY, **F32, "problem.cost": str(EXAMPLES / "own-cost/ridge.hpp"), "risk.eta": 0.5}
    entries["a user's cost file, f32"] = ours({**own, "domain.lower": -20, "domain.upper": 20})
    with compiling_every_step():
        entries["a user's cost file, f32"]()
    if "avx512" in fm.devices():
        half = {**MANY, "run.replicates": 128 * THREADS}
        entries["AVX2, f32"] = ours({**half, **F32}, "--isa", "avx2")
        entries["AVX2, f32, the fast generator"] = ours({**half, **F32, **FAST}, "--isa", "avx2")
        entries["AVX2, f64"] = ours(half, "--isa", "avx2")
        entries["AVX2, the sweep"] = ours({**half, **F32, **sweep}, "--isa", "avx2")
    if "cuda 0:" in fm.devices():
        wide = {**MANY, "run.replicates": 2**18}
        entries["the GPU, f32"] = ours({**wide, **F32}, "--backend", "cuda")
        entries["the GPU, f64"] = ours({**wide, "run.steps": 10_000}, "--backend", "cuda")
    rounds = Rounds(entries, ROUNDS)
    rows = [(name, millions(rounds, name), rounds.ratio(name, "the yardstick")) for name in entries]
    return "\n".join(
        [
            table(["The paper's problem", "Million steps/s", "Over the yardstick"], rows),
            "",
            "- The fast generator over the default: "
            f"{rounds.ratio('f32, the fast generator', 'f32')}",
            f"- f32 over the limit: {rounds.ratio('f32', 'the limit')}",
            f"- {THREADS} threads over one: {rounds.ratio('f32', 'f32 on one thread')}",
            "- A user's file over the built-in cost: "
            + rounds.ratio("a user's cost file, f32", "f32"),
        ]
    )


def ridge_on(rows: int, features: int) -> dict[str, Any]:
    """The paper's problem as a table, with its truth repeated to fill the dimension."""
    path = SCRATCH / f"table-{rows}-{features}.npy"
    h = 0.5 * np.random.default_rng(0).normal(size=(rows, features))
    np.save(path, np.c_[h, h @ np.resize([-0.4, -1, 1.7, 0.7, 2, -1.5, 1], features)])
    keys = {"problem.cost": "ridge", "problem.data": str(path), "problem.target": str(features)}
    return {**keys, "problem.sigma": 0.1, "risk.eta": 0.5, "domain.lower": -20, "domain.upper": 20}


def shapes() -> str:
    variants: dict[str, tuple[str, dict[str, Any]]] = {
        "simplex": ("The simplex", {"domain.kind": "simplex"}),
        "fractional": ("p = 1.5", {"risk.p": 1.5}),
        "softplus": ("softplus", {"risk.profile": "softplus"}),
        "decaying": ("A decaying schedule", {"solver.schedule": "convex", "solver.offset": 10**4}),
        "table": ("A million rows", {**ridge_on(10**6, 7), "run.steps": 10**6}),
    }
    rows = []
    for shape, (title, change) in variants.items():
        keys = {**MANY, "run.replicates": 32 * THREADS, "run.steps": 300_000, **change}
        entries = {"plain": yardstick(shape), "f32": ours({**keys, **F32}), "f64": ours(keys)}
        with compiling_every_step():
            Rounds(entries, 1)
        rounds = Rounds(entries, 3)
        check(title, peer(YARDSTICK, shape, 64, 20_000)[1], {**keys, "run.steps": 20_000}, 64)
        rows.append(
            (
                title,
                millions(rounds, "f32"),
                rounds.ratio("f32", "plain"),
                rounds.ratio("f64", "plain"),
            )
        )
    return table(
        ["Shape", "Million steps/s, f32", "f32 over plain C++", "f64 over plain C++"], rows
    )


def few_replicates() -> str:
    one = {**PAPER, **F32, "run.replicates": 1}
    auto = {"problem.cost": "paper-ridge", "solver.method": "auto", **F32}
    minibatch = ours({**MANY, **F32, "run.steps": 20_000, "solver.batch": 16})

    def uncached() -> float:
        with environment(FREEMESSAGE_CACHE=tempfile.mkdtemp(dir=SCRATCH)):
            return minibatch()

    entries = {
        "Many replicates": ours({**MANY, **F32}),
        "One replicate of 4,096 configurations": ours(
            {**one, "run.steps": 50_000, "sweep.risk.c": "{linear = [0, 1], count = 4096}"}
        ),
        "A minibatch of 16": minibatch,
        "The same with an empty cache": uncached,
        "`auto`": ours({**auto, "run.replicates": 256 * THREADS, "run.evaluations": 1_200_000}),
        "One chain of `auto`": ours({**auto, "run.replicates": 1, "run.evaluations": 40_000_000}),
        "One chain of `adaptive` with a minibatch of 4,096": ours(
            {
                "problem.cost": "paper-ridge",
                "solver.method": "adaptive",
                "run.replicates": 1,
                "run.steps": 10_000,
                "solver.batch": 4096,
                **F32,
            }
        ),
        "One chain with 4,096 directions": ours(
            {**one, "run.steps": 10_000, "solver.directions": 4096}
        ),
    }
    with compiling_every_step():
        Rounds(entries, 1)
    rounds = Rounds(entries, ROUNDS)
    rows = [
        (n, f"{rounds.median(n) / 1e6:,.0f}", rounds.ratio(n, "Many replicates")) for n in entries
    ]
    return table(["Shape, f32", "Million evaluations/s", "Over many replicates"], rows)


def dimensions() -> str:
    entries = {}
    for d in (7, 30, 100, 300, 1000):
        keys = {**ridge_on(256, d), **F32, "solver.alpha": 1e-8, "run.replicates": 32 * THREADS}
        entries[str(d)] = ours({**keys, "run.steps": 2_000_000 // d, "trace.points": 0})
    rounds = Rounds(entries, 3)
    nanoseconds = {int(d): 4e9 * THREADS / rounds.median(d) for d in entries}
    rows = [(d, f"{ns:,.0f}", f"{ns / d:.1f}") for d, ns in nanoseconds.items()]
    return table(["Dimension of `ridge`, f32", "ns a step on one thread", "ns a coordinate"], rows)


def scale() -> str:
    rows = []

    def add(what: str, keys: dict[str, Any], times: int = ROUNDS) -> None:
        done = sorted((run(keys) for _ in range(times)), key=lambda each: each.seconds)[times // 2]
        stepping = done.summary["timings"]["stepping_seconds"]
        rows.append((what, f"{done.seconds:.2f}", f"{stepping:.2f}", f"{done.megabytes:.0f}"))

    for steps in (10**4, 10**6):
        add(f"64 chains of {steps:,} steps", {**PAPER, "run.steps": steps})
    for chains in (200_000, 10**6):
        add(
            f"{chains:,} chains of 100 steps", {**PAPER, "run.steps": 100, "run.replicates": chains}
        )
    path = SCRATCH / "large.csv"
    numbers = np.random.default_rng(0).normal(size=(10**6, 11))
    np.savetxt(path, numbers, "%.6f", ",", header=",".join("abcdefghijy"), comments="")
    data = {"problem.cost": "ridge", "problem.data": str(path), "problem.target": "y"}
    size = f"Load and score a {path.stat().st_size / 1e6:.0f} MB CSV with 88 MB of numbers"
    add(size, {**data, "run.steps": 0, "run.replicates": 1})

    own = {"problem.cost": str(EXAMPLES / "own-cost/ridge.hpp"), "run.steps": 1}
    with environment(FREEMESSAGE_CACHE=tempfile.mkdtemp(dir=SCRATCH)):
        add("Compile and start a user's cost", own, times=1)
        add("Start it from the cache", own)
    return table(["The whole command", "Seconds", "Of them, stepping", "Peak MB"], rows)


def constraints() -> str:
    """The time of a step on each kind of domain, over that on the plain simplex."""
    capped = {"domain.lower": 0.02, "domain.upper": 0.3}
    domains = {
        "Simplex": {},
        "Bounded simplex": capped,
        "With a linear constraint": {
            **capped,
            "constraint.0.weights": [1, 1, 1, 0, 0, 0],
            "constraint.0.at_most": 0.3,
        },
    }
    base = {"problem.cost": "portfolio", "problem.data": str(EXAMPLES / "capped-cvar/returns.csv")}
    base |= {"run.evaluations": 200_000, "trace.points": 0, "score.audit": False}

    def stepping(keys: dict[str, Any]) -> Callable[[], float]:
        return lambda: float(run(keys).summary["timings"]["stepping_seconds"])

    rows = []
    for method in ("free-message", "auto"):
        times = Rounds(
            {
                name: stepping({**base, **keys, "solver.method": method})
                for name, keys in domains.items()
            },
            5,
        )
        rows.append([f"`{method}`", *(times.ratio(name, "Simplex") for name in list(domains)[1:])])
    return table(["Method", *list(domains)[1:]], rows)


def evaluator() -> str:
    """On one thread, beside the fused chains at the same precision."""

    def alone(*arguments: object) -> float:
        command = [BUILD / "bench/freemessage_evaluator", *map(str, arguments)]
        return float(subprocess.run(command, capture_output=True, check=True).stdout)

    def fused(precision: str) -> float:
        keys = {**PAPER, "run.precision": precision, "run.replicates": 1024, "run.steps": 40_000}
        timings = run({**keys, "trace.points": 0}, "--threads", "1").summary["timings"]
        return float(timings["evaluations_per_second"])

    shapes = {"1 × 4,096": (1, 4096), "64 × 64": (64, 64), "4,096 × 1": (4096, 1)}
    rows = []
    for precision in ("f64", "f32"):
        entries = {name: partial(alone, precision, *shape) for name, shape in shapes.items()}
        rounds = Rounds({**entries, "fused": partial(fused, precision)}, 3)
        rows.append([precision, *(rounds.ratio(name, "fused") for name in shapes)])
    return table(["Points × samples", *shapes], rows)
