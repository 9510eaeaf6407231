"""A linear policy for Gymnasium's InvertedDoublePendulum, beside augmented random search."""

from __future__ import annotations

import itertools
import warnings
from typing import Any

import freemessage as fm
import gymnasium
import numpy as np
from measure import table

SEEDS = 5
# Step size, width and directions, around those of Mania, Guy and Recht (arXiv:1803.07055).
SETTINGS = list(itertools.product((0.02, 0.1, 0.3), (0.03, 0.2), (4, 8)))
ENVIRONMENT = gymnasium.make("InvertedDoublePendulum-v5")
SIZE = ENVIRONMENT.observation_space.shape[0]


def episode(x: Any, rng: np.random.Generator) -> float:
    """Its return."""
    seen, _ = ENVIRONMENT.reset(seed=int(rng.integers(2**31)))
    total, is_over = 0.0, False
    while not is_over:
        seen, reward, has_fallen, has_timed_out, _ = ENVIRONMENT.step(np.clip([x @ seen], -1, 1))
        total, is_over = total + reward, has_fallen or has_timed_out
    return total


def mean_return(x: Any) -> float:
    rng = np.random.default_rng(12345)
    return float(np.mean([episode(x, rng) for _ in range(20)]))


def random_search(episodes: int, seed: int, step: float, width: float, directions: int) -> Any:
    """Their V1-t, on the better half of the directions. Each pair shares its start."""
    rng, x = np.random.default_rng(seed), np.zeros(SIZE)
    for _ in range(episodes // (2 * directions)):
        tried, starts = rng.normal(size=(directions, SIZE)), rng.integers(2**31, size=directions)
        returns = np.array(
            [
                [episode(x + sign * width * u, np.random.default_rng(start)) for sign in (1, -1)]
                for u, start in zip(tried, starts, strict=True)
            ]
        )
        best = np.argsort(-returns.max(1))[: directions // 2]
        rises = returns[best, 0] - returns[best, 1]
        x = x + step * rises @ tried[best] / (len(best) * returns[best].std() + 1e-9)
    return x


def ours(episodes: int, seed: int, method: str = "auto") -> Any:
    options = {"evaluations": episodes, "seed": seed, "c": 0, "maximize": True, "method": method}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fm.minimize(episode, np.zeros(SIZE), vectorized=False, **options).x


def policies() -> str:
    def median(solve: Any, episodes: int, *setting: Any) -> float:
        return float(np.median([mean_return(solve(episodes, n, *setting)) for n in range(SEEDS)]))

    rows = []
    for episodes in (400, 2000):
        best = max(median(random_search, episodes, *setting) for setting in SETTINGS)
        own = median(ours, episodes)
        rows.append((f"{episodes:,}", f"{own:.0f}", f"{best:.0f}", f"{own / best:.2f}"))
    return table(["Episodes", "`auto`", "Augmented random search", "Ratio"], rows)
