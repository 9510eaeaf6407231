"""`auto` against its peers at equal calls, on Moré and Wild's problems and on COCO's.

Everything is risk-neutral. `auto`'s calls include those that score its answer. The peers get its
first steps as their scales, and under noise a fixed sample, which is how their authors advise.
"""

from __future__ import annotations

import contextlib
import functools
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import cma
import cobyqa
import cocoex
import freemessage as fm
import numpy as np
import pybobyqa
from measure import Rounds, table
from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS
from scipy import optimize

PEERS = ["COBYQA", "Py-BOBYQA", "Nelder-Mead", "pycma"]
COCO_TARGETS = np.logspace(2, -8, 51)
COCO_INSTANCES = 12, 13, 14, 15  # no constant was chosen on these
# Of each three of bbob-noisy, the function of bbob that has the same minimum.
NOISELESS_TWINS = [1, 8, 1, 8, 7, 10, 14, 17, 19, 21]
SMALL = sorted(
    name
    for name, entry in MORE_WILD_PROBLEMS.items()
    if len(entry["start_x"]) <= 10 and "bad_start" not in name
)


@dataclass
class Task:
    cost: Callable[[Any, Any], float]  # of a point and a generator
    gap: Callable[[Any], float]
    start: Any
    scale: Any
    noise: str = "none"  # or "replays", or "fresh"
    bounds: Any = None


def more_wild(name: str, noise: str) -> Task:
    """Noise on each residual adds a hundredth of the start's excess, and moves no minimum."""
    entry = MORE_WILD_PROBLEMS[name]
    residuals = getattr(entry["fun"], "__wrapped__", entry["fun"])
    start, least = np.array(entry["start_x"], float), entry["solution_criterion"]

    def squares(x: Any, shift: Any = 0) -> float:
        return float(np.fmin(np.sum((residuals(np.asarray(x, float)) + shift) ** 2), 1e100))

    excess, count = squares(start) - least, len(residuals(start))
    spread = 0 if noise == "none" else (excess / 100 / count) ** 0.5
    return Task(
        lambda x, rng: squares(x, spread * rng.standard_normal(count)),
        lambda x: (squares(x) - least) / excess,
        start,
        np.where(start == 0, 1, 0.3 * abs(start)),
        noise,
    )


def coco(number: int, d: int, instance: int) -> Task:
    box = {"start": np.zeros(d), "scale": np.full(d, 2.0), "bounds": [(-5, 5)] * d}
    if number < 100:
        f = cocoex.BareProblem("bbob", number, d, instance)
        return Task(lambda x, _: f(x), lambda x: f(x) - f.best_value(), **box)
    suite = cocoex.Suite("bbob-noisy", "", f"dimensions:{d} instance_indices:{instance}")
    triple = (number - 101) // 3
    noisy, mostly_exact = suite.get_problem(number - 101), suite.get_problem(3 * triple + 2)
    best = cocoex.BareProblem("bbob", NOISELESS_TWINS[triple], d, instance).best_parameter()

    def level(x: Any, _keeps_alive: Any = suite) -> float:  # its outliers strike one call in five
        return float(np.median([mostly_exact(x) for _ in range(21)]))

    return Task(lambda x, _: noisy(x), lambda x: level(x) - level(best), noise="fresh", **box)


class OutOfCalls(Exception):
    pass


def by_model_or_simplex(solver: str, task: Task, calls: int, seed: int) -> Any:
    samples = 1 if task.noise == "none" else max(1, calls // (25 * (len(task.start) + 1)))
    seen: list[tuple[float, Any]] = []

    def mean(x: Any) -> float:
        if (len(seen) + 1) * samples > calls:
            raise OutOfCalls
        costs = [task.cost(x, np.random.default_rng([seed, n])) for n in range(samples)]
        seen.append((float(np.mean(costs)), np.array(x)))
        return seen[-1][0]

    def scaled(u: Any) -> float:
        return mean(task.start + task.scale * u)

    with contextlib.suppress(OutOfCalls, np.linalg.LinAlgError):
        if solver == "COBYQA":
            cobyqa.minimize(scaled, 0 * task.start, options={"maxfev": calls})
        elif solver == "Py-BOBYQA":
            pybobyqa.solve(scaled, 0 * task.start, maxfun=calls, rhobeg=1.0, do_logging=False)
        else:
            how = {"maxfev": calls, "xatol": 1e-12, "fatol": 0, "adaptive": True}
            optimize.minimize(mean, task.start, method="Nelder-Mead", options=how)
    return min(seen, key=lambda each: each[0])[1]


def by_pycma(task: Task, calls: int, seed: int) -> Any:
    """With restarts that double the population. Under noise the answer is the last mean of the run
    whose last generations were best, and a generation shares its sample."""
    d, random, ends = len(task.start), np.random.default_rng(seed), []
    size, first = 4 + int(3 * np.log(d)), np.zeros(d)
    while calls >= size:
        search = cma.CMAEvolutionStrategy(first, 1, {"verbose": -9, "seed": seed, "popsize": size})
        medians: list[float] = []
        while calls >= size and not (len(medians) % 5 == 0 and search.stop()):
            points, calls = search.ask(), calls - size
            costs = [
                task.cost(task.start + task.scale * u, np.random.default_rng([seed, calls]))
                for u in points
            ]
            search.tell(points, costs)
            medians.append(float(np.median(costs)))
        is_exact = task.noise == "none"
        ends.append(
            (search.best.f, search.best.x) if is_exact else (np.median(medians[-10:]), search.mean)
        )
        size, first = 2 * size, random.uniform(-2, 2, d) * (is_exact and task.bounds is not None)
    return task.start + task.scale * min(ends, key=lambda end: end[0])[1]


def solve(solver: str, make: Callable[[], Task], calls: int, seed: int) -> tuple[float, bool]:
    """The gap, and whether the solver claims success. `auto -RULE` leaves that rule out."""
    warnings.simplefilter("ignore")
    task = make()
    if solver == "pycma":
        return task.gap(by_pycma(task, calls, seed)), True
    if solver in PEERS:
        return task.gap(by_model_or_simplex(solver, task, calls, seed)), True
    how: dict[str, Any] = {"vectorized": False, "progress": False, "threads": 1, "c": 0}
    options = {"solver.without": solver.split(" -")[1:]} if " -" in solver else {}
    found = fm.minimize(
        task.cost,
        task.start,
        bounds=task.bounds,
        evaluations=calls,
        seed=seed,
        options=options,
        **how,
    )
    return task.gap(found.x), found.success


@dataclass
class Bed:
    name: str
    tasks: Sequence[Callable[[], Task]]
    calls: int
    targets: Any
    peers: Sequence[str]
    far: float  # a gap beyond which an answer is far off
    right: float  # and one within which it is right

    def run(self, pool: ProcessPoolExecutor, solver: str) -> Any:
        """A row of gaps, and a row of claims."""
        jobs = [
            pool.submit(solve, solver, task, self.calls, 1 + n) for n, task in enumerate(self.tasks)
        ]
        return np.transpose([job.result() for job in jobs])

    def share(self, gaps: Any) -> str:
        return f"{100 * np.mean(gaps[:, None] <= self.targets):.0f}"


def beds() -> list[Bed]:
    found = []
    for noise, digits in (("none", 7), ("replays", 4)):
        tasks = [functools.partial(more_wild, name, noise) for name in SMALL]
        name = "Moré–Wild" + (", noise that replays" if noise == "replays" else "")
        targets = 0.1 ** np.arange(1, digits + 1)
        found += [
            Bed(name, tasks, n, targets, PEERS, 1e-2, max(1e-5, targets[-1]))
            for n in (50, 200, 1000)
        ]
    for name, numbers in (("bbob", range(1, 25)), ("bbob-noisy", range(101, 131))):
        for d in (5, 20):
            tasks = [functools.partial(coco, n, d, i) for n in numbers for i in COCO_INSTANCES]
            found += [
                Bed(f"{name}, d = {d}", tasks, n * d, COCO_TARGETS, ["pycma"], 1, 1e-3)
                for n in (100, 1000)
            ]
    return found


def against_peers() -> str:
    rows, counts = [], np.zeros(4)
    with ProcessPoolExecutor() as pool:
        for bed in beds():
            gaps, claims = bed.run(pool, "auto")
            peers = {peer: bed.run(pool, peer)[0] for peer in bed.peers}
            is_lost = (gaps > bed.far) & (gaps > 10 * np.min(list(peers.values()), 0))
            is_right = gaps <= bed.right
            counts += [claims @ is_lost, len(gaps), (1 - claims) @ is_right, is_right.sum()]
            cells = (bed.share(peers[peer]) if peer in peers else "" for peer in PEERS)
            rows.append([bed.name, f"{bed.calls:,}", f"**{bed.share(gaps)}**", *cells])
    return (
        table(["Test bed", "Calls", "`auto`", *PEERS], rows)
        + f"\n\nOf these {counts[1]:.0f} runs, {counts[0] / counts[1]:.1%} report success"
        + " though far off"
        + f" and ten times behind a peer.\nOf the {counts[3]:.0f} right answers,"
        + f" {counts[2] / counts[3]:.1%} come with a warning."
    )


def own_time() -> str:
    """On Rosenbrock's function, whose own time is taken off."""

    def microseconds(solver: str, d: int) -> float:
        inside = []

        def cost(x: Any, _: Any) -> float:
            began = time.perf_counter()
            value = float(optimize.rosen(x))
            inside.append(time.perf_counter() - began)
            return value

        task = Task(cost, lambda _: 0, np.zeros(d), np.ones(d))
        began = time.perf_counter()
        solve(solver, lambda: task, 2 * d + 200, 1)
        return 1e6 * (time.perf_counter() - began - sum(inside)) / len(inside)

    rows = []
    for d in (5, 20, 100):
        rounds = Rounds({s: functools.partial(microseconds, s, d) for s in ("auto", "COBYQA")}, 3)
        times = (f"{rounds.median(solver):,.0f}" for solver in ("auto", "COBYQA"))
        rows.append([d, *times, rounds.ratio("COBYQA", "auto")])
    return table(["Variables", "`auto`, µs a call", "COBYQA", "Ratio"], rows)
