"""`auto` against SimOpt's own solvers, on SimOpt's problems at their budgets of simulator calls.

Everything is minimised and risk-neutral. No solver gets a model's gradients, and every answer is
scored on the same fresh replications.
"""

from __future__ import annotations

import logging
import os
import random
import signal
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

logging.disable(logging.WARNING)  # STRONG warns of each zero that it meets
PROBLEMS = ["EXAMPLE-1", "CNTNEWS-1", "SAN-1", "SSCONT-1", "IRONORECONT-1"]
PEERS = ["ASTRODF", "NELDMD", "ADAM", "ALOE", "STRONG", "SPSA", "RNDSRCH"]
CLOSER = ["FACSIZE-1", "SAN-2", "DUALSOURCING-1", "RMITD-1"]  # these get more seeds and scoring


def black_box(name: str) -> Any:
    problem = problem_directory[name]()
    type(problem).gradient_available = False
    return problem


def simulate(problem: Any, x: Any, seed: int, replications: int = 1) -> Any:
    """A row for each replication: the cost, and then the left side of each stochastic constraint,
    whose mean must not be above 0. Equal seeds give the model's streams equal states."""
    words = random.Random(seed)
    states = [[words.randrange(1, 2**31) for _ in range(6)] for _ in range(problem.model.n_rngs)]
    whole = whole_coordinates(problem)
    point = tuple(int(value) if j in whole else float(value) for j, value in enumerate(x))
    solution = Solution(point, problem)
    solution.attach_rngs([MRG32k3a(tuple(state)) for state in states], copy=False)
    problem.simulate(solution, replications)
    costs = -problem.minmax[0] * np.array(solution.objectives)[:replications]
    if problem.n_stochastic_constraints == 0:
        return costs
    return np.c_[costs, np.array(solution.stoch_constraints)[:replications]]


def whole_coordinates(problem: Any) -> list[int]:
    kind = problem.variable_type.name
    return list(range(problem.dim)) if kind == "DISCRETE" else [1] if kind == "MIXED" else []


def deterministic_constraints(problem: Any) -> dict[str, Any]:
    """SimOpt states these only as code, in `check_deterministic_constraints`."""
    own, model = problem.factors, problem.model.factors
    match problem.name:
        case "NETWORK-1":
            return {"domain.total": 1}
        case "AMUSEMENTPARK-1":
            rows = [([1] * problem.dim, model["park_capacity"])]
        case "FACSIZE-2":
            rows = [(own["installation_costs"], own["installation_budget"])]
        case "TABLEALLOCATION-1":
            rows = [(model["table_cap"], model["capacity"])]
        case "RMITD-1":
            rows = [(row, 0) for row in np.diff(np.eye(problem.dim), axis=0)]
        case _:
            rows = []
    return {f"constraint.row{n}": {"weights": a, "at_most": b} for n, (a, b) in enumerate(rows)}


def ours(problem: Any, seeds: int) -> list[Any]:
    outputs = [f"g{k}" for k in range(problem.n_stochastic_constraints)]
    keys = {
        "solver.method": "auto",
        "solver.start": problem.factors["initial_solution"],
        "domain.lower": problem.lower_bounds,
        "domain.upper": problem.upper_bounds,
        "domain.integer": whole_coordinates(problem),
        "risk.c": 0,
        "run.evaluations": problem.factors["budget"],
        "run.replicates": seeds,
        "score.samples": 2,  # after the answers are fixed
        "score.audit": False,
        **deterministic_constraints(problem),
        **{f"constraint.{name}": {"output": name, "at_most": 0} for name in outputs},
    }
    session = fm.AskTell(keys)
    while not session.done:
        rows = [simulate(problem, x, int(seed))[0] for x, seed in zip(*session.ask(), strict=True)]
        session.tell(dict(zip(["cost", *outputs], np.transpose(rows), strict=True)))
    return list(session.result().xavg)


def median_cost(name: str, solver: str, seeds: int, replications: int) -> tuple[float, int]:
    """Also counts the answers that break a constraint: a stochastic one by more than its 95%
    interval. They rank last."""
    problem = black_box(name)
    if solver == "start":
        answers = [problem.factors["initial_solution"]]
    elif solver == "auto":
        answers = ours(problem, seeds)
    else:
        history, _ = run_solver(solver_directory[solver](), problem, seeds, n_jobs=1)
        answers = list(history.groupby("mrep")["solution"].last())
    ranked = []
    for x in answers:
        rows = simulate(problem, x, 0, replications)
        least = rows.mean(0) - 1.96 * rows.std(0) / replications**0.5
        ranked.append((bool(any(least[1:] > 1e-12)), float(rows[:, 0].mean())))
    return sorted(ranked)[len(ranked) // 2][1], sum(broken for broken, _ in ranked)


def against_simopt() -> str:
    solvers = ["start", *PEERS, "auto"]
    rows = []
    with ProcessPoolExecutor() as pool:
        jobs = {
            name: [pool.submit(median_cost, name, solver, 15, 1000) for solver in solvers]
            for name in PROBLEMS
        }
        for name, row in jobs.items():
            start, *peers, own = costs = [job.result()[0] for job in row]
            lead = (min(peers) - own) / (start - min(costs))
            budget = black_box(name).factors["budget"]
            cells = (f"{cost:.6g}" for cost in costs)
            rows.append([name, f"{budget:,}", *cells, f"{round(lead, 4) + 0:+.2%}"])
    return table(["Problem", "Calls", "Start", *PEERS, "`auto`", "Lead"], rows)


def rivals(problem: Any) -> list[str]:
    """All the solvers that accept a constrained or a discrete problem; else the best two."""
    kind, limits = problem.variable_type.name, problem.constraint_type.name
    if limits in ("BOX", "UNCONSTRAINED"):
        return {"CONTINUOUS": PEERS[:2], "DISCRETE": ["RNDSRCH", "DASSO"], "MIXED": ["RNDSRCH"]}[
            kind
        ]
    return ["RNDSRCH", "FCSA"] if kind == "CONTINUOUS" else ["RNDSRCH"]


def out_of_time(*_: object) -> None:
    raise TimeoutError


def outcome(name: str, solver: str) -> str:
    replications = 2000 if black_box(name).n_stochastic_constraints or name in CLOSER else 200
    seeds = 5 if name in CLOSER else 3
    signal.signal(signal.SIGPROF, out_of_time)
    signal.setitimer(signal.ITIMER_PROF, 0 if solver == "auto" else 600)  # DASSO can run for hours
    try:
        cost, broken = median_cost(name, solver, seeds, replications)
    except TimeoutError:
        return "has no answer after 10 minutes"
    except Exception as error:
        if solver == "auto":
            raise
        return f"fails with {type(error).__name__}"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return f"{cost:.6g}" + (
        f" ({broken} of {1 if solver == 'start' else seeds} infeasible)" if broken else ""
    )


def the_rest_of_simopt() -> str:
    names = sorted(
        set(problem_directory) - {*PROBLEMS, "ERM-EXAMPLE-1"},
        key=lambda name: (name not in CLOSER, name),
    )
    rows = []
    with ProcessPoolExecutor() as pool:
        jobs = {
            name: {
                s: pool.submit(outcome, name, s)
                for s in ["start", "auto", *rivals(black_box(name))]
            }
            for name in names
        }
        for name, row in jobs.items():
            cells = {solver: job.result() for solver, job in row.items()}
            start, own = cells.pop("start"), cells.pop("auto")
            peers = "; ".join(f"{solver} {cell}" for solver, cell in cells.items())
            rows.append([name, f"{black_box(name).factors['budget']:,}", start, own, peers])
    return table(["Problem", "Calls", "Start", "`auto`", "SimOpt's solvers"], rows)
