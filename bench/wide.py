"""Many variables: speed beside JAX, answers beside evolution strategies, and memory."""

from __future__ import annotations

import runpy
import time
import warnings
from collections.abc import Callable
from typing import Any

import freemessage as fm
import numpy as np
import wide_tasks
from measure import ROOT, Rounds, compiling_every_step, run, table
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


def peak_rate() -> float:
    """Multiply-adds a second in a large product, in f32 on one thread."""
    matrix, times = np.ones((2000, 2000), np.float32), []
    with threadpool_limits(1):
        for _ in range(5):
            began = time.perf_counter()
            np.matmul(matrix, matrix)
            times.append(time.perf_counter() - began)
    return 2000**3 / min(times)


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
                    f"{rate * weights * PENDULUM['TICKS'] / peak_rate():.0%}",
                    rounds.ratio("one", "JAX"),
                    rounds.ratio("two", "one"),
                    f"{np.median(shares):.0%}",
                )
            )
        by_count = [whole_run(20, 2, count)[0] for count in (1, 2, 3, 5, 16)]
        of_rank_one, forward = layer_rates()
    header = ["Weights", "Rollouts a second", "Multiply-adds, of the peak", "Over JAX"]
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


def wide_answers() -> str:
    calls, seeds, solved, rivals = 100_000, 12, [], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for weights, width in {73: 6, **WIDTHS}.items():
            cells = []
            for risk, tail in zip(PENDULUM["RISKS"], (500, 50), strict=True):
                trained = (PENDULUM["train"](risk, width, seed) for seed in range(seeds))
                values = [np.sort(PENDULUM["costs"](each, 500))[-tail:].mean() for each in trained]
                count, middle = sum(value < 500 for value in values), np.median(values)
                cells.append(f"{count} of {seeds}: {middle:.0f} ({max(values):.0f})")
            solved.append((f"{weights:,}", *cells))
        for name, make in wide_tasks.TASKS.items():
            task = make()
            start = task.start if task.named_start is None else task.named_start
            found = fm.minimize(
                task.cost, start, data=task.data, c=0, evaluations=calls, replicates=3
            )
            runs = [found.result.xavg] + [
                [openai_es(task.of_sample, task.start, calls, scale, n) for n in range(3)]
                for scale in (0.02, 0.1, 0.5)
            ]
            scores = [sorted(map(task.score, answers)) for answers in runs]
            cells = [f"{middle:.3g} ({worst:.3g})" for _, middle, worst in scores]
            rivals.append((name, f"{task.score(task.start):.3g}", *cells))
    header = ["Mean cost", "Start", "`auto`", "OpenAI-ES, width 0.02", "0.1", "0.5"]
    return table(["Weights", *PENDULUM["RISKS"]], solved) + "\n\n" + table(header, rivals)


def time_to_a_return() -> str:
    """Each solver's runs double in length until one's policy costs under 250 in gymnax. Only that
    run is timed, with a warm cache or without JAX's compiling."""
    peer = runpy.run_path(str(ROOT / "bench/peers/pendulum_evosax.py"))

    def ours(seed: int, episodes: int) -> tuple[Any, float]:
        keys = {**ONE, "solver.start": PENDULUM["first_weights"](20, seed), "run.seed": seed}
        began = time.process_time()
        found = fm.run({**keys, "run.evaluations": episodes}, cost=PENDULUM["episode"], threads=1)
        return found.unpack(found.xavg[0]), time.process_time() - began

    def seconds(train: Any, seed: int) -> float:
        for episodes in (12_800 * 2**n for n in range(5)):
            weights, took = train(seed, episodes)
            if peer["mean_cost"](weights) < 250:
                return float(took)
        return np.inf

    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with compiling_every_step():
            whole_run(20, rollouts=100)
        for name, train in {"`auto`": ours, "evosax's Open_ES": peer["train"]}.items():
            times = sorted(seconds(train, seed) for seed in range(5))
            rows.append([name, *(f"{each:.2f}".replace("inf", "never") for each in times[::2])])
    return table(["Processor seconds to a return of -250", "Best of 5", "Median", "Worst"], rows)
