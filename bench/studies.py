"""Tables of docs/quasigradient.md: what steadies the paper's method, and what the tools cost."""

from __future__ import annotations

import shutil
import time
import warnings
from collections.abc import Callable
from typing import Any

import freemessage as fm
import numpy as np
from measure import EXAMPLES, PAPER, SCRATCH, table

_TRUTH = np.array([-0.4, -1, 1.7, 0.7, 2, -1.5, 1])
_ROUNDS = 5


@fm.update
def _plain(x: Any, g: Any, alpha: Any, n: Any) -> Any:
    return x - alpha * g


@fm.update(mean=0.0, square=0.0)
def _adam(x: Any, g: Any, alpha: Any, n: Any, mean: Any, square: Any) -> Any:
    mean, square = 0.9 * mean + 0.1 * g, 0.999 * square + 0.001 * g * g
    step = mean / (1 - 0.9**n) / (np.sqrt(square / (1 - 0.999**n)) + 1e-8)
    return x - alpha * step, mean, square


def _adam_in_numpy(chains: int, steps: int) -> None:
    """Algorithm 1 on paper-ridge, with all the chains in each array."""
    random, mu = np.random.default_rng(0), 1e-3
    x, mean, square = np.zeros((3, chains, 7))
    y, z = np.zeros(chains), np.ones(chains)

    def cost(point: Any, h: Any) -> Any:
        residual = np.einsum("ij,ij->i", h, _TRUTH - point)
        return residual**2 / 8 + 0.05 * np.einsum("ij,ij->i", point, point)

    for n in range(1, steps + 1):
        h1, h2, u1, u2 = random.standard_normal((4, chains, 7))
        u, f1 = random.standard_normal(chains), cost(x + mu * u1, h1)
        ahead, here = (
            (np.maximum(f - y, 0) + 0.5) ** 2 for f in (cost(x + mu * u2, h2) - mu * u, cost(x, h2))
        )
        first, second = (f1 - cost(x, h1)) / mu, (ahead - here) / mu / (2 * np.sqrt(z))
        g = (first * (1 + second * u))[:, None] * u1 + second[:, None] * u2
        x, mean, square = _adam(x, g, 1e-3, n, mean, square)
        x, y, z = np.clip(x, -20, 20), y + 1e-3 * (f1 - y), z + 0.02 * (ahead - z)


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _extension(keys: dict[str, Any], changes: dict[str, Any]) -> float:
    shutil.rmtree(out := SCRATCH / "extended", ignore_errors=True)
    fm.run(keys, out=out, threads=1)
    return _seconds(lambda: fm.extend(out, changes, threads=1))


def tool_speeds() -> str:
    keys = {**PAPER, "run.steps": 100_000, "run.replicates": 256, "score.audit": False}
    keys |= {"score.samples": 1024}
    values = [1e-4, 2e-4, 4e-4, 8e-4]
    swept = {**keys, "run.replicates": 64}

    def run(study: dict[str, Any], **more: Any) -> Callable[[], float]:
        return lambda: _seconds(lambda: fm.run(study, threads=1, **more))

    def written(study: dict[str, Any]) -> Callable[[], float]:
        return run(study, out=SCRATCH / "whole", overwrite=True)

    pairs: dict[str, tuple[Callable[[], float], Callable[[], float]]] = {
        "A traced plain rule, to the built-in one": (run(keys, update=_plain), run(keys)),
        **{
            f"Adam in NumPy, to traced Adam, with {chains} chains": (
                lambda chains=chains: 25 * _seconds(lambda: _adam_in_numpy(chains, 4000)),
                run({**keys, "run.replicates": chains}, update=_adam),
            )
            for chains in (64, 256)
        },
        "Extending 64 replicates to 256, to one run of 256": (
            lambda: _extension({**keys, "run.replicates": 64}, {"run.replicates": 256}),
            written(keys),
        ),
        "Extending three swept values to four, to one run of four": (
            lambda: _extension(
                {**swept, "sweep": {"solver.alpha": values[:3]}},
                {"sweep": {"solver.alpha": values[3:]}},
            ),
            written({**swept, "sweep": {"solver.alpha": values}}),
        ),
    }
    rows = []
    for name, (first, second) in pairs.items():
        ratios = [first() / second() for _ in range(1 + _ROUNDS)][1:]  # the first round compiles
        rows.append([name, f"{np.median(ratios):.2f}"])
    return table(["On `paper-ridge`, with one thread", "Ratio of the times"], rows)


def steadying() -> str:
    """Each variant at the best of its step sizes, which fresh seeds then score."""
    study = fm.Study(EXAMPLES / "steadying/study.toml").to_dict()
    (variants,) = study.pop("sweep")["paired"]
    alphas = fm.Study(EXAMPLES / "steadying/study.toml").to_dict()["sweep"]["solver.alpha"]
    ridge = {"problem.cost": "paper-ridge", "risk.eta": 0.5, "score.samples": 1 << 20}
    found = fm.run({**ridge, "solver.method": "auto", "run.evaluations": 4e6, "run.replicates": 1})
    best_point = found.xavg[0]
    warnings.simplefilter("ignore")  # of the step sizes that are too small or too large
    rows = []
    for values in zip(*variants.values(), strict=True):
        keys = dict(zip(variants, values, strict=True))
        tuned = fm.run({**study, **keys, "sweep": {"solver.alpha": alphas}})
        alpha = tuned.summary["configurations"][tuned.best]["swept"]["solver.alpha"]
        fresh = fm.run({**study, **keys, "solver.alpha": alpha, "run.seed": 1})
        errors = np.sum((fresh.xavg - best_point) ** 2, axis=1)
        noise = fm.quasigradient({**study, **keys}, at=best_point, draws=1_000_000).to_dataframe()
        work, error = (
            noise[name][0] * noise.evaluations[0] for name in ("variance", "variance_error")
        )
        rows.append(
            [
                *(str(value).lower() for value in values),
                f"{work:.1f} ± {error:.1f}",
                f"{alpha:.2g}",
                f"{1e3 * errors.mean():.2f} ± {1e3 * errors.std(ddof=1) / len(errors) ** 0.5:.2f}",
                f"{1e3 * errors.max():.1f}",
            ]
        )
    names = [f"`{key.removeprefix('solver.')}`" for key in variants]
    figures = ["Variance × evaluations", "Best `alpha`", "Mean error", "Worst chain"]
    return table([*names, *figures], rows)
