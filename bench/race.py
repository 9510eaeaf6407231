"""Time and evaluations to a 1% relative gap, against what a user might pick instead."""

from __future__ import annotations

import json
import logging
import math
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import cma
import cvxpy as cp
import freemessage as fm
import nevergrad as ng
import numpy as np
from measure import EXAMPLES, table
from scipy import optimize

GOAL = 0.01
SEEDS = range(5)
SECONDS = 1.0  # after which a peer's run is given up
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
    convex: Callable[[cp.Variable], cp.Expression] | None = None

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
    h, t = rows[:, :-1], rows[:, -1]

    def costs(x: Array, sample: Array) -> Array:
        margin, target = sample[:, :-1] @ x, sample[:, -1]
        if kind == "logistic":
            return np.logaddexp(0, -target * margin) + 0.05 * x @ x
        return (
            abs(target - margin) if kind == "lad" else (target - margin) ** 2 / 2
        ) + 0.05 * x @ x

    def convex(x: cp.Variable) -> cp.Expression:
        if kind == "logistic":
            return cp.logistic(-cp.multiply(t, h @ x))
        return cp.abs(t - h @ x) if kind == "lad" else cp.square(t - h @ x) / 2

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
        np.zeros(h.shape[1]),
        0.2,
        best=case["phi_star"],
        convex=convex,
    )


def simulators() -> Iterator[Problem]:
    price, unit_cost, median = np.array([[10, 8, 5], [4, 5, 2], [20, 30, 50]])
    paths = np.array([[1, 0, 0, 1, 0], [0, 1, 0, 0, 1], [1, 0, 1, 0, 1]])
    models: list[tuple[str, Any, Any, Array, float, tuple[float, float]]] = [
        (
            "newsvendor/newsvendor.hpp",
            lambda x, demand: (unit_cost - 1) @ x - np.minimum(x, demand) @ (price - 1),
            lambda random, n: median * random.lognormal(0, 0.4, (n, 3)),
            np.zeros(3),
            20,
            (0, 200),
        ),
        (
            "activity-network/network.hpp",
            lambda x, luck: (paths * x @ luck.T).max(0) + (1 / x).sum(),
            lambda random, n: random.exponential(1, (n, 5)),
            np.full(5, 4.0),
            1,
            (0.1, 10),
        ),
    ]
    for file, costs, draw, start, reach, bounds in models:
        keys = {"problem.cost": EXAMPLES / file, "solver.start": start, "risk.p": 2, "risk.eta": 0}
        keys |= {"domain.lower": bounds[0], "domain.upper": bounds[1], "score.samples": 2}
        reference = draw(np.random.default_rng(99), 50_000)
        problem = Problem(file.split("/")[0], keys, costs, draw, reference, start, reach, bounds)
        problem.best = optimize.minimize(problem.objective, start + 1, (reference,), "Powell").fun
        yield problem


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
        if seconds > SECONDS:
            break
        resumed = time.perf_counter()
    return math.inf, math.inf


def cell(seconds: float, evaluations: float) -> str:
    return (
        f"{1000 * seconds:,.0f} ms, {evaluations / 1000:,.0f}k"
        if seconds < math.inf
        else "not reached"
    )


def peer_cell(problem: Problem, peer: Peer) -> str:
    medians = [
        [
            statistics.median(values)
            for values in zip(*(race(problem, peer, size, seed) for seed in SEEDS), strict=True)
        ]
        for size in (64, 1024)
    ]
    return cell(min(m[0] for m in medians), min(m[1] for m in medians))


def our_cell(problem: Problem, method: str) -> str:
    for budget in (int(1000 * 1.2**n) for n in range(45)):
        keys = {
            **problem.keys,
            "solver.method": method,
            "run.evaluations": budget,
            "trace.points": 0,
        }
        result = fm.run({**keys, "run.replicates": len(SEEDS)}, backend="cpu", progress=False)
        if statistics.median(problem.gap(x) for x in result.xavg) < GOAL:
            start = time.perf_counter()
            fm.run({**keys, "run.replicates": 1}, backend="cpu", threads=1, progress=False)
            return cell(time.perf_counter() - start, budget)
    return cell(math.inf, math.inf)


def cvxpy_cell(problem: Problem) -> str:
    if problem.convex is None:
        return "no model"
    start = time.perf_counter()
    # With c <= 1 the objective rises with every cost, so the costs may be replaced by upper bounds.
    x, bound, mean = (
        cp.Variable(len(problem.start)),
        cp.Variable(len(problem.reference)),
        cp.Variable(),
    )
    p = problem.keys["risk.p"]
    risk = cp.norm(cp.pos(bound - mean) + problem.keys["risk.eta"], p) / bound.size ** (1 / p)
    constraints = [bound >= problem.convex(x), mean == cp.sum(bound) / bound.size]
    cp.Problem(cp.Minimize(mean + risk + 0.05 * cp.sum_squares(x)), constraints).solve(cp.CLARABEL)
    seconds = time.perf_counter() - start
    return f"{1000 * seconds:,.0f} ms, gap {abs(problem.gap(x.value)):.0e}"


def to_one_percent() -> str:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    cases = json.loads((EXAMPLES / "data/optima.json").read_text())
    problems = [data_problem(case) for case in cases if case["c"] == 1 and case["p"] == 2]
    rows = [
        [
            problem.name,
            *(our_cell(problem, method) for method in ("adaptive", "free-message")),
            *(peer_cell(problem, peer) for peer in (with_pycma, with_nevergrad, with_spsa)),
            cvxpy_cell(problem),
        ]
        for problem in (*problems, *simulators())
    ]
    return table(
        ["Problem", "`adaptive`", "`free-message`", "pycma", "Nevergrad", "SPSA", "CVXPY"], rows
    )
