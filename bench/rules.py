"""`auto` on convex fits to data, and what each of its stages and rules is worth."""

from __future__ import annotations

import functools
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import freemessage as fm
import numpy as np
import quality
import test_beds
from measure import ROOT, table
from scipy import stats

sys.path.insert(0, str(ROOT / "tests/python"))
from convex_problems import convex_problem

FIRST_SEED = 5000  # no constant was chosen on these
RULES = [
    "trust-region",
    "cma-es",
    "stochastic-newton",
    "middle",
    "scaling",
    "races",
    "backtracking",
    "mean-first",
    "pooled-risk",
    "one-sided-probes",
    "wide-probes",
]


def convex_gaps(seed: int, keys: dict[str, Any]) -> Any:
    warnings.simplefilter("ignore")
    problem = convex_problem(seed)
    study = {**problem.study, "score.audit": False, **keys}
    return problem.gaps(
        fm.run(study, data=problem.data, backend="cpu", threads=1, progress=False).xavg
    )


def convex() -> str:
    seeds = range(FIRST_SEED, FIRST_SEED + 200)
    with ProcessPoolExecutor() as pool:
        gaps = np.array(list(pool.map(functools.partial(convex_gaps, keys={}), seeds)))
    sizes = np.array([convex_problem(seed).dimension for seed in seeds])
    rows = []
    for low, high in ((2, 10), (11, 30), (31, 100)):
        own = gaps[(low <= sizes) & (sizes <= high)]
        figures = [
            f"{np.median(own):.4%}",
            f"{own.max():.1%}",
            (own.max(1) > 0.05).sum(),
            (own > 1).sum(),
        ]
        rows.append([f"{low} to {high}", len(own), *figures])
    header = ["Variables", "Problems", "Median gap", "Worst", "Problems with a chain above 5%"]
    return table([*header, "Chains worse than their start"], rows)


def ablation() -> str:
    warnings.simplefilter("ignore")
    chosen = {("Moré–Wild", 200), ("Moré–Wild, noise that replays", 1000), ("bbob, d = 5", 5000)}
    beds = [bed for bed in test_beds.beds() if (bed.name, bed.calls) in chosen]
    seeds = [s for s in range(FIRST_SEED, FIRST_SEED + 40) if convex_problem(s).dimension <= 30]
    cases = list(quality.unseen_cases())
    rows = []
    with ProcessPoolExecutor() as pool:
        for rule in ["", *RULES]:
            keys = {"solver.without": [rule]} if rule else {}
            shares = [
                bed.share(bed.run(pool, f"auto -{rule}" if rule else "auto")[0]) for bed in beds
            ]
            fits = pool.map(
                functools.partial(convex_gaps, keys={**keys, "run.replicates": 4}), seeds
            )
            worst = stats.gmean([max(1e-6, gaps.max()) for gaps in fits])
            risky = [
                quality.median_gaps(case, {"solver.method": ["auto"]}, keys)[0] for case in cases
            ]
            rows.append(
                [
                    f"`{rule}`" if rule else "Nothing",
                    *shares,
                    f"{worst:.4%}",
                    f"{stats.gmean(risky):.4%}",
                ]
            )
    names = (f"{bed.name}, {bed.calls:,} calls" for bed in beds)
    return table(["Without", *names, "Convex fits, worst gap", "Risk-averse fits, gap"], rows)
