"""Many variables: speed beside JAX, answers beside evolution strategies, and memory."""

from __future__ import annotations

import runpy
import time
import warnings
from collections.abc import Callable
from typing import Any

import freemessage as fm
import numpy as np
from measure import EXAMPLES, Rounds, compiling_every_step, run, table
from threadpoolctl import threadpool_limits
from tracing import PENDULUM, jax_pendulum

ONE = {"solver.method": "auto", "run.replicates": 1, "run.precision": "f32", "risk.c": 0}
WIDTHS = {521: 20, 5033: 68}
ROLLOUTS = 300_000


def whole_run(
    width: int, threads: int = 1, replicates: int = 1, rollouts: int = ROLLOUTS
) -> tuple[float, float]:
    """Rollouts a second, with tracing and checking too, and the share of that time in steps."""
    keys = {**ONE, "solver.start": PENDULUM["first_weights"](width)}
    keys |= {"run.evaluations": rollouts, "run.replicates": replicates}
    began = time.perf_counter()
    summary = fm.run(keys, cost=PENDULUM["episode"], backend="cpu", threads=threads).summary
    seconds = time.perf_counter() - began
    return summary["evaluations"] / seconds, summary["timings"]["stepping_seconds"] / seconds


def layer_rates() -> tuple[float, float]:
    """Of a network of 100,000 weights on 16 inputs: with directions of rank 1, and at one point."""
    rng = np.random.default_rng(0)
    images = rng.normal(size=(1000, 311))

    @fm.jit
    def cost(p: Any, noise: Any) -> Any:
        hidden = np.tanh(fm.take(images, noise.integers(1000, size=16)) @ p["first"])
        return np.mean((hidden @ p["second"] - 1) ** 2)

    start = {"first": rng.normal(0, 0.05, (311, 311)), "second": rng.normal(0, 0.05, (311, 10))}
    keys = {**ONE, "solver.start": start, "solver.rank": 1, "run.evaluations": 20_000}
    timings = fm.run(keys, cost=cost, backend="cpu", threads=1).summary["timings"]
    forward = forward_rate(images, start)
    return timings["evaluations_per_second"], forward


def forward_rate(images: Any, weights: Any) -> float:
    """Plain forward passes in NumPy's BLAS, 64 minibatches at a time, on one thread."""
    first, second = (weights[name].astype(np.float32) for name in ("first", "second"))
    images, rng = images.astype(np.float32), np.random.default_rng(0)
    with threadpool_limits(1):
        began = time.perf_counter()
        for _ in range(100):
            np.mean((np.tanh(images[rng.integers(1000, size=64 * 16)] @ first) @ second - 1) ** 2)
        return 6400 / (time.perf_counter() - began)


def bytes_for_a_weight() -> float:
    source = """template <class Real> struct Cost {
      FM_DEVICE Real operator()(const auto& x, auto& noise) const {
        Real total = 0, target = noise.normal(1, 0.1);
        for (int i = 0; i < x.size(); ++i) total += (x[i] - target) * (x[i] - target);
        return total;
      }
    };"""
    keys = {**ONE, "problem.source": source, "run.evaluations": 2000, "score.samples": 16}
    # The first run only compiles.
    runs = [
        run({**keys, "problem.dimension": d}, "--threads", "1")
        for d in (110_000, 110_000, 1_110_000)
    ]
    return runs[2].megabytes - runs[1].megabytes


def wide_speed() -> str:
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for weights, width in WIDTHS.items():
            with compiling_every_step():
                whole_run(width, rollouts=100)
            shares: list[float] = []

            def ours(width: int = width, shares: list[float] = shares) -> float:
                rate, share = whole_run(width)
                shares.append(1 - share)
                return rate

            entries: dict[str, Callable[[], float]] = {
                "one": ours,
                "JAX": lambda width=width: jax_pendulum(width, 30_000)[1],
                "two": lambda width=width: whole_run(width, threads=2)[0],
            }
            rounds = Rounds(entries, 3)
            rate = rounds.median("one")
            rows.append(
                (
                    f"{weights:,}",
                    f"{rate:,.0f}",
                    f"{rate * weights * PENDULUM['TICKS'] / 1e9:.1f}",
                    rounds.ratio("one", "JAX"),
                    rounds.ratio("two", "one"),
                    f"{np.median(shares):.0%}",
                )
            )
        by_count = [whole_run(20, 2, count, 100_000)[0] for count in (1, 2, 3, 5, 16)]
        of_rank_one, forward = layer_rates()
    header = ["Weights", "Rollouts a second", "10⁹ multiply-adds a second", "Over JAX"]
    return (
        table([*header, "Two threads over one", "Time outside the steps"], rows)
        + f"\n\nOn two threads, the slowest of 1, 2, 3, 5 and 16 replicates runs at "
        f"{min(by_count) / max(by_count):.2f} of the fastest.\nAt rank 1, a network of 100,000 "
        "weights "
        f"trains at {of_rank_one / forward:.2f} of the rate of its forward passes in NumPy.\n"
        f"A million more variables take {bytes_for_a_weight():.0f} more bytes each."
    )


def openai_es(cost: Callable[[Any, int], Any], x: Any, calls: int, scale: float, seed: int) -> Any:
    """Antithetic pairs on a common sample, centred ranks and Adam (arXiv:1703.03864), with a rate
    that falls linearly. `cost(points, sample)` takes the points as rows."""
    pairs, rng = 50, np.random.default_rng(seed)
    steps, mean, square = calls // (2 * pairs), 0.0, 0.0
    for t in range(1, steps + 1):
        half = rng.standard_normal((pairs, len(x)))
        directions = np.concatenate([half, -half])
        ranks = cost(x + scale * directions, int(rng.integers(2**31))).argsort().argsort()
        slope = (ranks / (2 * pairs - 1) - 0.5) @ directions
        mean, square = 0.9 * mean + 0.1 * slope, 0.999 * square + 0.001 * slope**2
        step = mean / (1 - 0.9**t) / (np.sqrt(square / (1 - 0.999**t)) + 1e-8)
        x = x - scale / 2 * (1 - t / steps) * step
    return x


def digits_task() -> tuple[Any, ...]:
    """A task: its traced cost, data, start, cost of many points, final score, and named start."""
    own = runpy.run_path(str(EXAMPLES / "digits/digits.py"))
    data, count = own["digits"](), own["TRAINING"]

    def losses(points: Any, rows: Any) -> Any:
        whole = own["quantised"](points)
        scores = 0.5 * (
            data["images"][rows] @ whole[:, :640].reshape(-1, 64, 10) + whole[:, None, 640:]
        )
        right = scores[:, np.arange(len(rows)), data["labels"][rows]]
        return np.mean(np.logaddexp.reduce(scores, 2) - right, 1)

    def of_sample(points: Any, sample: int) -> Any:
        return losses(points, np.random.default_rng(sample).integers(count, size=own["MINIBATCH"]))

    def score(x: Any) -> float:
        return float(losses(x[None], np.arange(count))[0])

    return own["cross_entropy"], data, np.zeros(650), of_sample, score, own["first_weights"]()


def stock_task() -> tuple[Any, ...]:
    """A network orders four goods daily, which come two days later. Unmet demand is lost."""
    days, goods, width = 30, 4, 16
    means, margins = np.array([1, 2, 3, 5.0]), np.array([9, 4, 6, 2.0])

    def day(x: Any, demand: Any, state: Any) -> Any:
        stock, coming, total = state
        first = x[..., : 2 * goods * width].reshape(*x.shape[:-1], 2 * goods, width)
        second = x[..., 2 * goods * width : -goods].reshape(*x.shape[:-1], width, goods)
        seen = np.concatenate([stock / means, coming / means], -1)[..., None, :] - 1
        order = means * np.maximum((np.tanh(seen @ first) @ second)[..., 0, :] + x[..., -goods:], 0)
        sold = np.minimum(stock, demand)
        total = total + np.sum(margins * (demand - sold) + 0.5 * (stock - sold), -1) / days
        return stock - sold + coming, order, total

    @fm.jit
    def cost(x: Any, noise: Any) -> Any:
        demands = noise.exponential(means, size=(days, goods))
        return fm.loop(demands, lambda demand, state: day(x, demand, state), (means, means, 0.0))[2]

    def of_sample(points: Any, sample: int, count: tuple[int, ...] = ()) -> Any:
        state = (*[np.tile(means, (len(points), 1))] * 2, 0.0)
        for demand in np.random.default_rng(sample).exponential(means, size=(days, *count, goods)):
            state = day(points, demand, state)
        return state[2]

    def score(x: Any) -> float:
        return float(of_sample(np.tile(x, (2000, 1)), 0, (2000,)).mean())

    start = np.random.default_rng(0).normal(0, 0.2, 3 * goods * width + goods)
    return cost, None, start, of_sample, score, start


def memory_task() -> tuple[Any, ...]:
    """A recurrent network of 12 units hears noise, and must repeat it three ticks late."""
    ticks, units, delay = 20, 12, 3

    def tick(x: Any, pair: Any, state: Any) -> Any:
        hidden, total = state
        square = x[..., : units * units].reshape(*x.shape[:-1], units, units)
        heard = pair[0][..., None] * x[..., -2 * units : -units]
        hidden = np.tanh((hidden[..., None, :] @ square)[..., 0, :] + heard)
        return hidden, total + abs(np.sum(hidden * x[..., -units:], -1) - pair[1]) / ticks

    def pairs(stream: Any) -> Any:
        return np.stack([stream, np.concatenate([0 * stream[:delay], stream[:-delay]])], 1)

    @fm.jit
    def cost(x: Any, noise: Any) -> Any:
        heard = pairs(noise.normal(size=ticks))
        return fm.loop(heard, lambda pair, state: tick(x, pair, state), (np.zeros(units), 0.0))[1]

    def of_sample(points: Any, sample: int, count: tuple[int, ...] = ()) -> Any:
        state = np.zeros((len(points), units)), 0.0
        for pair in pairs(np.random.default_rng(sample).normal(size=(ticks, *count))):
            state = tick(points, pair, state)
        return state[1]

    def score(x: Any) -> float:
        return float(of_sample(np.tile(x, (2000, 1)), 0, (2000,)).mean())

    start = np.random.default_rng(0).normal(0, 0.2, units * (units + 2))
    return cost, None, start, of_sample, score, start


def wide_answers() -> str:
    calls, seeds, solved, rivals = 100_000, 12, [], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for weights, width in {73: 6, **WIDTHS}.items():
            cells = []
            for risk, tail in zip(PENDULUM["RISKS"], (500, 50), strict=True):
                trained = (PENDULUM["train"](risk, width, seed) for seed in range(seeds))
                values = [np.sort(PENDULUM["costs"](each, 500))[-tail:].mean() for each in trained]
                cells.append(f"{sum(value < 500 for value in values)} of {seeds}")
            solved.append((f"{weights:,}", *cells))
        tasks = {"Quantised digits": digits_task, "Ordering stock": stock_task}
        for name, task in (tasks | {"A delay line": memory_task}).items():
            cost, data, start, of_sample, score, x0 = task()
            found = fm.minimize(cost, x0, data=data, c=0, evaluations=calls, replicates=3).result
            cells = [np.median([score(x) for x in found.xavg])] + [
                np.median([score(openai_es(of_sample, start, calls, scale, n)) for n in range(3)])
                for scale in (0.02, 0.1, 0.5)
            ]
            rivals.append((name, *(f"{value:.3g}" for value in [score(start), *cells])))
    header = ["Mean cost", "Start", "`auto`", "OpenAI-ES, width 0.02", "0.1", "0.5"]
    return table(["Weights", *PENDULUM["RISKS"]], solved) + "\n\n" + table(header, rivals)
