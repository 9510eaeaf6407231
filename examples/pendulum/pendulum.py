"""A network learns to swing a pendulum up and hold it there, from a random start.

The torque is too weak to lift it at once, and an episode's cost has no useful gradient. Run this
file to train one policy for the mean cost and one for its worst tenth, and to draw costs.png.
"""

from pathlib import Path

import freemessage as fm
import numpy as np

TICKS, TICK_SECONDS = 200, 0.05
RISKS = {"mean": {"risk.c": 0}, "CVaR 0.9": {"risk.measure": "cvar", "risk.level": 0.9}}


def first_weights(width, seed=0):
    """Two hidden layers. A width of 20 makes 521 weights, and one of 68 makes 5,033."""
    rng, weights = np.random.default_rng(seed), {}
    for n, (inputs, outputs) in enumerate([(3, width), (width, width), (width, 1)]):
        spread = (0.1 if outputs == 1 else 1) / np.sqrt(inputs)
        weights[f"w{n}"] = rng.normal(0, spread, (inputs, outputs))
        weights[f"b{n}"] = np.zeros(outputs)
    return weights


def tick(weights, angle, speed, total, xp=np):
    """An angle of 0 is upright. The states may be numbers, or arrays of many pendulums."""
    signal = xp.stack([xp.cos(angle), xp.sin(angle), speed / 4], axis=-1)
    for n in range(3):
        signal = xp.tanh(signal @ weights[f"w{n}"] + weights[f"b{n}"])
    torque = 2 * signal[..., 0]
    off = angle - 2 * np.pi * xp.floor(angle / (2 * np.pi) + 0.5)
    total = total + off**2 + 0.1 * speed**2 + 0.001 * torque**2
    speed = xp.clip(speed + TICK_SECONDS * (15 * xp.sin(angle) + 3 * torque), -8, 8)
    return angle + TICK_SECONDS * speed, speed, total


@fm.jit
def episode(weights, noise):
    start = noise.uniform(-np.pi, np.pi), noise.uniform(-1, 1), 0.0
    return fm.loop(TICKS, lambda t, state: tick(weights, *state), start)[2]


def costs(weights, count=2000):
    """In plain NumPy, from starts that no solver has seen."""
    rng = np.random.default_rng(12345)
    state = rng.uniform(-np.pi, np.pi, count), rng.uniform(-1, 1, count), np.zeros(count)
    for _ in range(TICKS):
        state = tick(weights, *state)
    return state[2]


def train(risk, width=20, seed=0, episodes=100_000):
    keys = {"solver.method": "auto", "solver.start": first_weights(width, seed), **RISKS[risk]}
    keys |= {"run.evaluations": episodes, "run.replicates": 1, "run.seed": seed}
    result = fm.run({**keys, "run.precision": "f32"}, cost=episode)
    return result.unpack(result.xavg[0])


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(7, 3), layout="constrained")
    for risk in RISKS:
        found = np.sort(costs(train(risk, episodes=300_000)))
        label = (
            f"trained for {risk}: mean {found.mean():.0f}, worst tenth {found[-200:].mean():.0f}"
        )
        print(label)
        axes.hist(found, np.linspace(0, 450, 91), histtype="stepfilled", alpha=0.5, label=label)
    axes.set(xlabel="cost of an episode", ylabel="episodes of 2,000")
    axes.legend()
    figure.savefig(Path(__file__).with_name("costs.png"), dpi=100)
