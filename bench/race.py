"""Evaluations and time to a 1% relative gap, against what a user might pick instead."""

from __future__ import annotations

import functools
import json
import logging
import math
import os
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import cma
import freemessage as fm
import nevergrad as ng
import numba
import numpy as np
from measure import EXAMPLES, SCRATCH, table
from race_costs import MODELS, Model
from scipy import optimize

GOAL = 0.01
SEEDS = range(5)
MOST_EVALUATIONS = 2_000_000  # for everyone
Array = Any


@dataclass
class Problem:
    name: str
    keys: dict[str, Any]
    costs: Callable[[Array, Array], Array]  # of a point, on an array of samples
    draw: Callable[[np.random.Generator, int], Array]
    reference: Array  # the samples that define the objective: all rows, or very many
    start: Array
    reach: float  # a fair first step for the peers
    bounds: tuple[float, float] = (-math.inf, math.inf)
    best: float = math.nan
    model: Model | None = None

    def objective(self, x: Array, samples: Array) -> float:
        costs = self.costs(np.clip(x, *self.bounds), samples)
        excess = np.maximum(costs - costs.mean(), 0) + self.keys["risk.eta"]
        p = self.keys["risk.p"]
        return float(costs.mean() + np.mean(excess**p) ** (1 / p))

    def gap(self, x: Array) -> float:
        here, first = (self.objective(at, self.reference) for at in (x, self.start))
        return (here - self.best) / (first - self.best)


def data_problem(case: dict[str, Any]) -> Problem:
    path = EXAMPLES / "data" / case["data"]
    raw = np.loadtxt(path, delimiter=",", skiprows=1)
    rows = (raw - raw.mean(0)) / raw.std(0)
    kind = case["cost"]
    if kind == "logistic":
        rows[:, -1] = 2 * raw[:, -1] - 1

    def costs(x: Array, sample: Array) -> Array:
        margin, target = sample[:, :-1] @ x, sample[:, -1]
        if kind == "logistic":
            return np.logaddexp(0, -target * margin) + 0.05 * x @ x
        return (
            abs(target - margin) if kind == "lad" else (target - margin) ** 2 / 2
        ) + 0.05 * x @ x

    keys = {f"problem.{key}": case[key] for key in ("cost", "target", "sigma")}
    keys |= {
        "problem.data": path,
        "problem.standardize": True,
        "risk.p": case["p"],
        "risk.eta": case["eta"],
    }
    return Problem(
        f"`{kind}` on {path.stem}",
        keys,
        costs,
        lambda random, n: rows if n >= len(rows) else rows[random.integers(len(rows), size=n)],
        rows,
        np.zeros(rows.shape[1] - 1),
        0.2,
        best=case["phi_star"],
    )


def model_problem(model: Model) -> Problem:
    start = np.array(model.start, float)
    keys = {"problem.dimension": len(start), "solver.start": start, "risk.p": 2, "risk.eta": 0}
    keys |= {"domain.lower": model.bounds[0], "domain.upper": model.bounds[1]}

    def draw(random: np.random.Generator, count: int) -> Array:
        return random.standard_normal((count, model.normals))

    reference = draw(np.random.default_rng(99), 50_000)
    problem = Problem(
        model.name,
        keys,
        lambda x, w: model.cost(x, w.T),
        draw,
        reference,
        start,
        model.reach,
        model.bounds,
        model=model,
    )
    problem.best = optimize.minimize(problem.objective, start, (reference,), "Powell", tol=1e-8).fun
    return problem


def in_numpy(model: Model) -> Any:
    return lambda x, noise: model.cost(x.T, noise.normal(model.normals).T)


def traced(model: Model) -> Any:
    return fm.jit(lambda x, noise: model.cost(x, [noise.normal() for _ in range(model.normals)]))


def in_numba(model: Model) -> Any:
    cost = numba.njit(fastmath=True)(model.cost)

    @numba.njit(fastmath=True)
    def costs(x: Array, samples: Array) -> Array:
        out = np.empty(len(samples))
        for i in range(len(samples)):
            out[i] = cost(x, samples[i])
        return out

    return costs


# A peer yields its current answer after each round, with the number of estimates used. Within a
# round the estimates share their samples, as freemessage's differences do.
Peer = Callable[[Problem, Callable[[], Array], int], Iterator[tuple[Array, int]]]


def with_pycma(
    problem: Problem, draw: Callable[[], Array], seed: int
) -> Iterator[tuple[Array, int]]:
    search = cma.CMAEvolutionStrategy(
        problem.start, problem.reach, {"seed": seed + 1, "verbose": -9}
    )
    while True:
        points, samples = search.ask(), draw()
        search.tell(points, [problem.objective(x, samples) for x in points])
        yield search.mean, len(points)


def with_nevergrad(
    problem: Problem, draw: Callable[[], Array], seed: int
) -> Iterator[tuple[Array, int]]:
    # NGOpt takes the objective for deterministic, so it gets one sample for the whole run.
    space = ng.p.Array(init=problem.start).set_mutation(sigma=problem.reach)
    space.random_state = np.random.RandomState(seed)
    search, samples = ng.optimizers.NGOpt(space, budget=3000), draw()
    try:
        for _ in range(600):
            for _ in range(5):
                candidate = search.ask()
                search.tell(candidate, problem.objective(candidate.value, samples))
            yield search.provide_recommendation().value, 5
    finally:
        del search  # ends its worker thread


def with_spsa(
    problem: Problem, draw: Callable[[], Array], seed: int
) -> Iterator[tuple[Array, int]]:
    """Spall's gains, with the first step scaled to the problem's reach."""
    random, x, gain = np.random.default_rng(seed), problem.start, 0.0

    def slope(width: float) -> Array:
        signs, samples = random.choice([-1.0, 1.0], len(x)), draw()
        up, down = (problem.objective(x + side * width * signs, samples) for side in (1, -1))
        return (up - down) / (2 * width) * signs

    gain = (
        0.25
        * problem.reach
        * 51**0.602
        / np.mean([abs(slope(0.05 * problem.reach)[0]) for _ in range(8)])
    )
    yield x, 16
    for n in range(1, 10**7):
        x = np.clip(
            x - gain / (n + 50) ** 0.602 * slope(0.05 * problem.reach / n**0.101), *problem.bounds
        )
        yield x, 2


def race(problem: Problem, peer: Peer, size: int, seed: int) -> tuple[float, float]:
    """Seconds and evaluations until the answer is first within the goal. Checks are not timed."""
    random = np.random.default_rng(seed)
    size = len(problem.draw(random, size))
    seconds, evaluations, next_check = 0.0, 0, 0.0
    resumed = time.perf_counter()
    for x, estimates in peer(problem, lambda: problem.draw(random, size), seed):
        seconds += time.perf_counter() - resumed
        evaluations += estimates * size
        if evaluations >= next_check:
            next_check = 1.2 * evaluations
            if problem.gap(x) < GOAL:
                return seconds, evaluations
        if evaluations > MOST_EVALUATIONS:
            break
        resumed = time.perf_counter()
    return math.inf, math.inf


PEERS: dict[str, Peer] = {"pycma": with_pycma, "Nevergrad": with_nevergrad, "SPSA": with_spsa}


def best_of(problem: Problem, peer: Peer) -> tuple[float, float]:
    """The median seconds and evaluations, each with the sample size that is best for it."""
    medians = [
        np.median([race(problem, peer, size, seed) for seed in SEEDS], axis=0)
        for size in (64, 1024)
    ]
    seconds, evaluations = np.min(medians, axis=0)
    return seconds, evaluations


def solve(problem: Problem, method: str, budget: float, chains: int, cost: Any) -> fm.Result:
    keys = {
        **problem.keys,
        "solver.method": method,
        "run.evaluations": int(budget),
        "run.replicates": chains,
    }
    # The peers do not score or check their answers either.
    keys |= {"trace.points": 0, "score.samples": 2, "score.audit": False}
    return fm.run(keys, cost=cost, backend="cpu", threads=1, progress=False)


def our_budget(problem: Problem, method: str) -> float:
    budget, cost = 250.0, problem.model and traced(problem.model)
    while budget < MOST_EVALUATIONS:
        result = solve(problem, method, budget, len(SEEDS), cost)
        if statistics.median(problem.gap(x) for x in result.xavg) < GOAL:
            return budget
        budget *= 1.2
    return math.inf


def timed(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def times(
    problem: Problem, model: Model, budget: float, in_python: list[float]
) -> list[list[object]]:
    def ours(cost: Any, rounds: int = 5) -> float:
        once = functools.partial(solve, problem, "auto", budget, 1, cost)
        return (
            statistics.median(timed(once) for _ in range(rounds)) if budget < math.inf else budget
        )

    compiled, cost = replace(problem, costs=in_numba(model)), traced(model)
    compiling = timed(lambda: compiled.costs(problem.start, problem.reference[:2]))
    warm = [best_of(compiled, peer)[0] for peer in PEERS.values()]
    os.environ["FREEMESSAGE_CACHE"] = tempfile.mkdtemp(dir=SCRATCH)
    rows = {
        "In NumPy": [ours(in_numpy(model)), *in_python],
        "Compiled, first run": [ours(cost, 1), *(compiling + seconds for seconds in warm)],
        "Compiled, cached": [ours(cost), *warm],
    }
    return [
        [problem.name, form, *(cell(1000 * seconds, "{:,.0f}") for seconds in row)]
        for form, row in rows.items()
    ]


def cell(value: float, form: str) -> str:
    return form.format(value) if value < math.inf else "not reached"


def to_one_percent() -> str:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    cases = json.loads((EXAMPLES / "data/optima.json").read_text())
    problems = [data_problem(case) for case in cases if case["c"] == 1 and case["p"] == 2]
    methods, counts, clocks = ("auto", "adaptive", "free-message"), [], []
    for problem in (*problems, *map(model_problem, MODELS)):
        budgets = [our_budget(problem, method) for method in methods]
        seconds, evaluations = zip(
            *(best_of(problem, peer) for peer in PEERS.values()), strict=True
        )
        counts.append(
            [problem.name, *(cell(n / 1000, "{:,.1f}") for n in (*budgets, *evaluations))]
        )
        if problem.model is not None:
            clocks += times(problem, problem.model, budgets[0], list(seconds))
    return "\n\n".join(
        [
            table(["Thousand evaluations", *(f"`{method}`" for method in methods), *PEERS], counts),
            table(["Milliseconds", "The cost", "`auto`", *PEERS], clocks),
        ]
    )
