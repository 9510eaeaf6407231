"""The paper's claims beside our measurements, from the studies in examples/paper."""

from __future__ import annotations

import functools
import json
import warnings
from typing import Any

import freemessage as fm
import numpy as np
from measure import EXAMPLES, table

TRUTH = np.array([-0.4, -1, 1.7, 0.7, 2, -1.5, 1])
# The optimum is k * TRUTH, by quadrature: k for (c, p).
K = {(0, 2): 0.714286, (1, 2): 0.802722, (5, 2): 0.900387, (1, 1): 0.787679}


@functools.cache
def solved(name: str) -> fm.Result:
    warnings.simplefilter("ignore")
    return fm.run(EXAMPLES / f"paper/{name}.toml", progress=False)


def configs(name: str) -> list[dict[str, Any]]:
    return list(solved(name).summary["configurations"])


def slope(x: Any, y: Any) -> float:
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def spread(config: dict[str, Any]) -> float:
    return float(np.sqrt(np.mean(np.square(config["x"]["deviation"]))))


def paths() -> str:
    traces, rows = solved("paths").traces(), []
    for config in configs("paths"):
        c, method = config["swept"].values()
        k = K[0 if method == "sgd" else int(c), 2]
        path = traces[traces.config == config["config"]].groupby("step").median().filter(like="x.")
        error = np.linalg.norm(path - k * TRUTH, axis=1)
        linear = (error < 0.8) & (np.minimum.accumulate(error) > 0.04)
        rate = -np.polyfit(path.index[linear], np.log(error[linear]), 1)[0]
        x = config["x"]
        rows.append(
            (
                f"{c:g}",
                f"`{method}`",
                k,
                f"{x['mean'][6]:.4f}",
                f"{x['deviation'][6]:.4f}",
                f"{rate:.2e}",
            )
        )
    return table(["c", "Method", "Optimum", "Mean", "Deviation", "Linear rate a step"], rows)


def errors() -> str:
    exact = {"free-message": "0.0300, 0.0424", "sgd": "0.1203, 0.1701"}
    rows = []
    for config in configs("errors"):
        method, loss = config["swept"]["solver.method"], config["loss"]
        rows.append((f"`{method}`", exact[method], f"{loss['mean']:.4f}, {loss['deviation']:.4f}"))
    return table(["Method", "Loss at the optimum: mean, deviation", "Measured"], rows)


def rates() -> str:
    optima = json.loads((EXAMPLES / "data/optima.json").read_text())
    least = {
        case["p"]: case["phi_star"] for case in optima if case["cost"] == "lad" and case["c"] == 1
    }
    strong, convex, weak = (
        solved(f"rate-{n}") for n in ("strongly-convex", "convex", "weakly-convex")
    )
    moreau = weak.to_dataframe().moreau.to_numpy()
    claims = [
        (
            "Strongly convex: squared distance",
            strong,
            lambda p: ((strong.x - K[1, p] * TRUTH) ** 2).sum(1),
            (2 / 3, 1 / 2),
        ),
        (
            "Convex: gap of the average",
            convex,
            lambda p: convex.objective - least[p],
            (1 / 4, 1 / 8),
        ),
        ("Weakly convex: squared Moreau gradient", weak, lambda p: moreau**2, (1 / 4, 1 / 8)),
    ]
    rows = []
    for title, result, error, bounds in claims:
        for p, bound in zip((1, 2), bounds, strict=True):
            own = [c for c in result.summary["configurations"] if c["swept"]["risk.p"] == p]
            means = [error(p)[result.config == config["config"]].mean() for config in own]
            measured = slope([config["steps"] for config in own], means)
            rows.append(
                (title, p, f"{-bound:.2f}", f"{measured:.2f}", ", ".join(f"{m:.2g}" for m in means))
            )
    return table(["Claim", "p", "Bound on the slope", "Measured slope", "Mean errors"], rows)


def trade_offs() -> str:
    rows = []
    for config in configs("smoothing"):
        bias = np.linalg.norm(config["xavg"]["mean"] - K[1, 2] * TRUTH)
        rows.append(
            (
                f"mu = {config['swept']['solver.mu']}",
                "distance of the pooled solution from the optimum",
                f"{bias:.4f}",
            )
        )
    for config in (*configs("noise-floor"), *configs("minibatch")):
        setting = ", ".join(
            f"{key.removeprefix('solver.')} = {value}" for key, value in config["swept"].items()
        )
        rows.append((setting, "deviation of the last iterate", f"{spread(config):.4f}"))
    return table(["Setting", "Measure", "Value"], rows)
