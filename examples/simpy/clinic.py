"""A SimPy model as the cost: how far apart should a clinic book its patients?

Close bookings make patients wait, and wide ones keep the doctor late. Run it with Python.
"""

from collections.abc import Iterator

import freemessage as fm
import numpy as np
import simpy
from numpy.typing import NDArray

PRICE_OF_THE_DOCTOR = 2  # a minute of the doctor's, in minutes of a patient's


def day(gaps: NDArray[np.float64], rng: np.random.Generator) -> float:
    """Draws first, so that each patient needs the same time whatever the bookings."""
    visits = rng.lognormal(2.5, 0.5, len(gaps) + 1)
    world = simpy.Environment()
    doctor = simpy.Resource(world)
    waits = []

    def patient(booking: float, visit: float) -> Iterator[simpy.Event]:
        yield world.timeout(booking)
        with doctor.request() as turn:
            yield turn
            waits.append(world.now - booking)
            yield world.timeout(visit)

    for booking, visit in zip([0, *np.cumsum(gaps)], visits, strict=True):
        world.process(patient(booking, visit))
    world.run()
    return sum(waits) + PRICE_OF_THE_DOCTOR * world.now


if __name__ == "__main__":
    found = fm.minimize(
        day,
        [30, 30, 30],
        bounds=[(0, 60)] * 3,
        c=0.5,
        evaluations=6000,
        vectorized=False,
        workers=2,
    )
    print(*found.x.round(1))
    print(found.message)
