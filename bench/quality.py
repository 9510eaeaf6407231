"""How close the untuned methods come, against the best constant step size."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import freemessage as fm
import numpy as np
from measure import EXAMPLES, table
from scipy import optimize, stats

ALPHAS = [1e-6, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3]


def median_gaps(case: dict[str, Any], sweep: dict[str, Any], more: Any = ()) -> Any:
    keys = {
        f"problem.{key}": case[key] for key in ("cost", "target", "sigma") if case[key] is not None
    }
    keys |= {f"risk.{key}": case[key] for key in ("c", "p", "eta")}
    keys |= {"problem.standardize": True, "run.evaluations": 400_000, "trace.points": 0}
    keys |= dict(more)
    result = fm.run({**keys, "sweep": sweep}, data=case["data"], backend="cpu", progress=False)
    objectives = np.nan_to_num(result.objective, nan=np.inf).reshape(-1, 64)
    return (np.median(objectives, 1) - case["phi_star"]) / (case["phi_start"] - case["phi_star"])


def real_cases() -> Iterator[dict[str, Any]]:
    """FREEMESSAGE_OPTIMA names another optima.json, with its data files beside it."""
    path = Path(os.environ.get("FREEMESSAGE_OPTIMA", EXAMPLES / "data/optima.json"))
    for case in json.loads(path.read_text()):
        if case["c"] == 1:
            yield {**case, "name": Path(case["data"]).stem, "data": path.parent / case["data"]}


def unseen_cases() -> Iterator[dict[str, Any]]:
    """Data that no constant was fitted to, with optima by Powell's method."""
    random = np.random.default_rng(2026)
    h = random.normal(size=(1500, 15)) @ (np.eye(15) + 0.2 * random.normal(size=(15, 15)))
    signal = h @ random.normal(size=15) / 4
    targets = {
        "Student's t(3)": signal + random.standard_t(3, 1500),
        "lognormal": np.exp(signal / 2),
    }
    for name, target in targets.items():
        rows = stats.zscore(np.c_[h, target])
        for cost in ("ridge", "lad"):

            def phi(x: Any, rows: Any = rows, cost: str = cost) -> float:
                error = rows[:, -1] - rows[:, :-1] @ x
                f = (abs(error) if cost == "lad" else error**2 / 2) + 0.05 * x @ x
                return float(f.mean() + np.mean((np.maximum(f - f.mean(), 0) + 0.5) ** 2) ** 0.5)

            best = optimize.minimize(phi, np.zeros(15), method="Powell", options={"ftol": 1e-12})
            case = {
                "name": f"a {name} target",
                "data": rows,
                "cost": cost,
                "target": 15,
                "sigma": 0.1,
            }
            yield case | {
                "c": 1,
                "p": 2,
                "eta": 0.5,
                "phi_star": best.fun,
                "phi_start": phi(0 * best.x),
            }


def untuned() -> str:
    warnings.simplefilter("ignore")
    rows = []
    for cases in (real_cases(), unseen_cases()):
        gains = []
        for case in cases:
            constant = median_gaps(case, {"solver.alpha": ALPHAS})
            gaps = median_gaps(case, {"solver.method": ["free-message", "adaptive", "auto"]})
            gains.append(constant.min() / gaps)
            cells = (f"{gap:.4%} ({gain:.1f}×)" for gap, gain in zip(gaps, gains[-1], strict=True))
            name = f"`{case['cost']}`, {case['name']}, p = {case['p']}"
            rows.append([name, f"{constant.min():.3%} at {ALPHAS[constant.argmin()]:.0e}", *cells])
        rows.append(["**Geometric mean**", "", *(f"**{g:.1f}×**" for g in stats.gmean(gains))])
    methods = (f"`{name}` (gain)" for name in ("free-message", "adaptive", "auto"))
    return table(["Case", "Best constant alpha", *methods], rows)


def risks() -> str:
    path = Path(os.environ.get("FREEMESSAGE_OPTIMA", EXAMPLES / "data/optima.json"))
    rows = []
    for case in json.loads(path.with_name("risk_optima.json").read_text()):
        keys = {f"problem.{key}": case[key] for key in ("cost", "target", "sigma") if case[key]}
        keys |= {"problem.standardize": True} if case["target"] else {}
        keys["constraint"] = [{"weights": a, "at_most": b} for a, b in case.get("at_most", [])]
        keys |= {**case["keys"], "sweep.solver.method": ["auto", "adaptive"], "trace.points": 0}
        result = fm.run(keys, data=path.parent / case["data"], backend="cpu", progress=False)
        gaps = (result.objective - case["phi_star"]) / (case["phi_start"] - case["phi_star"])
        points = np.r_[result.x, result.xavg]
        excess = [points @ a - b for a, b in case.get("at_most", [])]
        if case["cost"] == "portfolio":
            low, high = case["keys"].get("domain.lower", 0), case["keys"].get("domain.upper", 1)
            excess += [abs(points.sum(1) - 1), low - points.min(1), points.max(1) - high]
        said = [
            f"{key.split('.')[1]} {value}"
            for key, value in case["keys"].items()
            if "kind" not in key
        ]
        said += ["two linear constraints"] * ("at_most" in case)
        cells = (f"{gap:.3%}" for gap in np.median(gaps.reshape(2, -1), 1))
        worst = f"{np.max(excess):.0e}" if excess else ""
        rows.append(
            [
                f"`{case['cost']}`, {Path(case['data']).stem}",
                ", ".join(said).removeprefix("measure "),
                *cells,
                worst,
            ]
        )
    return table(["Cost", "Risk and domain", "`auto`", "`adaptive`", "Worst violation"], rows)
