"""Update rules, built in, from C++ and traced, against transcriptions in NumPy."""

import pickle

import freemessage as fm
import numpy as np
import pytest
from harness import PAPER, SHORT, assert_same_bits

STEPS, ALPHA = 40, 0.05
BOWL = """template <class Real> struct Cost {
  FM_DEVICE Real operator()(const auto& x, auto&) const {
    Real total = 0;
    for (int i = 0; i < x.size(); ++i) total += (i + 1) * (x[i] - 1) * (x[i] - 1) / x.size();
    return total;
  }
};"""
SIGN = """template <class Real> struct Update {
  Real gain = 1;
  FM_PARAMETERS(gain)
  FM_DEVICE void operator()(auto& step) const {
    const auto& g = step.g;
    step.each([&](int i) { step.x[i] -= gain * step.alpha * g[i] / (1 + fm::abs(g[i])); });
  }
};"""
QUIET = {"score.audit": False, "score.samples": 2, "trace.points": 0}


@fm.update
def plain(x, g, alpha, n):
    return x - alpha * g


@fm.update(velocity=0.0)
def momentum(x, g, alpha, n, velocity, memory=0.9):
    velocity = memory * velocity + g
    return x - alpha * velocity, velocity


@fm.update(mean=0.0, square=0.0)
def adam(x, g, alpha, n, mean, square, memory=0.9):
    mean, square = memory * mean + (1 - memory) * g, 0.999 * square + 0.001 * g * g
    step = mean / (1 - memory**n) / (np.sqrt(square / (1 - 0.999**n)) + 1e-8)
    return x - alpha * step, mean, square


@fm.update
def clipped(x, g, alpha, n):
    return x - alpha * g / np.maximum(1, np.linalg.norm(g))


@fm.update(last=0.5, total=1.0)
def tangled(x, g, alpha, n, last, total):
    """It returns views of what it overwrites, and has an array of constants."""
    weights = np.linspace(0.5, 1, x.size)
    return last[::-1] * 0.1 + 0.9 * x - alpha * weights * g / total, x, total + np.mean(g**2) / n


def descent(dimension, **keys):
    """With exact gradients, so that NumPy can follow it."""
    usual = {"problem.source": BOWL, "problem.dimension": dimension, "solver.method": "sgd"}
    usual |= {"solver.alpha": ALPHA, "domain.upper": 0.9, "run.steps": STEPS, "run.replicates": 2}
    return {**usual, **QUIET, **keys}


def in_numpy(rule, dimension, *first, **parameters):
    x, states = np.zeros(dimension), [np.full(dimension, value) for value in first]
    for n in range(1, STEPS + 1):
        g = 2 * np.arange(1, dimension + 1) * (x - 1) / dimension
        found = rule(x, g, ALPHA, n, *states, **parameters)
        x, *states = found if states else [found]
        x = np.minimum(x, 0.9)
    return x


@pytest.mark.parametrize(
    ("rule", "first"), [(momentum, [0.0]), (adam, [0.0, 0.0]), (clipped, [])], ids=lambda r: None
)
def test_a_built_in_rule_is_its_formula(rule, first):
    found = fm.run(descent(20, **{"solver.update": rule.__name__})).x
    np.testing.assert_allclose(found[1], in_numpy(rule, 20, *first), rtol=1e-10)


@pytest.mark.parametrize("dimension", [3, 20])
def test_a_traced_rule_is_its_python(dimension):
    found = fm.run(descent(dimension), update=tangled).x
    np.testing.assert_allclose(found[1], in_numpy(tangled, dimension, 0.5, 1.0), rtol=1e-10)


def test_traced_adam_has_a_parameter_to_sweep_and_pickles():
    study = fm.Study(descent(3, sweep={"solver.parameters.memory": [0.9, 0.5]}), update=adam)
    found = fm.run(pickle.loads(pickle.dumps(study))).x
    for row, memory in ((0, 0.9), (2, 0.5)):
        np.testing.assert_allclose(found[row], in_numpy(adam, 3, 0, 0, memory=memory), rtol=1e-10)


def test_a_traced_plain_rule_restates_the_papers_step():
    study = {**PAPER, **QUIET, "run.steps": 2000, "run.replicates": 5}
    np.testing.assert_allclose(fm.run(study, update=plain).x, fm.run(study).x, rtol=1e-9)


def test_a_rule_serves_a_python_cost():
    study = {"solver.start": [0.0] * 3, "solver.alpha": 0.01, "run.steps": 50, **QUIET}

    def cost(x, noise):
        return np.sum((x - noise.normal(3)) ** 2, axis=1)

    own = fm.run({**study, "solver.update": "adam"}, cost=cost)
    np.testing.assert_allclose(fm.run(study, cost=cost, update=adam).x, own.x, atol=1e-8)


def test_a_file_is_a_rule_on_the_cpu_and_the_gpu(device):
    (device.directory / "sign.hpp").write_text(SIGN)
    keys = {"solver.update": "sign.hpp", "solver.parameters.gain": 2}
    found = assert_same_bits(device, descent(3, **keys)).chains.filter(regex=r"^x\.")
    expected = in_numpy(lambda x, g, alpha, n: x - 2 * alpha * g / (1 + abs(g)), 3)
    np.testing.assert_allclose(found.to_numpy()[0], expected, rtol=1e-10)


def test_a_traced_rule_runs_on_the_gpu(device):
    keys = {"solver.update_source": adam._source(7)}
    assert_same_bits(device, {**PAPER, **SHORT, **keys})


def test_the_states_outlive_an_interruption(tmp_path):
    study = {**PAPER, **QUIET, "solver.update": "adam", "run.steps": 600_000, "run.replicates": 16}

    def stop(progress):
        if 0 < progress.fraction < 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fm.run(study, out=tmp_path / "out", progress=stop, threads=1)
    assert set(fm.load(tmp_path / "out").status) == {"unfinished"}
    np.testing.assert_array_equal(fm.resume(tmp_path / "out").x, fm.run(study).x)


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: fm.update(v=0.0)(lambda x, g, alpha, n: x), "then the states"),
        (lambda: fm.update(v=0.0)(lambda x, g, alpha, n, v: x), "must return x, v"),
        (lambda: fm.update(lambda x, g, alpha, n: x[:2]), "vector of 7"),
        (lambda: fm.update(lambda x, g, alpha, n: x + np.random.rand()), "other code each time"),
        (lambda: fm.update(lambda x, g, alpha, n: x if n > 2 else g), "cannot branch"),
        (lambda: lambda x, g, alpha, n: x, "has marked"),
    ],
)
def test_bad_rules_are_refused(make, complaint):
    with pytest.raises(fm.InputError, match=complaint):
        fm.run({**PAPER, **SHORT}, update=make())


def test_a_search_says_that_it_has_no_update():
    keys = {"problem.cost": "paper-ridge", "solver.method": "auto", "solver.update": "adam"}
    with pytest.warns(UserWarning, match="solver.update.*no effect"):
        fm.run({**keys, **SHORT})
