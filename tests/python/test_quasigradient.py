"""The quasigradient's measurements against a closed form and against NumPy."""

import freemessage as fm
import numpy as np
import pandas as pd
import pytest
from harness import PAPER, SHORT, assert_same_bits

TRUTH = np.array([-0.4, -1, 1.7, 0.7, 2, -1.5, 1])
POINT = 0.6 * TRUTH + 0.1
D = 7


def ridge(x, h):
    """paper-ridge, for a sample h in each row."""
    return (0.5 * np.sum(h * (TRUTH - x), axis=-1)) ** 2 / 2 + 0.05 * np.sum(x * x, axis=-1)


def measured(keys, draws=100_000, **more):
    return fm.quasigradient({**PAPER, **keys}, at=POINT, draws=draws, **more).to_dataframe()


def within(rows, name, expected, own_error=0):
    return np.all(np.abs(rows[name] - expected) < 4 * np.hypot(rows[f"{name}_error"], own_error))


def test_variance_and_its_parts_have_their_closed_forms():
    rows = measured(
        {"risk.c": 0, "sweep": {"solver.batch": [1, 4], "solver.directions": [1, 3, 16]}}
    )
    batch, directions = rows["solver.batch"], rows["solver.directions"]
    gradient = (POINT - TRUTH) / 4 + 0.1 * POINT
    of_samples = (D + 1) * np.sum((POINT - TRUTH) ** 2) / 16
    of_directions = (D + 1) * (of_samples + gradient @ gradient)
    assert within(rows, "variance", (of_samples + of_directions / directions) / batch)
    assert within(rows, "samples_part", of_samples / batch)
    assert within(rows, "directions_part", of_directions / directions / batch)
    assert within(rows, "bias", 0)
    assert (rows.variance_error < 0.03 * rows.variance).all()
    np.testing.assert_allclose(rows.gradient_norm, np.linalg.norm(gradient), rtol=0.01)
    best = min(range(1, 50), key=lambda n: (of_samples + of_directions / n) * (n + 1))
    assert (abs(rows.best_directions - best) <= 1).all()


@pytest.mark.parametrize("antithetic", [False, True])
def test_with_risk_it_matches_the_papers_formulas_in_numpy(antithetic):
    mu, eta, count, random = 0.2, 0.5, 400_000, np.random.default_rng(0)
    h1, h2, u1, u2, h = random.normal(size=(5, count, D))
    u = random.normal(size=count)

    def moments(x):
        costs = ridge(x, h)
        return costs.mean(), np.mean((np.maximum(costs - costs.mean(), 0) + eta) ** 2)

    def phi(x):
        return moments(x)[0] + np.sqrt(moments(x)[1])

    y, z = moments(POINT)
    back, span = (-mu, 2 * mu) if antithetic else (0, mu)
    first = (ridge(POINT + mu * u1, h1) - ridge(POINT + back * u1, h1)) / span
    ahead, behind = (
        (np.maximum(ridge(POINT + t * u2, h2) - t * u - y, 0) + eta) ** 2 for t in (mu, back)
    )
    second = (ahead - behind) / span / (2 * np.sqrt(z))
    g = (first * (1 + second * u))[:, None] * u1 + second[:, None] * u2
    gradient = np.array([phi(POINT + e) - phi(POINT - e) for e in 1e-4 * np.eye(D)]) / 2e-4
    squares = np.sum((g - g.mean(axis=0)) ** 2, axis=1)
    cosines = g @ gradient / np.linalg.norm(g, axis=1) / np.linalg.norm(gradient)

    keys = {"solver.mu": mu, "risk.eta": eta, "solver.antithetic": antithetic}
    rows = measured(keys, count)
    assert within(rows, "variance", squares.mean(), squares.std() / count**0.5)
    bias = np.linalg.norm(g.mean(axis=0) - gradient)
    assert within(rows, "bias", bias, np.sqrt(squares.mean() / count))
    assert within(rows, "cosine", cosines.mean(), 2 / count**0.5)
    np.testing.assert_allclose([rows.y[0], rows.z[0]], [y, z], rtol=0.02)


def test_orthogonal_directions_are_unbiased_and_steadier():
    sweep = {"solver.directions": [7, 10], "solver.orthogonal": [False, True]}
    for c in (1, 0):
        rows = measured({"risk.c": c, "sweep": sweep})
        assert within(rows, "bias", 0)
        assert (rows.bias_error < 0.05 * rows.gradient_norm).all()
    # A whole basis of chi-distributed lengths leaves 2/d of a sample's squared slope.
    gradient = (POINT - TRUTH) / 4 + 0.1 * POINT
    of_samples = (D + 1) * np.sum((POINT - TRUTH) ** 2) / 16
    assert within(rows[1:2], "variance", of_samples + 2 / D * (of_samples + gradient @ gradient))


def test_a_python_function_is_measured_too():
    slope = np.array([3.0, 4.0])
    study = {"solver.start": [0, 0], "solver.alpha": 0.1, "risk.c": 0}
    rows = fm.quasigradient(study, cost=lambda x, noise: x @ slope, draws=20_000).to_dataframe()
    assert within(rows, "variance", 3 * 25)
    assert rows.gradient_norm[0] == pytest.approx(5)


def test_a_trace_follows_it_and_changes_no_iterate():
    keys = {**PAPER, "risk.c": 0, "run.steps": 20000, "run.replicates": 16, "trace.points": 10}
    traced = fm.run({**keys, "trace.quasigradient": True})
    np.testing.assert_array_equal(traced.x, fm.run(keys).x)
    rows = traced.traces()
    x = rows.filter(regex=r"^x\.").to_numpy()
    of_samples = (D + 1) * np.sum((x - TRUTH) ** 2, axis=1) / 16
    square = np.sum(((x - TRUTH) / 4 + 0.1 * x) ** 2, axis=1)
    variance = of_samples + (D + 1) * (of_samples + square)
    assert np.mean(rows.g_variance / variance) == pytest.approx(1, abs=0.2)
    assert np.mean(rows.g_norm**2 / (variance + square)) == pytest.approx(1, abs=0.2)
    assert "The quasigradient" in traced.report()


def test_the_command_gives_the_same_table(cli):
    study = cli.study({**PAPER, "sweep.solver.batch": [1, 2]})
    at = ",".join(map(repr, POINT.tolist()))
    said = cli("quasigradient", study, f"--at={at}", "--draws", 640, "--csv", "g.csv").stdout
    assert "least variance" in said
    pd.testing.assert_frame_equal(
        pd.read_csv(cli.directory / "g.csv"), measured({"sweep.solver.batch": [1, 2]}, 640)
    )


@pytest.mark.parametrize(
    ("keys", "more", "complaint"),
    [
        ({"problem.cost": "paper-ridge", "solver.method": "auto"}, {}, "no quasigradient"),
        (PAPER, {"at": [1, 2]}, "7 finite numbers"),
        (PAPER, {"at": "start"}, "a point"),
        (PAPER, {"draws": 1}, "draws must be"),
    ],
)
def test_bad_measurements_are_refused(keys, more, complaint):
    with pytest.raises(fm.InputError, match=complaint):
        fm.quasigradient(keys, **more)


@pytest.mark.parametrize("kernel", ["thread", "dimension"])
def test_the_gpu_gives_the_cpus_bits_with_steadier_estimates(device, kernel):
    keys = {"solver.directions": 3, "solver.antithetic": True, "solver.orthogonal": True}
    assert_same_bits(device, {**PAPER, **SHORT, **keys, "solver.update": "adam"}, kernel=kernel)
