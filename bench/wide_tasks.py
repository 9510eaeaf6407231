"""Networks to train without gradients. Each is written once, for the tracer and for plain NumPy."""

from __future__ import annotations

import runpy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import freemessage as fm
import numpy as np
from measure import EXAMPLES


@dataclass
class Task:
    cost: Any  # traced
    start: Any
    of_sample: Callable[[Any, int], Any]  # the costs of the points in the rows, on one sample
    score: Callable[[Any], float]  # the mean cost of a point
    data: Any = None
    named_start: Any = None


def episodes(start: Any, draw: Any, first: tuple[Any, ...], tick: Any) -> Task:
    """`draw(noise, shape)` gives each tick's noise, for that shape of episodes. `tick(x, noise,
    state)` gives the next state, whose last part is the cost so far. Both broadcast."""

    @fm.jit
    def cost(x: Any, noise: Any) -> Any:
        return fm.loop(draw(noise, ()), lambda own, state: tick(x, own, state), first)[-1]

    def of_sample(points: Any, sample: int, shape: tuple[int, ...] = ()) -> Any:
        state = tuple(np.broadcast_to(part, (len(points), *np.shape(part))) for part in first)
        for own in draw(np.random.default_rng(sample), shape):
            state = tick(points, own, state)
        return state[-1]

    def score(x: Any, count: int = 4000) -> float:
        return float(of_sample(np.tile(x, (count, 1)), 0, (count,)).mean())

    return Task(cost, start, of_sample, score)


def layer(x: Any, offset: int, inputs: Any, width: int) -> Any:
    """The inputs times the matrix that starts at this offset of x."""
    count = inputs.shape[-1]
    matrix = x[..., offset : offset + count * width].reshape(*x.shape[:-1], count, width)
    return (inputs[..., None, :] @ matrix)[..., 0, :]


def random_start(size: int) -> Any:
    return np.random.default_rng(0).normal(0, 0.2, size)


def digits() -> Task:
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

    return Task(own["cross_entropy"], np.zeros(650), of_sample, score, data, own["first_weights"]())


def stock() -> Task:
    """A network orders four goods daily, which come two days later. Unmet demand is lost."""
    days, goods, width = 30, 4, 16
    means, margins = np.array([1, 2, 3, 5.0]), np.array([9, 4, 6, 2.0])

    def day(x: Any, demand: Any, state: Any) -> Any:
        held, coming, total = state
        hidden = np.tanh(layer(x, 0, np.concatenate([held / means, coming / means], -1) - 1, width))
        order = means * np.maximum(layer(x, 2 * goods * width, hidden, goods) + x[..., -goods:], 0)
        sold = np.minimum(held, demand)
        total = total + np.sum(margins * (demand - sold) + 0.5 * (held - sold), -1) / days
        return held - sold + coming, order, total

    def demands(noise: Any, shape: Any) -> Any:
        return noise.exponential(means, size=(days, *shape, goods))

    return episodes(random_start(3 * goods * width + goods), demands, (means, means, 0.0), day)


def delay_line() -> Task:
    """A recurrent network of 12 units hears noise, and must repeat it three ticks late."""
    ticks, units, delay = 20, 12, 3

    def tick(x: Any, pair: Any, state: Any) -> Any:
        hidden, total = state
        heard = pair[0][..., None] * x[..., -2 * units : -units]
        hidden = np.tanh(layer(x, 0, hidden, units) + heard)
        return hidden, total + abs(np.sum(hidden * x[..., -units:], -1) - pair[1]) / ticks

    def pairs(noise: Any, shape: Any) -> Any:
        stream = noise.normal(size=(ticks, *shape))
        return np.stack([stream, np.concatenate([0 * stream[:delay], stream[:-delay]])], 1)

    return episodes(random_start(units * (units + 2)), pairs, (np.zeros(units), 0.0), tick)


def battery() -> Task:
    """A network charges a battery from the sun and the grid, whose price wanders about a daily
    wave. The cost is the hourly bill."""
    hours, width = 48, 24

    def hour(x: Any, shocks: Any, state: Any) -> Any:
        angle, charge, surplus, total = state
        price = 1 + 0.6 * np.sin(angle) + surplus
        seen = np.stack([np.sin(angle), np.cos(angle), charge - 1, surplus, 1 + 0 * angle], -1)
        wish = np.tanh(np.sum(np.tanh(layer(x, 0, seen, width)) * x[..., -width:], -1))
        flow = np.clip(0.5 * wish, -charge, 2 - charge)
        bought = (
            flow + 0.05 * abs(flow) + 0.5 + 0.2 * shocks[1] - 0.6 * np.maximum(np.cos(angle), 0)
        )
        total = total + price * np.maximum(bought, 0.3 * bought) / hours
        return angle + np.pi / 12, charge + flow, 0.8 * surplus + 0.15 * shocks[0], total

    def shocks(noise: Any, shape: Any) -> Any:
        return noise.normal(size=(hours, 2, *shape))

    return episodes(random_start(6 * width), shocks, (0.0, 0.0, 0.0, 0.0), hour)


def rover() -> Task:
    """A network steers a drifting point with weak thrust to the origin, past a round swamp."""
    ticks, width = 40, 16

    def tick(x: Any, gust: Any, state: Any) -> Any:
        place, speed, total = state
        hidden = np.tanh(layer(x, 0, np.concatenate([place, speed], -1), width) + x[..., -width:])
        hidden = np.tanh(layer(x, 4 * width, hidden, width))
        speed = 0.9 * speed + 0.2 * np.tanh(layer(x, (4 + width) * width, hidden, 2)) + 0.08 * gust
        place = place + 0.25 * speed
        is_in_swamp = np.sum((place - np.array([1.5, 0.1])) ** 2, -1) < 0.5
        away = np.sqrt(np.sum(place**2, -1))
        return place, speed, total + (away + np.where(is_in_swamp, 10.0, 0.0)) / ticks

    def gusts(noise: Any, shape: Any) -> Any:
        return noise.normal(size=(ticks, *shape, 2))

    first = np.array([3.0, 0.0]), np.zeros(2), 0.0
    return episodes(random_start((7 + width) * width), gusts, first, tick)


def hedge() -> Task:
    """A network trades a share, with fees, to hedge a call that it has sold. The cost is the fees
    and ten times the square of what the hedge misses."""
    days, width, premium = 25, 32, 0.8

    def day(x: Any, shock: Any, state: Any) -> Any:
        left, price, held, wealth, fees, _ = state
        seen = np.stack([left, (price - 10) / 2, held, 1 + 0 * left], -1)
        wanted = np.sum(np.tanh(layer(x, 0, seen, width)) * x[..., -width:], -1)
        later = price * np.exp(0.04 * shock - 0.0008)
        wealth, fees = wealth + wanted * (later - price), fees + 0.02 * price * abs(wanted - held)
        missed = np.maximum(later - 10, 0) - wealth
        return left - 1 / days, later, wanted, wealth, fees, fees + 10 * missed**2

    def shocks(noise: Any, shape: Any) -> Any:
        return noise.normal(size=(days, *shape))

    return episodes(random_start(5 * width), shocks, (1.0, 10.0, 0.0, premium, 0.0, 0.0), day)


# The last two played no part in choosing the rules.
TASKS = {
    "Quantised digits": digits,
    "Ordering stock": stock,
    "A delay line": delay_line,
    "A battery": battery,
    "A rover": rover,
    "A hedge": hedge,
}
