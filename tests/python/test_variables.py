"""Named variables, swept keywords and warm starts."""

import pickle
import sys

import freemessage as fm
import numpy as np
import pytest
from harness import PAPER

pytestmark = pytest.mark.filterwarnings("ignore:.*not converged")
KINDS = {"a": 1.0, "b": 0.0, None: 2.0}
SPACE = {
    "rate": fm.Real(1e-6, 1, log=True),
    "depth": fm.Integer(1, 8),
    "kind": fm.Choice(list(KINDS)),
    "trees": fm.Integer(1, 1000, log=True),
    "w": np.zeros(2),
}
TABLES = """
[[variable]]
name = "rate"
lower = 1e-6
upper = 1
log = true
[[variable]]
name = "kind"
choices = ["a", "b", "c"]
[[variable]]
name = "depth"
lower = 1
upper = 8
integer = true
start = 7
"""
PROGRAM = """import math, sys
for line in sys.stdin:
    _, rate, kind, depth = line.split()
    print((math.log10(float(rate)) + 4) ** 2 + (kind != "b") + (int(depth) - 3) ** 2, flush=True)
"""


def tuning(p):
    assert (type(p["rate"]), type(p["depth"]), type(p["trees"])) == (float, int, int)
    assert 1e-6 <= p["rate"] <= 1
    assert 1 <= p["trees"] <= 1000
    rest = (p["depth"] - 3) ** 2 + KINDS[p["kind"]] + np.sum((p["w"] - 1) ** 2)
    return (np.log10(p["rate"]) + 4) ** 2 + np.log(p["trees"] / 100) ** 2 + rest


def test_the_cost_the_result_and_the_files_have_the_users_units(tmp_path):
    seen = []
    found = fm.minimize(tuning, SPACE, evaluations=1500, out=tmp_path / "out", callback=seen.append)
    assert (found.x["depth"], found.x["kind"]) == (3, "b")
    assert [found.x["rate"], found.x["trees"]] == pytest.approx([1e-4, 100], rel=0.1)
    assert found.fun == tuning(found.x)
    assert tuning(seen[-1]) < 1
    for result in (
        found.result,
        fm.load(tmp_path / "out"),
        pickle.loads(pickle.dumps(found)).result,
    ):
        (row,) = result.to_dataframe().to_dict("records")
        assert (row["xavg.rate"], row["xavg.kind"]) == (found.x["rate"], "b")
        assert result.unpack(result.xavg[0])["trees"] == found.x["trees"]
    calls = found.result.to_dataframe("evaluations")
    assert calls["x.rate"][0] == pytest.approx(1e-3)
    assert set(calls["x.depth"]) <= set(range(1, 9))


def test_an_interrupted_run_pays_for_no_call_twice(tmp_path):
    calls = []

    def cost(p):
        calls.append(p)
        if len(calls) == 60:
            raise KeyboardInterrupt
        return tuning(p)

    keys = {"solver.start": SPACE, "solver.method": "auto", "run.calls": 200}
    study = fm.Study(keys, cost=cost)
    with pytest.raises(KeyboardInterrupt):
        fm.run(study, out=tmp_path / "out")
    resumed, whole = fm.resume(tmp_path / "out", study), fm.run(keys, cost=tuning)
    np.testing.assert_array_equal(resumed.xavg, whole.xavg)
    assert len(calls) == len(whole.to_dataframe("evaluations")) + 1


@pytest.mark.parametrize("mark", [fm.jit, lambda function: function], ids=["traced", "vectorised"])
def test_fast_costs_have_them_too(mark):
    @mark
    def cost(p, noise):
        miss = np.log(p["rate"] / 1e-4) + 0.1 * noise.normal()
        return miss**2 + (p["size"] - 64) ** 2 / 100 + (p["depth"] - 3) ** 2

    space = {"rate": SPACE["rate"], "size": fm.Choice([16, 64, 32]), "depth": SPACE["depth"]}
    found = fm.minimize(cost, space, evaluations=4000, replicates=3).x
    assert found == {"rate": pytest.approx(1e-4, rel=0.1), "size": 64, "depth": 3}


def test_a_program_gets_them_through_keys(cli):
    (cli.directory / "cost.py").write_text(PROGRAM)
    keys = {"problem.command": [sys.executable, "cost.py"], "solver.method": "auto"}
    study = cli.study({**keys, "run.calls": 400})
    study.write_text(study.read_text() + TABLES)
    output = cli.run(study)
    (row,) = output.chains.to_dict("records")
    assert [row["xavg.kind"], row["xavg.depth"]] == ["b", 3]
    assert row["xavg.rate"] == pytest.approx(1e-4, rel=0.01)
    assert ",a,7," in (output.path / "evaluations.csv").read_text().splitlines()[1]


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"log": True, "lower": 0, "upper": 1}, "above 0"),
        ({"lower": 2, "upper": 1}, "leaves no number"),
        ({"integer": True, "lower": 0.2, "upper": 0.8}, "no whole number"),
        ({"choices": ["a b"]}, "no space"),
        ({"choices": ["a", "a"]}, "different"),
        ({"choices": ["a"], "log": True}, "beside log"),
        ({"choices": ["a"], "start": "b"}, "one of a"),
        ({"upper": 1, "start": 2}, "a number from"),
    ],
)
def test_bad_tables_are_refused(table, complaint, cli):
    keys = {f"variable.v.{key}": value for key, value in table.items()}
    assert complaint in cli.run({"problem.command": ["cat"], **keys}, expect=2).process.stderr


@pytest.mark.parametrize(
    "make",
    [
        lambda: fm.Real(1, 0),
        lambda: fm.Real(0, 1, log=True),
        lambda: fm.Real(0, 1, start=2),
        lambda: fm.Integer(0.5, 3),
        lambda: fm.Choice([]),
        lambda: fm.Choice("abc"),
        lambda: fm.Choice([1, 2], start=3),
    ],
)
def test_bad_variables_are_refused(make):
    with pytest.raises(fm.InputError):
        make()


@pytest.mark.parametrize("workers", [None, 2])
def test_a_plain_functions_keywords_can_be_swept(workers):
    def cost(x, target=0.0, copies=1):
        return sum([(x[0] - target) ** 2] * copies) + copies

    sweep = {"problem.parameters.target": [1, 2.5], "problem.parameters.copies": [1, 3]}
    keys = {"solver.start": [0.0], "solver.method": "auto", "run.calls": 200, "sweep": sweep}
    result = fm.run(keys, cost=cost, workers=workers)
    assert result.xavg[:, 0] == pytest.approx([1, 1, 2.5, 2.5], abs=1e-4)
    assert result.objective == pytest.approx([1, 3, 1, 3])
    with pytest.raises(fm.InputError, match="which has target, copies"):
        fm.run({**keys, "problem.parameters.other": 1}, cost=cost)


def test_a_warm_start_goes_on_with_its_variables():
    first = fm.minimize(tuning, SPACE, evaluations=60)
    second = fm.minimize(tuning, first, evaluations=600)
    assert second.fun < first.fun
    start = second.result.to_dataframe("evaluations").iloc[0]
    assert start["x.rate"] == pytest.approx(first.x["rate"], rel=1e-12)


def test_a_warm_start_gains_from_the_learned_frame():
    def gains(seed):
        turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(6, 6)))[0]

        def cost(x):
            return np.sum(np.abs(np.logspace(0, 2, 6) * (turn @ (x - 1))) ** 1.5)

        how = {"seed": seed}
        first = fm.minimize(cost, np.zeros(6), evaluations=300, **how)
        warm, cold = (fm.minimize(cost, x0, evaluations=100, **how) for x0 in (first, first.x))
        assert warm.fun <= first.fun
        return warm.fun < cold.fun

    assert sum(map(gains, range(7))) >= 6


def test_a_warm_start_never_ends_worse(cli):
    first = cli.run({**PAPER, "run.steps": 50_000, "run.replicates": 3})
    wild = {**PAPER, "solver.alpha": 0.02, "run.steps": 300, "run.replicates": 8}
    warm = cli.run({**wild, "solver.start": first.path.name})
    start = warm.summary["study"]["solver"]["start"]
    assert start == first.chains.sort_values("objective").filter(like="xavg").iloc[1].tolist()
    cold = cli.run({**wild, "solver.start": start}, expect=None)
    assert warm.chains.objective.max() <= first.chains.objective.median()
    assert cold.chains.objective.max() > first.chains.objective.median()
    in_python = fm.run({**wild, "solver.start": fm.load(first.path)})
    np.testing.assert_array_equal(in_python.objective, warm.chains.objective)


def test_a_result_in_other_variables_is_refused():
    first = fm.minimize(lambda p: p["a"] ** 2 + p["b"] ** 2, {"a": 1, "b": 2}, evaluations=50)
    with pytest.raises(fm.InputError, match="a result in a, b"):
        fm.run({"solver.start": first, "problem.layout": ["b", "a"]}, cost=lambda p: 0.0)


def test_a_survey_finds_the_choice_that_the_start_gives_no_hint_of():
    def cost(p):
        """The best choice is the worst one in the middle of the box."""
        rate = np.log10(p["rate"])
        return {0: 1 + (rate + 3) ** 2, 1: 2 + abs(rate), 2: 3 * (rate + 5.3) ** 2}[p["kind"]]

    space = {"rate": SPACE["rate"], "kind": fm.Choice(range(3)), "idle": fm.Real(0, 1)}
    for seed in range(5):
        found = fm.minimize(cost, space, evaluations=70, seed=seed)
        assert (found.x["kind"], found.nfev <= 70) == (2, True)
        assert found.fun < 1e-4
    local = fm.minimize(cost, space, evaluations=70, options={"solver.without": ["survey"]})
    assert local.x["kind"] != 2


@pytest.mark.filterwarnings("ignore")
def test_a_survey_copes_with_noise_failures_and_a_space_that_it_exhausts():
    random = np.random.default_rng(0)

    def noisy(p):
        return np.nan if p["depth"] > 6 else tuning(p | rest) + 0.05 * random.normal()

    rest = {"trees": 100, "w": np.ones(2)}
    space = {name: SPACE[name] for name in ("rate", "depth", "kind")}
    assert tuning(fm.minimize(noisy, space, evaluations=150).x | rest) < 0.1
    space = {"kind": SPACE["kind"], "n": fm.Integer(0, 1)}
    found = fm.minimize(lambda p: KINDS[p["kind"]] - p["n"], space, evaluations=100)
    assert (found.x, found.success, found.nfev < 20) == ({"kind": "b", "n": 1}, True, True)


@pytest.mark.filterwarnings("ignore")
def test_a_survey_tries_each_whole_number_of_a_log_scale_once_however_unrelated_their_costs():
    costs, seen = np.random.default_rng(0).random(21), []

    def cost(p):
        seen.append(p["n"])
        return costs[p["n"]]

    found = fm.minimize(cost, {"n": fm.Integer(1, 20, log=True)}, evaluations=100)
    assert sorted(seen[:20]) == list(range(1, 21))
    assert found.fun == costs[1:].min() and found.nfev < 40


@pytest.mark.filterwarnings("ignore")
def test_a_survey_goes_on_from_a_saved_state_with_the_same_points():
    keys = {"solver.start": {name: SPACE[name] for name in ("rate", "depth")}}

    def points(reopen):
        solver = fm.AskTell({**keys, "solver.method": "auto", "run.calls": 60, "run.replicates": 1})
        asked = []
        while not solver.done:
            solver = reopen(solver)
            asked.append(x := solver.ask()[0])
            solver.tell(np.log(1e4 * x[:, 0]) ** 2 + (x[:, 1] - 3) ** 2)
        return np.concatenate(asked)

    reopened = points(lambda solver: pickle.loads(pickle.dumps(solver)))
    np.testing.assert_array_equal(reopened, points(lambda solver: solver))


def test_a_variables_table_finds_its_name_in_any_spelling_and_hints_at_a_slip():
    source = "struct Cost { double operator()(const auto& x, auto&) const { return x[0]; } };"
    study = {"problem.source": source, "problem.names": ["caf\u00e9", "depth"], "run.steps": 0}
    study |= {"run.replicates": 1, "solver.method": "auto", "score.audit": False}
    whole = {"lower": -5, "upper": 0, "integer": True}
    found = fm.run({**study, "variable": {"cafe\u0301": {"start": 2}, "depth": whole}})
    assert list(found.xavg[0]) == [2, -2]
    with pytest.raises(fm.InputError, match='did you mean "depth"'):
        fm.run({**study, "variable.dept.lower": 0})
