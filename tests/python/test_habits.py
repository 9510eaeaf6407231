"""Calls as SciPy's users write them, none of which may go wrong in silence."""

import argparse
import dataclasses
import datetime
import pickle
import shutil
import unicodedata
from fractions import Fraction
from types import SimpleNamespace

import freemessage as fm
import numpy as np
import pandas as pd
import pytest
from harness import PAPER, ROOT, SHORT, Output, read_exactly
from scipy import interpolate, optimize, sparse, stats

BRIEF = {"evaluations": 1500, "c": 0}


def bowl(x):
    return float((x - 3) @ (x - 3))


def plain(x, noise):
    return np.sum((x - 3) ** 2)


class Model:
    centre = 3

    @fm.jit
    def cost(self, x, noise):
        return np.sum((x - self.centre) ** 2)


def rows(x):
    return np.sum((x - 3) ** 2, axis=-1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("cost", "more"),
    [
        (lambda x, flag=False: rows(x) + (rows(x + 3) if flag else 0), {}),
        (lambda x, flag=None: rows(x) + (rows(x + 3) if flag else 0), {}),
        (lambda x, scale=2.0: scale * (x[0] - 3) ** 2, {}),
        (lambda x, noise=0.5: noise * bowl(x), {}),
        (lambda x, weights=None: bowl(x) * (1 if weights is None else weights[0]), {}),
        (lambda x, unused=0: (x[:, 0] - 3) ** 2, {}),
        (lambda x, w=None: rows(x + 0.01 * w.normal(1)), {}),
        (lambda x, *rest: rows(x), {}),
        (lambda x, rng: np.abs(x[0] - 3 + 0.01 * rng.normal()), {}),
        (lambda x, rng: (x.mean() - 3 + 0.01 * rng.normal()) ** 2, {}),
        (rows, {"vectorized": True}),
        (lambda x, target, weight=1.0: weight * bowl(x - target[1]), {"args": np.array([5.0, 0])}),
        (lambda x, shift: bowl(x - shift), {"args": 0.0}),
        (lambda x, a, rng: bowl(a * x) + rng.normal(), {"args": (1.0,)}),
        (lambda x, a, noise: rows(a * x) + noise.normal(), {"args": (1.0,)}),
        (bowl, {"bounds": zip([0], [5], strict=True)}),
        (bowl, {"seed": None}),
        (bowl, {"seed": np.random.default_rng(1)}),
        (bowl, {"options": {"run": {"seed": 4}}, "maxiter": None}),
        (Model().cost, {}),
        (pickle.loads(pickle.dumps(fm.jit(plain))), {}),
    ],
)
def test_ordinary_calls_find_the_minimum(cost, more):
    assert fm.minimize(cost, [1.0], **BRIEF, **more).x == pytest.approx([3], abs=0.02)


def test_rows_that_depend_on_each_other_are_refused():
    with pytest.raises(fm.InputError, match="changes with the other rows"):
        fm.minimize(lambda x, noise: x[:, 0] ** 2 + x.mean(), [1.0], **BRIEF)
    with pytest.raises(fm.InputError, match="pass vectorized=False"):
        fm.minimize(lambda x, rng: x[0] ** 2 + rng.normal(), [1.0], vectorized=True, **BRIEF)


@pytest.mark.filterwarnings("ignore")
def test_a_run_whose_first_guess_was_wrong_is_written_and_resumed(tmp_path):
    keys = {"solver.start": [1.0], "solver.method": "auto", "run.calls": 300}
    study = fm.Study(keys, cost=lambda x, rng: bowl(x) + rng.normal())
    first = fm.run(study, out=tmp_path / "out")
    assert first.xavg[0] == pytest.approx([3], abs=0.01)
    assert len(fm.extend(tmp_path / "out", {"run.replicates": 2}, study).x) == 2
    last = fm.extend(tmp_path / "out", {"run.replicates": 3}, study)
    assert (len(last.x), last.xavg[0, 0]) == (3, first.xavg[0, 0])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "drive",
    [
        lambda f, how: optimize.basinhopping(f, [0, 0], niter=2, minimizer_kwargs=how, seed=1),
        lambda f, how: optimize.dual_annealing(f, [(-5, 5)] * 2, maxiter=3, minimizer_kwargs=how),
        lambda f, how: optimize.shgo(f, [(-5, 5)] * 2, minimizer_kwargs=how),
    ],
    ids=["basinhopping", "dual_annealing", "shgo"],
)
def test_it_is_the_local_method_of_scipys_global_ones(drive):
    found = drive(bowl, {"method": fm.minimize, "options": {"maxfev": 200}})
    assert found.x == pytest.approx([3, 3], abs=1e-3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("maxiter", "maxfev"), [(5, 1000), (1000, 40), (None, 40), (5, None)])
def test_scipys_protocol(maxiter, maxfev):
    calls, seen = [], []
    found = optimize.minimize(
        lambda x: calls.append(x) or optimize.rosen(x),
        [-1, 2],
        method=fm.minimize,
        callback=lambda intermediate_result: seen.append(intermediate_result["fun"]),
        options={"maxiter": maxiter, "maxfev": maxfev, "of_another_method": 1},
    )
    assert found.nfev == len(calls) <= (maxfev or np.inf)
    assert 0 < len(seen) <= found.nit <= (maxiter or np.inf)
    assert isinstance(found, optimize.OptimizeResult)
    assert isinstance(found, fm.OptimizeResult)
    found.note = found["status"] = 7
    copy = pickle.loads(pickle.dumps(found))
    assert (copy["note"], copy.status, copy.get("jac"), "x" in copy) == (7, 7, None, True)
    assert dataclasses.replace(found, nit=0).nfev == vars(found)["nfev"]


def test_fun_is_a_name_for_the_cost():
    assert fm.minimize(fun=bowl, x0=[0.0], **BRIEF).x == pytest.approx([3])


@pytest.mark.parametrize(
    "more", [{"c": 2, "options": {"risk": {"c": 0.5}}}, {"options": {"run.calls": 300}}, {"tol": 1}]
)
def test_an_argument_without_effect_is_named(more):
    with pytest.warns(UserWarning, match="no effect"):
        fm.minimize(bowl, [0.0], **{**BRIEF, **more})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("budget", "start", "best"),
    [
        (lambda x: 1e4 - x[0] - 2 * max(x[0] - 2e3, 0), [0.0], 14000 / 3),
        # It is linear along every way that is tried at the start, and bends near the answer.
        (lambda x: 1e4 - x.sum() - 2 * max(x[0] - 8e3, 0), [0.0, 0.0], 26000 / 3),
    ],
)
def test_a_constraint_is_linear_only_while_it_proves_so(budget, start, best):
    found = fm.minimize(
        lambda x: -x[0],
        start,
        bounds=[(0, None)] * len(start),
        constraints={"type": "ineq", "fun": budget},
        evaluations=10_000,
    )
    assert found.x[0] == pytest.approx(best, rel=0.01)
    assert found.nfev <= 10_000


def test_an_equality_may_concern_a_fixed_variable():
    both = [{"type": "eq", "fun": f} for f in (lambda x: x.sum() - 1, lambda x: x[0] - 0.2)]
    bounds = [(0.2, 0.2), (0, 1), (0, 1)]
    found = fm.minimize(lambda x: x @ x, [1, 1, 1], bounds=bounds, constraints=both, **BRIEF)
    assert found.x == pytest.approx([0.2, 0.4, 0.4], abs=1e-3)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("more", "size"),
    [
        ({"bounds": optimize.Bounds(-1, 1, keep_feasible=True), "method": "adaptive"}, np.max),
        (
            {"constraints": optimize.NonlinearConstraint(np.linalg.norm, 0, 1, keep_feasible=True)},
            np.linalg.norm,
        ),
    ],
)
def test_keep_feasible_keeps_every_call_inside(more, size, vectorized):
    def cost(x):
        assert max(map(size, np.atleast_2d(x))) <= 1
        return rows(x)

    found = fm.minimize(cost, [0.1, 0.2], vectorized=vectorized, replicates=1, **BRIEF, **more)
    assert found.x == pytest.approx(np.ones(2) / size(np.ones(2)), abs=0.03)


class Slotted:
    __slots__ = ("k",)

    def __init__(self, k):
        self.k = k


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "hold",
    [
        lambda k: argparse.Namespace(k=k),
        lambda k: SimpleNamespace(k=k),
        lambda k: pd.DataFrame({"item": ["a"], "k": [k]}),
        lambda k: np.array([str(k)]),
        lambda k: sparse.csr_matrix([[k]]),
        lambda k: interpolate.interp1d([0, 1], [0, k]),
        lambda k: datetime.timedelta(k),
        lambda k: {k},
        stats.norm,
        Fraction,
        Slotted,
    ],
)
def test_shards_of_costs_that_hold_different_values_do_not_merge(hold):
    def shard(n, k):
        held = hold(k)
        keys = {"solver.start": [0.0], "solver.alpha": 0.1, **SHORT}
        return fm.run(keys, cost=lambda x: x[0] ** 2 + (held is None), shard=(n, 2))

    assert len(fm.merge([shard(0, 1), shard(1, 1)]).x) == 3
    with pytest.raises(fm.InputError, match="cost function"):
        fm.merge([shard(0, 1), shard(1, 5)])


def test_a_constraints_empty_name_is_called_empty():
    with pytest.raises(fm.InputError, match="name of constraint 0 is empty"):
        fm.Study({**PAPER, "constraint": [{"name": "", "weights": [1] * 7, "at_most": 1}]})


def ridge_on(data, **keys):
    usual = {"problem.cost": "ridge", "problem.target": "y", "solver.alpha": 1e-3, **SHORT}
    return fm.run({**usual, **keys}, data=data)


@pytest.mark.filterwarnings("ignore")
def test_names_are_composed_as_unicode_says():
    random = np.random.default_rng(0)
    codes = [*range(0xC0, 0x250), *range(0x1100, 0x1200), *range(0x1E00, 0x1FFF), 0x212B, 0xAC00]
    letters = [chr(code) for code in codes if unicodedata.category(chr(code))[0] == "L"]
    marks = [*map(chr, range(0x300, 0x34F)), "\u1161", "\u11a8", "\U0001d165"]
    names = [
        f"{n}_{random.choice(letters)}{''.join(random.choice(marks, random.integers(4)))}"
        for n in range(900)
    ]
    names = [unicodedata.normalize("NFD", name) if n % 2 else name for n, name in enumerate(names)]
    found = ridge_on(dict(zip([*names, "y"], random.normal(size=(901, 3)), strict=True))).names
    assert found == [unicodedata.normalize("NFC", name) for name in names]


@pytest.mark.filterwarnings("ignore")
def test_accents_and_truths_read_alike_from_a_file_and_a_frame(tmp_path):
    towns = ["Orl\u00e9ans", "Orle\u0301ans", "Lyon"] * 10
    frame = pd.DataFrame(
        {"cite\u0301": towns, "sold": np.arange(30) % 2 == 0, "y": np.sin(range(30))}
    )
    frame.to_csv(tmp_path / "table.csv", index=False)
    keys = {"problem.categories": ["cit\u00e9"]}
    first, second = (ridge_on(data, **keys) for data in (frame, tmp_path / "table.csv"))
    assert first.names == second.names == ["cit\u00e9=Lyon", "cit\u00e9=Orl\u00e9ans", "sold"]
    np.testing.assert_array_equal(first.x, second.x)
    keys = {"problem.cost": "logistic", "problem.target": "sold", "problem.positive": "False"}
    first, second = (ridge_on(data, **keys) for data in (frame, tmp_path / "table.csv"))
    np.testing.assert_array_equal(first.x, second.x)


def test_what_was_written_when_truths_were_text_still_runs(cli):
    """The fixture is 6d92ba9's, stopped halfway. `expected.csv` is that release's whole run."""
    shutil.copytree(ROOT / "tests/fixtures/format-2/truths", cli.directory, dirs_exist_ok=True)
    expected = read_exactly(cli.directory / "expected.csv").filter(regex="^x")
    assert "xavg.sold" not in expected
    cli("resume", "run")
    study = cli.directory / "study.toml"
    listed = cli.run(study, "--set", "solver.start=[0, 0]")
    for output in (Output(cli.directory / "run"), listed, cli.run(study, "--set=data.truths=text")):
        assert output.chains.filter(regex="^x").equals(expected)
    today = cli.run(study)
    assert "xavg.sold" in today.chains and "1 for True" in today.process.stderr


def test_truths_are_numbers_beside_a_decimal_comma_too(tmp_path):
    rows = "".join(f"{n % 2 == 0}\t{n},5\t{n % 3},25\n" for n in range(20))
    (tmp_path / "table.csv").write_text("sold\ta\ty\n" + rows)
    assert ridge_on(tmp_path / "table.csv").names == ["sold", "a"]
