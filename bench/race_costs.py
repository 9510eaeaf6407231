"""Costs for the race, on which nothing was tuned.

Each is a function of a point and of standard normals. It uses only indexing and arithmetic, so
that NumPy, Numba and freemessage's tracer all run the same lines.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Model:
    name: str
    cost: Callable[[Any, Any], Any]
    normals: int
    start: list[float]
    reach: float  # a fair first step for the peers
    bounds: tuple[float, float]


def power_contracts(x: Any, w: Any) -> Any:
    """Buy power ahead for four periods. A shortfall costs the spot price, which is dearer."""
    total = 0.0
    for t in range(4):
        demand = (40 + 15 * t) * np.exp(0.15 * w[t] + 0.1 * w[4])
        total = total + 30 * x[t] + 55 * np.exp(0.3 * w[4]) * np.maximum(demand - x[t], 0)
    return total


def appointments(x: Any, w: Any) -> Any:
    """Leave gaps between six patients, to balance their waiting against the doctor's idling."""
    total, wait = 0.0, 0.0
    for i in range(5):
        late = wait + 12 * np.exp(0.4 * w[i]) - x[i]
        wait = np.maximum(late, 0)
        total = total + wait + 2 * (wait - late)
    return total


def calibration(x: Any, w: Any) -> Any:
    """Fit a parabola that undoes a noisy sensor's response."""
    truth = 1 + 0.5 * w[0]
    reading = 2 * np.exp(0.3 * truth) + 0.05 * w[1] - 2
    return (x[0] + x[1] * reading + x[2] * reading * reading - truth) ** 2


MODELS = [
    Model("Power contracts", power_contracts, 5, [20] * 4, 30, (0, 200)),
    Model("Appointments", appointments, 5, [25] * 5, 8, (0, 60)),
    Model("Calibration", calibration, 2, [0] * 3, 0.5, (-10, 10)),
]
