"""`auto` against SimOpt's own solvers, on SimOpt's problems at their budgets of simulator calls.

Everything is minimised and risk-neutral. No solver gets a model's gradients, and every answer is
scored on the same fresh replications.
"""

from __future__ import annotations

import os
import random
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import freemessage as fm
import numpy as np
from measure import table

os.environ.setdefault("MRG32K3A_BACKEND", "rust")  # the same numbers, sooner

from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.base import Solution
from simopt.directory import problem_directory, solver_directory
from simopt.experiment.run_solver import run_solver

PROBLEMS = ["EXAMPLE-1", "CNTNEWS-1", "SAN-1", "SSCONT-1", "IRONORECONT-1"]
PEERS = ["ASTRODF", "NELDMD", "ADAM", "ALOE", "STRONG", "SPSA", "RNDSRCH"]
SEEDS = 15
SCORING_REPLICATIONS = 1000


def black_box(name: str) -> Any:
    problem = problem_directory[name]()
    type(problem).gradient_available = False
    return problem


def simulate(problem: Any, x: Any, seed: int, replications: int = 1) -> float:
    """The mean cost. Equal seeds give the model's streams equal states."""
    words = random.Random(seed)
    states = [[words.randrange(1, 2**31) for _ in range(6)] for _ in range(problem.model.n_rngs)]
    solution = Solution(tuple(float(value) for value in x), problem)
    solution.attach_rngs([MRG32k3a(tuple(state)) for state in states], copy=False)
    problem.simulate(solution, replications)
    return float(-problem.minmax[0] * solution.objectives_mean[0])


def ours(problem: Any) -> list[Any]:
    keys = {
        "solver.method": "auto",
        "solver.start": problem.factors["initial_solution"],
        "domain.lower": problem.lower_bounds,
        "domain.upper": problem.upper_bounds,
        "risk.c": 0,
        "run.evaluations": problem.factors["budget"],
        "run.replicates": SEEDS,
        "score.samples": 2,  # after the answers are fixed
        "score.audit": False,
    }
    session = fm.AskTell(keys)
    while not session.done:
        points, seeds = session.ask()
        session.tell([simulate(problem, x, int(s)) for x, s in zip(points, seeds, strict=True)])
    return list(session.result().xavg)


def median_cost(name: str, solver: str) -> float:
    problem = black_box(name)
    if solver == "start":
        answers = [problem.factors["initial_solution"]]
    elif solver == "auto":
        answers = ours(problem)
    else:
        history, _ = run_solver(solver_directory[solver](), problem, SEEDS, n_jobs=1)
        answers = list(history.groupby("mrep")["solution"].last())
    return float(np.median([simulate(problem, x, 0, SCORING_REPLICATIONS) for x in answers]))


def against_simopt() -> str:
    solvers = ["start", *PEERS, "auto"]
    rows = []
    with ProcessPoolExecutor() as pool:
        jobs = {name: [pool.submit(median_cost, name, s) for s in solvers] for name in PROBLEMS}
        for name, row in jobs.items():
            start, *peers, own = costs = [job.result() for job in row]
            lead = (min(peers) - own) / (start - min(costs))
            budget = black_box(name).factors["budget"]
            rows.append(
                [
                    name,
                    f"{budget:,}",
                    *(f"{cost:.6g}" for cost in costs),
                    f"{round(lead, 4) + 0:+.2%}",
                ]
            )
    return table(["Problem", "Calls", "Start", *PEERS, "`auto`", "Lead"], rows)
