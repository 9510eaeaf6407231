"""Traced costs against NumPy, which runs the very same functions."""

import json
import math
import pickle
import re

import freemessage as fm
import numpy as np
import pytest
from harness import EXAMPLES, PAPER
from scipy import special, stats

TARGET = np.array([-0.4, -1, 1.7, 0.7, 2, -1.5, 1])


@fm.jit
def paper(x, noise, sigma=0.1):
    h = noise.normal(size=7)
    return 0.125 * (h @ TARGET - h @ x) ** 2 + 0.5 * sigma * np.sum(x * x)


def compiled_values(function, points):
    """A run of no steps scores its starts. The last coordinate picks one of the values."""
    count = len(function(points[0]))
    starts = [[*point, k] for point in points for k in range(count)]
    study = {"problem.dimension": len(starts[0]), "sweep.solver.start": starts, "risk.c": 0}
    study |= {"run.steps": 0, "run.replicates": 1, "score.samples": 2, "score.audit": False}
    picked = fm.jit(lambda x: fm.take(function(x[:-1]), x[-1]))
    return fm.run(study, cost=picked).objective.reshape(len(points), count)


def assert_like_numpy(function, points, rtol=1e-12):
    with np.errstate(all="ignore"):
        expected = np.array([function(point.copy()) for point in points])
        actual = compiled_values(function, points)
    expected[~np.isfinite(expected)] = np.nan  # a chain without a finite score has none
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=1e-14)


def flat(*values):
    return np.concatenate([np.ravel(1.0 * value) for value in values])


UNARY = """negative absolute sign square reciprocal sqrt cbrt floor ceil trunc rint exp exp2 expm1
log log2 log10 log1p sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh
deg2rad rad2deg isfinite logical_not"""
BINARY = """add subtract multiply divide floor_divide remainder fmod power hypot maximum minimum
fmax fmin copysign heaviside logaddexp arctan2 less less_equal equal logical_and logical_xor"""


@pytest.mark.filterwarnings("ignore")
def test_ufuncs_agree_with_numpy():
    def every(x):
        one = [getattr(np, name)(x[0]) for name in UNARY.split()]
        two = [getattr(np, name)(x[0], x[1]) for name in BINARY.split()]
        nan = np.sqrt(x[0])
        nans = [np.maximum(nan, x[1]), np.minimum(x[1], nan), np.maximum(nan, 0), np.fmax(1, nan)]
        return flat(*one, *two, *nans, special.expit(x[0]), x[0] ** -3, 2 ** x[1], np.isnan(nan))

    points = np.random.default_rng(0).normal(size=(24, 2)) * np.logspace(-6, 1.2, 24)[:, None]
    assert_like_numpy(every, np.vstack([points, [[2.5, 2], [-1.5, 3], [0, 1], [1, 1]]]), 1e-11)


def test_array_functions_and_loops_agree_with_numpy():
    matrix = np.array([[1, 0, 2], [0.5, -1, 0]])

    def every(x):
        grid = x.reshape(2, 3)
        filled = np.zeros_like(x, shape=3)
        filled[1:] += x[:2]
        filled[filled < 0] = 7
        filled[np.argmin(x[:3])] = -2
        plain = np.ones(3)
        plain += x[3:]
        nested = fm.loop(3, lambda i, a: fm.loop(x, lambda v, b: 0.5 * b + i * v, a), 1)
        swapped = fm.loop(
            matrix, lambda row, s: {"a": s["b"], "b": s["a"] * row}, {"a": x[:3], "b": plain}
        )
        ever = fm.loop(5, lambda t, s: (s[0] | (x[t] > 1), s[1] + s[0]), (False, 0))
        return flat(
            grid.sum(0), grid.mean(axis=-1), x.prod(), x.var(ddof=1),
            np.std(grid, 1, keepdims=True), np.all(grid < 1, axis=0),
            grid.max(1), x.min(), x.argmax(), (x > 0).sum(), np.any(x > 1),
            (x[0] > 0) + (x[1] > 0), np.cumsum(grid, axis=1), np.sort(x), np.median(x[:5]),
            np.quantile(x, 0.3), matrix @ x[:3], grid @ matrix.T, np.dot(x, x), np.diff(x),
            np.outer(x[:2], x[4:]), np.linalg.norm(x), np.linalg.norm(x, 1), np.roll(x, 2)[::2],
            np.linalg.norm(grid, np.inf, axis=1), np.clip(x, -0.5, x[0] ** 2), np.round(x, 1),
            np.where(x > 0, x, [1, 2, 3, 4, 5, 6]), np.interp(x[0], [-1, 0, 2], [3, 1, 2]),
            np.polyval([2, 0, 1], x[:2]), np.maximum.accumulate(x), np.add.reduce(grid),
            np.array([x[0], 2 * x[1]]) @ x[:2], np.stack([x[0], x[5]]), sum(x), x.astype(int),
            filled, plain, nested, swapped["a"], swapped["b"], *ever,
        )  # fmt: skip

    assert_like_numpy(every, np.random.default_rng(1).normal(size=(8, 6)))


def test_random_expressions_agree_with_numpy():
    unary = [np.sin, np.tanh, np.abs, np.negative, np.cumsum, np.sort, np.flip, np.square]
    binary = [np.add, np.subtract, np.multiply, np.maximum, np.hypot]
    binary += [lambda a, b: np.where(a > b + 0.1, a, 2 * b), lambda a, b: a * (b @ a)]

    def grow(rng, x, depth):
        if depth == 0:
            return x if rng.random() < 0.7 else rng.integers(-1, 3, 3).astype(float)
        if rng.random() < 0.4:
            return rng.choice(unary)(grow(rng, x, depth - 1))
        return rng.choice(binary)(grow(rng, x, depth - 1), grow(rng, x, depth - 1))

    def every(x):
        return flat(x, *(grow(np.random.default_rng(seed), x, 4) for seed in range(8)))

    assert_like_numpy(every, np.random.default_rng(2).normal(size=(5, 3)), 1e-9)


DRAWS = [
    ("normal", (1, 2)), ("standard_normal", ()), ("uniform", (1, 3)), ("random", ()),
    ("lognormal", (0.5, 0.3)), ("exponential", (2,)), ("poisson", (3.5,)), ("standard_t", (9,)),
    ("binomial", (1, 0.3)), ("binomial", (7, 0.6)), ("integers", (2, 6)), ("weibull", (2,)),
    ("choice", ([1, 5, 6], None, True, [0.2, 0.5, 0.3])), ("pareto", (9,)), ("gumbel", (1, 2)),
    ("laplace", (1, 2)), ("triangular", (0, 1, 4)),
    ("multivariate_normal", ([1, 0], [[2, -1], [-1, 1.5]])),
]  # fmt: skip


def test_noise_has_numpys_distributions():
    def draws(noise):
        return np.stack([np.sum(getattr(noise, name)(*given)) for name, given in DRAWS])

    study = {"sweep.solver.start": list(range(len(DRAWS))), "problem.dimension": 1}
    study |= {"run.steps": 0, "run.replicates": 1, "score.samples": 2**15, "score.audit": False}
    result = fm.run(study, cost=fm.jit(lambda x, noise: fm.take(draws(noise), x[0])))
    rng = np.random.default_rng(0)
    for (name, given), config in zip(DRAWS, result.summary["configurations"], strict=True):
        sized = given[:1] + given[3:] if name == "choice" else given
        more = {"p": sized[1]} if name == "choice" else {}
        sample = getattr(rng, name)(*sized[: len(sized) - len(more)], size=400_000, **more)
        sample = sample.reshape(400_000, -1).sum(1)
        assert config["cost"]["mean"] == pytest.approx(sample.mean(), abs=0.02 * sample.std()), name
        assert config["cost"]["deviation"] == pytest.approx(sample.std(), rel=0.03), name


def test_the_papers_cost_matches_the_papers_table_and_has_a_gradient():
    study = {"problem.dimension": 7, "solver.gamma": 0.02, "risk.eta": 0.5, "run.steps": 300_000}
    study["domain"] = {"lower": -20, "upper": 20}
    result = fm.run({**study, "sweep.risk.c": [0, 5]}, cost=paper)
    last = result.x[:, 6].reshape(2, -1)
    assert last.mean(1) == pytest.approx([0.7146, 0.9011], abs=0.012)
    assert last.std(1) == pytest.approx([0.0120, 0.0316], rel=0.3)

    short = {"run.steps": 50, "sweep.solver.method": ["message", "sgd"], "run.replicates": 2}
    short["sweep.problem.parameters.sigma"] = [0.1, 1]
    assert fm.run(study | short, cost=paper).x == pytest.approx(fm.run(PAPER | short).x, rel=1e-9)


def test_a_traced_cost_gives_the_cpus_bits_on_the_gpu(device):
    @fm.jit
    def cost(x, noise):
        walk = fm.loop(TARGET, lambda step, at: np.tanh(at + step * x[0] + noise.normal()), 0.0)
        return paper._function(x, noise) + np.maximum(walk, x[1])

    study = fm.Study({"problem.dimension": 7, "run.steps": 12, "run.replicates": 3}, cost=cost)
    keys = {**pickle.loads(pickle.dumps(study)).to_dict(), "score": {"samples": 8, "audit": False}}
    keys |= {"solver.gamma": 0.02, "trace.points": 0}
    gpu, cpu = (device.run(keys, "--backend", backend) for backend in ("cuda", "cpu"))
    assert gpu.csv == cpu.csv


def test_the_notebook_finds_the_newsvendors_quantiles_and_a_frontier():
    names = {}
    for cell in json.loads((EXAMPLES / "frontier.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    ratios = (names["price"] - names["unit_cost"]) / (names["price"] - 1)
    assert names["found"].x == pytest.approx(
        [20, 30, 50] * stats.lognorm(0.4).ppf(ratios), rel=0.01
    )
    frontier = names["result"].summary["frontier"]
    assert (np.diff([point["mean"] for point in frontier]) > 0).all()
    assert (np.diff([point["cvar"] for point in frontier]) < 0).all()


def test_the_activity_network_has_the_answer_of_its_cpp_twin():
    @fm.jit
    def network(x, noise):
        time = noise.exponential(x)
        second = np.maximum(time[1], time[0] + time[2])
        return np.maximum(time[0] + time[3], second + time[4]) + np.sum(1 / x)

    study = EXAMPLES / "activity-network/study.toml"
    assert fm.run(study, cost=network).xavg.mean(0) == pytest.approx(
        fm.run(study).xavg.mean(0), rel=0.01
    )


def test_the_controller_reaches_its_answer_with_a_loop_that_is_not_unrolled():
    @fm.jit
    def controller(k, noise, ticks=40):
        def tick(_, state):
            position, speed, total = state
            force = -k[0] * position - k[1] * speed
            total += position**2 + 0.1 * force**2
            return position + 0.1 * speed, speed + 0.1 * force + 0.1 * noise.normal(), total

        return fm.loop(ticks, tick, (noise.normal(), 0, 0))[2]

    found = fm.minimize(controller, [0, 0], evaluations=100_000)
    assert found.success
    assert found.x == pytest.approx([2.757, 2.468], rel=0.02)
    assert found.result.summary["study"]["problem"]["source"].count("noise.normal") == 2
    assert controller(found.x, 1) == controller(found.x, np.random.default_rng(1)) > 0


def test_rows_outputs_and_parameters():
    @fm.jit
    def line(x, noise, power=2):
        row = noise.row()
        return {"cost": abs(row[-1] - row[:-1] @ x) ** power, "size": x.sum()}

    h = np.random.default_rng(0).normal(size=(50, 2))
    data = np.column_stack([h, h @ [1, 2]])
    study = {"problem.target": "2", "solver.method": "auto", "run.replicates": 4}
    study["sweep.problem.parameters.power"] = [2, 3]
    assert fm.run(study, cost=line, data=data).xavg == pytest.approx(
        np.tile([1, 2], (8, 1)), abs=0.01
    )
    capped = {**study, "constraint": [{"output": "size", "at_most": 2}]}
    assert fm.run(capped, cost=line, data=data).xavg.sum(1) == pytest.approx(2, abs=0.02)
    assert line([1, 2], data=data)["cost"] == pytest.approx(0)


def fills_a_plain_array(x, noise):
    np.zeros(2)[0] = x[0]


@pytest.mark.parametrize(
    ("function", "advice"),
    [
        (lambda x, noise: x[0] if x[0] > 0 else 0, "np.where"),
        (lambda x, noise: max(x[0], 0), "np.maximum"),
        (lambda x, noise: math.exp(x[0]), "np.exp"),
        (lambda x, noise: x[x > 0].sum(), "np.where"),
        (lambda x, noise: np.linalg.det(np.outer(x, x)), "np.det cannot be traced"),
        (lambda x, noise: noise.bernoulli(0.5), "binomial(1, p)"),
        (lambda x, noise: TARGET[np.argmax(x)], "fm.take"),
        (lambda x, noise: fm.loop(3, lambda t, s: x, 0.0), "must return the next state"),
        (lambda x, noise: sum(noise.normal() * x[0] for _ in range(10**4)), "fm.loop"),
        (lambda x, noise: x * x, "np.sum"),
        (fills_a_plain_array, "np.zeros_like"),
    ],
)
def test_what_cannot_be_traced_is_refused_at_the_users_line(function, advice):
    line = function.__code__.co_firstlineno + (function is fills_a_plain_array)
    with pytest.raises(fm.TraceError, match=rf"test_jit.py:{line}: .*{re.escape(advice)}"):
        fm.minimize(fm.jit(function), [1, 2])


def test_a_generator_of_the_functions_own_is_refused():
    with pytest.raises(fm.TraceError, match="draw from its argument `noise`"):
        fm.minimize(fm.jit(lambda x: (x[0] - np.random.normal()) ** 2), [1])
