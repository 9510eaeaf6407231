"""The queue of queue.hpp as a traced function. Run this file to solve it."""

from pathlib import Path

import freemessage as fm
import numpy as np


@fm.jit
def queue(x, noise, arrival_rate=1.0, day=40.0, price_of_speed=1.0):
    service_rate = x[0]

    def serve_next(state):
        now, free_at, time_in_system = state
        free_at = np.maximum(free_at, now) + noise.exponential(1 / service_rate)
        time_in_system += free_at - now
        return now + noise.exponential(1 / arrival_rate), free_at, time_in_system

    opening = noise.exponential(1 / arrival_rate), 0.0, 0.0
    _, _, time_in_system = fm.while_loop(lambda state: state[0] < day, serve_next, opening)
    return price_of_speed * service_rate + time_in_system / day


if __name__ == "__main__":
    print(fm.run(Path(__file__).with_name("study.toml"), cost=queue))
