"""summary.json against NumPy and SciPy."""

import freemessage as fm
import numpy as np
import pytest
from harness import PAPER, Output, read_exactly
from scipy import stats

LEVELS = {"min": 0, "q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95, "max": 1}


def assert_matches_numpy(output):
    chains = output.chains
    for config in output.summary["configurations"]:
        own = chains[chains.config == config["config"]]
        ok = own[own.status == "ok"]
        assert config["failure_rate"] == pytest.approx(1 - len(ok) / len(own))
        expected = {"mean": ok.objective.mean(), "deviation": ok.objective.std()}
        for name, level in LEVELS.items():
            expected[name] = np.quantile(ok.objective, level) if len(ok) else np.nan
        found = np.array([config["objective"][name] for name in expected], dtype=float)
        np.testing.assert_allclose(found, list(expected.values()), rtol=1e-12)
        for point in ("x", "xavg"):
            columns = ok.filter(regex=rf"^{point}\.")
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
        assert output.summary["configurations"][0]["objective"]["interval"] == pytest.approx(
            expected
        )


def test_the_ranking_is_scipys_paired_test_over_all_pairs(cli):
    output = cli.run({**PAPER, "run.steps": 3000, "sweep.solver.alpha": [3e-4, 1e-3, 2e-3, 3e-3]})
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
