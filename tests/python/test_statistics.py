"""summary.json against NumPy and SciPy."""

import freemessage as fm
import numpy as np
import pytest
from harness import DIABETES, PAPER, Output, read_exactly
from scipy import stats

LEVELS = {"min": 0, "q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95, "max": 1}


def assert_matches_numpy(output):
    chains = output.chains
    for config in output.summary["configurations"]:
        own = chains[chains.config == config["config"]]
        ok = own[own.objective.notna()]
        assert config["failure_rate"] == pytest.approx(1 - len(ok) / len(own))
        expected = {"mean": ok.objective.mean(), "deviation": ok.objective.std()}
        for name, level in LEVELS.items():
            expected[name] = np.quantile(ok.objective, level) if len(ok) else np.nan
        found = np.array([config["objective"][name] for name in expected], dtype=float)
        np.testing.assert_allclose(found, list(expected.values()), rtol=1e-12)
        for point in ("x", "xavg"):
            columns = ok[ok.status == "ok"].filter(regex=rf"^{point}\.")
            found = np.array([config[point]["mean"], config[point]["deviation"]], dtype=float)
            np.testing.assert_allclose(found, [columns.mean(), columns.std()], rtol=1e-10)


@pytest.mark.filterwarnings("ignore:.*failed")
@pytest.mark.parametrize("survivors", [0, 1, 4, 7])
def test_statistics_count_only_the_survivors(tmp_path, survivors):
    queries = 0

    def cost(x, noise):
        nonlocal queries
        queries += 1
        values = (x[:, 0] - noise.normal()) ** 2
        if queries == 3:
            values[4 * survivors :] = np.nan
        return values

    keys = {"problem.dimension": 2, "run.steps": 40, "run.replicates": 7}
    fm.run(keys, cost=cost, out=tmp_path)
    output = Output(tmp_path)
    assert (output.chains.status == "ok").sum() == survivors
    assert_matches_numpy(output)
    if survivors > 1:
        objectives = output.chains.objective.dropna()
        expected = stats.ttest_1samp(objectives, 0).confidence_interval()
        (config,) = output.summary["configurations"]
        assert config["scoring"]["interval_without"] == pytest.approx(expected)
        low, high = config["objective"]["interval"]
        assert low < expected.low and expected.high < high


def test_the_ranking_is_scipys_paired_test_over_all_pairs(cli):
    output = cli.run({**PAPER, "run.steps": 3000, "sweep.solver.alpha": [1e-4, 2e-4, 3e-4, 3.1e-4]})
    assert_matches_numpy(output)
    table = output.chains.pivot(index="replicate", columns="config", values="objective")
    ranking = output.summary["rankings"][0]
    assert ranking["winner"] == table.mean().idxmin()
    for entry in ranking["order"][1:]:
        test = stats.ttest_rel(table[entry["config"]], table[ranking["winner"]])
        assert entry["interval"] == pytest.approx(test.confidence_interval(1 - 0.05 / 6))
        assert (entry["verdict"] == "tie") == (test.pvalue > 0.05 / 6)


def test_traces_open_in_pandas_and_numpy_and_end_at_the_last_iterate(cli):
    output = cli.run({**PAPER, "run.steps": 999, "trace.points": 10, "trace.replicates": 3})
    traces = read_exactly(output.path / "traces.csv")
    assert np.loadtxt(output.path / "traces.csv", delimiter=",", skiprows=1).shape == (33, 12)
    assert list(traces[traces.step == 999]["x.6"]) == list(output.chains["x.6"][:3])


TRUTH = np.array([-0.4, -1, 1.7, 0.7, 2, -1.5, 1])


@pytest.mark.parametrize("steps", [100_000, 300_000])
@pytest.mark.parametrize("method", ["free-message", "sgd"])
def test_the_spread_across_seeds_is_the_solvers(cli, method, steps):
    output = cli.run({**PAPER, "risk.c": 0, "solver.method": method, "run.steps": steps})
    x = output.chains.filter(regex="^xavg").to_numpy()
    exact = ((x - TRUTH) ** 2).sum(1) / 8 + 0.05 * (x**2).sum(1)
    (config,) = output.summary["configurations"]
    assert 0.5 < config["objective"]["deviation"] / exact.std(ddof=1) < 2


def test_a_spread_that_is_scoring_noise_is_measured_and_marked(cli):
    study = {**PAPER, "risk.c": 0, "solver.method": "sgd", "run.steps": 300_000}
    output = cli.run({**study, "score.samples": 64})
    (config,) = output.summary["configurations"]
    assert config["scoring"]["dominates_spread"]
    assert 0.5 < config["scoring"]["spread"] / config["objective"]["deviation"] < 2
    assert "marked < is mostly scoring error" in output.process.stdout


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("samples", [16, 64, 1024])
def test_intervals_cover_the_objective_however_few_the_scoring_samples(cli, samples, p):
    # At x = 0 the cost is a multiple of a squared normal.
    cost = stats.chi2(1, scale=TRUTH @ TRUTH / 8)
    truth = cost.mean() + cost.expect(lambda f: (max(f - cost.mean(), 0) + 0.5) ** p) ** (1 / p)
    study = {**PAPER, "risk.p": p, "run.steps": 0, "run.replicates": 2, "score.samples": samples}
    configs = cli.run({**study, "sweep.score.seed": list(range(400))}).summary["configurations"]
    low, high = np.transpose([config["objective"]["interval"] for config in configs])
    assert np.mean((low <= truth) & (truth <= high)) >= 0.9
    if samples > 16:
        errors = np.array([config["scoring"]["error"] for config in configs])
        spread = np.std([config["objective"]["mean"] for config in configs])
        assert np.mean(errors**2) ** 0.5 == pytest.approx(spread, rel=0.2)


def test_a_small_scoring_sample_does_not_win(cli):
    study = {**PAPER, "run.steps": 0, "sweep.score.samples": [16, 65536]}
    ties = [
        cli.run({**study, "run.seed": seed}).summary["rankings"][0]["ties"] for seed in range(20)
    ]
    assert sum(map(len, ties)) >= 18


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "problem", [DIABETES, {"problem.cost": "paper-ridge"}], ids=["rows", "draws"]
)
def test_the_winner_among_equals_is_not_flattered(problem):
    study = {**problem, "solver.alpha": 5e-5, "run.steps": 300, "trace.points": 0}
    study |= {"score.audit": False, "run.precision": "f32"}
    # The truth needs a scoring error far below the luck of four seeds.
    fine = {} if problem is DIABETES else {"score.samples": 2**15}
    many = fm.run({**study, **fine, "run.replicates": 8192, "run.seed": 10**6}, threads=1)
    truth = many.objective.mean()
    winners = []
    for first in range(0, 200 * 50, 50):
        seeds = {"sweep": {"run.seed": list(range(first, first + 50))}}
        result = fm.run({**study, **seeds, "run.replicates": 4}, threads=1)
        winners.append(result.summary["rankings"][0]["rescored"])
    low, high = np.transpose([winner["interval"] for winner in winners])
    assert np.mean((low <= truth) & (truth <= high)) >= 0.9
    # The lowest of 50 means lies over two standard errors low.
    bias = np.mean([winner["mean"] for winner in winners]) - truth
    assert abs(bias) < 0.75 * many.objective.std() / 4**0.5


@pytest.mark.filterwarnings("ignore")
def test_halving_keeps_equal_configurations():
    study = {**DIABETES, "solver.alpha": 5e-5, "run.steps": 300, "run.replicates": 16}
    study |= {"run.halving": True, "trace.points": 0, "score.audit": False}
    kept = []
    for first in range(0, 40 * 30, 30):
        result = fm.run({**study, "sweep": {"run.seed": list(range(first, first + 30))}}, threads=1)
        # A chain that ends worse than its start rules out its configuration, halving or not.
        able = [config for config in result.summary["configurations"] if not config["regressed"]]
        kept += [config["dropped"] == 0 for config in able]
    assert len(kept) > 1000
    assert np.mean(kept) >= 0.95


@pytest.mark.filterwarnings("ignore")
def test_halving_keeps_the_true_best():
    sweep = {"solver.alpha": {"log": [1e-4, 1], "count": 32}}
    study = {**DIABETES, "solver.method": "message", "run.steps": 300, "sweep": sweep}
    study |= {"trace.points": 0, "score.audit": False}
    best = fm.run({**study, "run.replicates": 1024, "run.seed": 10**6}, threads=1).best
    kept = 0
    for seed in range(100):
        halved = {**study, "run.replicates": 32, "run.halving": True, "run.seed": seed}
        kept += fm.run(halved, threads=1).summary["configurations"][best]["dropped"] == 0
    assert kept >= 95
