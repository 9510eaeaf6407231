"""The risk measures and `maximize`, against closed forms and a conic solver's optima."""

import json

import freemessage as fm
import numpy as np
import pytest
from harness import DIABETES, EXAMPLES, PAPER
from scipy import special, stats
from test_black_boxes import QUIET, source

# With x = 0 the cost is normal, with mean 3 and deviation 2. Its best x depends on the measure.
NORMAL = {
    "problem.source": source("return (x[0] - 1) * (x[0] - 1) + 2 + (2 + x[0]) * noise.normal();", 1)
}
TAIL = stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1
MEASURES = {
    "deviation": ({"risk.c": 0.7}, lambda sd: 0.7 * sd),
    "cvar": ({"risk.c": 0.6, "risk.level": 0.9}, lambda sd: 0.6 * TAIL * sd),
    "entropic": ({"risk.theta": 0.4}, lambda sd: 0.2 * sd**2),
}


def cvar(costs, level):
    return min(t + np.mean(np.maximum(costs - t, 0)) / (1 - level) for t in costs)


@pytest.mark.parametrize("measure", MEASURES)
def test_a_normal_cost_scores_its_closed_form(cli, measure):
    keys, premium = MEASURES[measure]
    study = {**NORMAL, "risk.measure": measure, "risk.level": 0.9, **keys, "run.steps": 0}
    study |= {"solver.method": "auto", "run.replicates": 1}
    (config,) = cli.run({**study, "score.samples": 1 << 18}, *QUIET).summary["configurations"]
    assert config["objective"]["mean"] == pytest.approx(3 + premium(2), abs=2e-3)
    assert config["cost"]["var"] == pytest.approx(stats.norm.ppf(0.9, 3, 2), abs=0.02)
    assert config["cost"]["cvar"] == pytest.approx(3 + 2 * TAIL, abs=0.02)
    for samples in (32, 1024):
        sweep = {"score.samples": samples, "sweep.score.seed": list(range(200))}
        configs = cli.run({**study, **sweep}, *QUIET).summary["configurations"]
        low, high = np.transpose([config["objective"]["interval"] for config in configs])
        assert np.mean((low <= 3 + premium(2)) & (3 + premium(2) <= high)) >= 0.9


@pytest.mark.parametrize("measure", MEASURES)
def test_both_methods_find_a_normal_costs_optimum_in_either_precision(cli, measure):
    keys, premium = MEASURES[measure]
    grid = np.linspace(-1, 1, 2001)
    best = grid[np.argmin((grid - 1) ** 2 + premium(2 + grid))]
    sweep = {"sweep.solver.method": ["auto", "adaptive"], "sweep.run.precision": ["f64", "f32"]}
    output = cli.run(
        {**NORMAL, "risk.measure": measure, **keys, **sweep, "run.replicates": 16}, *QUIET
    )
    assert output.chains["xavg.0"].to_numpy() == pytest.approx(best, abs=0.03)
    assert "warning" not in output.process.stderr


@pytest.mark.parametrize("level", [0.01, 0.5, 0.9, 0.999])
def test_cvar_is_exact_over_rows_with_ties(level):
    random = np.random.default_rng(1)
    for losses in (random.lognormal(size=333), random.poisson(1, 333), np.full(9, 0.1)):
        study = {"problem.cost": "portfolio", "risk.measure": "cvar", "risk.level": level}
        result = fm.run({**study, "solver.method": "auto", "run.steps": 0}, data={"a": -losses})
        assert result.objective == pytest.approx(cvar(losses, level), rel=1e-6)
        cost = result.summary["configurations"][0]["cost"]
        assert cost["cvar"] == pytest.approx(cvar(losses, level))
        assert cost["var"] == pytest.approx(np.quantile(losses, level, method="inverted_cdf"))


@pytest.mark.parametrize("theta", [1e-12, 1, 1e6])
def test_entropic_risk_takes_any_exponent(theta):
    """It runs from the mean, whose best x is the targets' mean, to the worst case."""
    targets = 1e3 + np.array([0, 0.1, 0.2, 0.3, 4])
    study = {"problem": {"cost": "ridge", "target": "y"}, "solver.method": "auto"}
    study |= {"risk.measure": "entropic", "risk.theta": theta, "run.replicates": 8}
    result = fm.run(study, data={"one": np.ones(5), "y": targets})

    def phi(x):
        costs = (targets - x[:, None]) ** 2 / 2
        return costs.mean(1) if theta < 1e-6 else special.logsumexp(theta * costs, 1, 1 / 5) / theta

    assert result.objective == pytest.approx(phi(result.xavg[:, 0]))
    assert np.median(result.objective) < 1.01 * phi(1e3 + np.linspace(0, 4, 4001)).min()


@pytest.mark.parametrize("case", json.loads((EXAMPLES / "data/risk_optima.json").read_text()))
def test_auto_reaches_the_optima_on_data(case):
    study = {f"problem.{key}": case[key] for key in ("cost", "target", "sigma")} | case["keys"]
    study |= {"problem.standardize": True, "solver.method": "auto", "run.replicates": 16}
    result = fm.run(study, data=EXAMPLES / "data" / case["data"])
    gaps = (result.objective - case["phi_star"]) / (case["phi_start"] - case["phi_star"])
    assert gaps.min() > 0 and np.median(gaps) < 0.01


@pytest.mark.parametrize("method", ["free-message", "message", "sgd"])
def test_the_papers_methods_name_the_one_to_use(method):
    with pytest.raises(fm.InputError, match=r'use solver\.method = "auto"'):
        fm.run({**DIABETES, "risk.measure": "cvar", "solver.method": method})


@pytest.mark.parametrize("method", ["auto", "free-message", "adaptive", "message"])
def test_maximizing_a_gain_mirrors_minimizing_its_negation(cli, method):
    loss = "(x[0] - 1) * (x[0] - 1) + (2 + x[0]) * noise.exponential()"
    study = {"solver.method": method, "run.evaluations": 8000, "sweep.run.seed": [1, 2]}
    low = cli.run({**study, "problem.source": source(f"return {loss};", 1)}, "--backend", "cpu")
    gain = {"problem.source": source(f"return -({loss});", 1), "problem.maximize": True}
    high = cli.run({**study, **gain}, "--backend", "cpu")
    assert high.chains["xavg.0"].equals(low.chains["xavg.0"])
    assert high.chains.objective.equals(-low.chains.objective)
    traces = [np.loadtxt(run.path / "traces.csv", delimiter=",", skiprows=1) for run in (low, high)]
    assert np.array_equal(traces[0][:, 4], -traces[1][:, 4])
    assert high.summary["rankings"][0]["winner"] == low.summary["rankings"][0]["winner"]
    a, b = (run.summary["configurations"][0] for run in (low, high))
    assert b["objective"]["interval"] == [-end for end in reversed(a["objective"]["interval"])]
    assert (b["objective"]["max"], b["start_objective"]) == (
        -a["objective"]["min"],
        -a["start_objective"],
    )
    assert [b["cost"][key] for key in ("mean", "q01", "cvar")] == [
        -a["cost"][key] for key in ("mean", "q99", "cvar")
    ]


def test_every_result_has_var_and_cvar(cli):
    """At x = 0 the paper's cost is a multiple of a squared normal."""
    cost = stats.chi2(1, scale=11.79 / 8)
    output = cli.run({**PAPER, "run.steps": 0, "score.samples": 8192})
    found = output.summary["configurations"][0]["cost"]
    assert found["var"] == pytest.approx(cost.ppf(0.95), rel=0.05)
    assert found["cvar"] == pytest.approx(cost.expect(lb=cost.ppf(0.95)) / 0.05, rel=0.05)
