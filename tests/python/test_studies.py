"""After a run, and during one: extend, compare, what matters in a sweep, and progress."""

import freemessage as fm
import numpy as np
import pandas as pd
import pytest
from harness import PAPER, Output
from scipy import stats

BASE = {**PAPER, "run.steps": 3000, "run.replicates": 6, "score.audit": False}
AUTO = {"problem.cost": "paper-ridge", "solver.method": "auto", "run.evaluations": 3000}
FORMULA = """template <class Real> struct Cost {
  static constexpr int dimension = 1;
  Real a = 0, b = 0, c = 0, idle = 0, ishigami = 0, luck = 0;
  FM_PARAMETERS(a, b, c, idle, ishigami, luck)
  FM_DEVICE Real operator()(const auto& x, auto&) const {
    const Real wavy = fm::sin(a) * (1 + 0.1 * c * c * c * c) + 7 * fm::sin(b) * fm::sin(b);
    return ishigami * wavy + (1 - ishigami) * (3 * a + 2 * b + c) + luck * x[0];
  }
};"""


def assert_same_chains(first, second):
    pd.testing.assert_frame_equal(first.to_dataframe(), second.to_dataframe(), check_exact=True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("keys", [BASE, {**AUTO, "run.replicates": 6}], ids=["paper", "auto"])
def test_an_extended_study_is_the_whole_one(keys, tmp_path):
    fm.run({**keys, "sweep": {"risk.c": [0, 1]}}, out=tmp_path / "out")
    more = fm.extend(tmp_path / "out", {"run.replicates": 20})
    assert_same_chains(more, fm.run({**keys, "run.replicates": 20, "sweep": {"risk.c": [0, 1]}}))
    fm.extend(tmp_path / "out", {"sweep": {"risk.c": [0.5]}})
    whole = fm.run({**keys, "run.replicates": 20, "sweep": {"risk.c": [0, 1, 0.5]}})
    assert_same_chains(fm.load(tmp_path / "out"), whole)


@pytest.mark.filterwarnings("ignore")
def test_only_the_new_chains_are_paid_for(tmp_path):
    calls = []

    def cost(x, rng):
        calls.append(x)
        return (x[0] - rng.normal()) ** 2

    keys = {"solver.start": [2.0], "solver.alpha": 1e-4, "run.steps": 200, "score.samples": 16}
    study = fm.Study({**keys, "run.replicates": 6, "score.audit": False}, cost=cost)
    fm.run(study, out=tmp_path / "out")
    calls.clear()
    assert len(fm.extend(tmp_path / "out", {"run.replicates": 8}, study).x) == 8
    assert 2 * 800 <= len(calls) < 3 * 800


@pytest.mark.parametrize("changes", [{"run.replicates": 2}, {"run.steps": 5}, {"risk.c": 3}])
def test_an_extension_that_would_lose_chains_changes_nothing(changes, tmp_path):
    first = fm.run(BASE, out=tmp_path / "out")
    with pytest.raises(fm.InputError, match="would be lost"):
        fm.extend(tmp_path / "out", changes)
    assert_same_chains(fm.load(tmp_path / "out"), first)
    assert (tmp_path / "out/chains.csv").exists()


def test_the_commands_notice_an_edited_study_and_extend_to_it(cli):
    study = cli.study(BASE)
    output = cli.run(study)
    study.write_text(study.read_text().replace("replicates = 6", "replicates = 9"))
    assert "changed in run.replicates" in cli("resume", output.path).stderr
    cli("extend", output.path, "--set", "sweep.solver.batch=[2]", "--out", "more")
    whole = cli.run({**BASE, "run.replicates": 9, "sweep.solver.batch": [1, 2]})
    assert Output(cli.directory / "more").csv == whole.csv
    assert len(output.chains) == 6
    assert "comparison" in cli("compare", output.path, whole.path).stdout


@pytest.mark.parametrize("seed", [0, 1])
def test_a_comparison_is_paired_just_where_seeds_are_shared(seed):
    keys = {**BASE, "run.replicates": 24, "score.seed": 5}
    first = fm.run({**keys, "run.seed": 0})
    second = fm.run({**keys, "run.seed": seed, "solver.alpha": 1e-3})
    (row,) = fm.compare(first, second).to_dataframe().itertuples()
    test = (
        stats.ttest_ind(second.objective, first.objective, equal_var=False)
        if seed
        else stats.ttest_rel(second.objective, first.objective)
    )
    assert row.pairs == (0 if seed else 24)
    assert row.difference == pytest.approx(second.objective.mean() - first.objective.mean())
    low, high = test.confidence_interval()
    assert row.low <= low + 1e-12
    assert row.high >= high - 1e-12
    assert row.high - row.low < 1.5 * (high - low)


def test_results_of_different_objectives_get_no_winner():
    rows = fm.compare(fm.run(BASE), fm.run({**BASE, "risk.c": 0})).to_dataframe()
    assert list(rows.verdict) == ["different objectives"]


def shares(sweep, replicates=1, **parameters):
    keys = {"problem.source": FORMULA, "run.steps": 0, "run.replicates": replicates}
    keys |= {"score.samples": 2, "score.audit": False, "solver.start_spread": 1, "sweep": sweep}
    keys |= {f"problem.parameters.{name}": value for name, value in parameters.items()}
    rows = fm.run(keys).to_dataframe("importance")
    return dict(zip(rows.key.str.replace("problem.parameters.", ""), rows.share, strict=True))


def design(kind, half_width, points):
    names = [f"problem.parameters.{name}" for name in ("a", "b", "c", "idle")]
    if kind == "grid":
        middles = half_width * ((2 * np.arange(points) + 1) / points - 1)
        return dict.fromkeys(names[:3], middles) | {names[3]: [0, 1]}
    ends = {"linear": [-half_width, half_width]}
    return {kind: {"count": 1500, **dict.fromkeys(names, ends)}}


@pytest.mark.parametrize("kind", ["grid", "random", "latin"])
def test_shares_on_ishigamis_function(kind):
    of_a, of_b = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8
    of_both = 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    expected = np.array([of_a, of_b, 0, of_both]) / (of_a + of_b + of_both)
    found = shares(design(kind, np.pi, 20), ishigami=1)
    assert [found[key] for key in ("a", "b", "c", "a × c")] == pytest.approx(expected, abs=0.02)
    assert sum(share for key, share in found.items() if "idle" in key) < 0.002


@pytest.mark.parametrize("kind", ["grid", "random"])
def test_shares_on_an_additive_function_beside_the_seeds(kind):
    of_one = (1 - (kind == "grid") / 5**2) / 3
    found = shares(design(kind, 1, 5), luck=0)
    assert [found[key] for key in "abc"] == pytest.approx(np.array([9, 4, 1]) / 14, abs=0.01)
    assert found["idle"] < 1e-6
    found = shares(design(kind, 1, 5), replicates=200 if kind == "grid" else 64, luck=1)
    assert found["seed noise"] == pytest.approx(1 / (1 + 14 * of_one), abs=0.06)
    assert sum(found.values()) == pytest.approx(1)


def test_a_run_can_be_watched_loaded_and_reported_while_it_runs(cli):
    out, seen, loaded = cli.directory / "out", [], []

    def look(progress):
        seen.append(progress)
        if not loaded and 0.3 < progress.fraction < 1:
            loaded.append(fm.load(out))
            cli("report", out)
            loaded.append((out / "report.html").read_text())

    keys = {**BASE, "run.steps": 3_000_000, "run.replicates": 8}
    result = fm.run(keys, out=out, progress=look, checkpoint_seconds=0, threads=1)
    assert set(loaded[0].status) == {"unfinished"}
    assert np.isfinite(loaded[0].xavg).all()
    assert "unfinished" in loaded[1]
    assert [each.fraction for each in seen] == sorted(each.fraction for each in seen)
    assert seen[-1].fraction == 1
    objectives = [each.objective for each in seen if np.isfinite(each.objective)]
    assert objectives[-1] == pytest.approx(result.objective[0], rel=0.2)
