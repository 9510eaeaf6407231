import os
import pickle
import signal
import threading
import time
import traceback

import freemessage as fm
import joblib
import numpy as np
import pandas as pd
import pytest
from harness import DIABETES, EXAMPLES, PAPER, read_exactly
from scipy import optimize

SHORT = {"run.steps": 200, "run.replicates": 5}
FROM_MEMORY = {key: value for key, value in DIABETES.items() if key != "problem.data"} | SHORT


def bowl(x, noise, centre=1.0):
    return ((x - centre - noise.normal(x.shape[1])) ** 2).sum(axis=1)


def test_python_and_the_cli_give_the_same_bits(cli):
    keys = {**DIABETES, **SHORT, "sweep.risk.c": [0, 1]}
    output = cli.run(keys)
    frame = read_exactly(DIABETES["problem.data"])
    for result in (
        fm.run(cli.study(keys)),
        fm.load(output.path),
        fm.run({**FROM_MEMORY, "sweep": {"risk.c": np.arange(2)}}, data=frame),
    ):
        pd.testing.assert_frame_equal(result.to_dataframe(), output.chains, check_exact=True)
        assert np.array_equal(result.xavg, output.chains.filter(like="xavg."))


def test_any_array_gives_the_result_of_its_float64_copy():
    wide = np.random.default_rng(0).normal(size=(40, 8)) * 50
    keys = {**FROM_MEMORY, "problem.target": 3}
    table = wide[:, :4]
    for array in (table.astype(int), table.astype("f4"), wide[::-2, ::2], np.asfortranarray(table)):
        copy = np.array(array, dtype=np.float64, order="C")
        assert np.array_equal(fm.run(keys, data=array).x, fm.run(keys, data=copy).x)


def test_bad_data_is_refused_with_its_position():
    table = np.random.default_rng(0).normal(size=(6, 3))
    table[4, 1] = np.nan
    keys = {**FROM_MEMORY, "problem.target": 2}
    for data in (table, pd.DataFrame(table).astype("Float64"), np.ma.masked_invalid(table)):
        with pytest.raises(ValueError, match=r'row 4 \(from 0\): column 1 \("1"\).*NaN'):
            fm.run(keys, data=data)
    with pytest.raises(fm.InputError, match='column "z" holds complex'):
        fm.run(keys, data=pd.DataFrame({"z": [1j, 2], "2": [1, 2]}))


def test_errors_are_ordinary_exceptions():
    with pytest.raises(fm.InputError, match=r'did you mean "solver\.gamma"'):
        fm.Study({"solver": {"gama": 1}})
    with pytest.raises(fm.RunError, match="cannot create the directory"):
        fm.run({**PAPER, **SHORT}, out="/dev/null/out")
    with pytest.raises(TypeError, match="unknown option 'thread'"):
        fm.run(PAPER, thread=2)
    with pytest.raises(fm.InputError, match=r"one for each point.*shape \(\)"):
        fm.minimize(lambda x, noise: np.sum(noise.normal(2), axis=(0, 1)), [0])
    with pytest.warns(UserWarning, match="has no effect"):
        fm.run({**PAPER, **SHORT, "solver.modulus": 1})


def test_an_exception_in_the_cost_comes_back_with_its_traceback():
    def faulty(x, noise):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine") as caught:
        fm.minimize(faulty, [0])
    assert traceback.extract_tb(caught.tb)[-1].name == "faulty"


@pytest.mark.parametrize("bounds", [[(None, 1.5), (0, None)], optimize.Bounds([-9, 0], [1.5, 9])])
def test_minimize_feels_like_scipys(bounds):
    found = fm.minimize(bowl, [0, 0], args=(2.0,), bounds=bounds, c=0, evaluations=15000)
    assert found.success
    assert found.x == pytest.approx([1.5, 2], abs=0.06)
    low, high = found.result.summary["configurations"][0]["objective"]["interval"]
    assert low < found.fun < high and low < 2.25 < high < low + 0.6
    assert 14000 < found.nfev <= 15000


def test_a_cost_may_be_cpp_source_or_a_built_ins_name():
    source = (EXAMPLES / "own-cost/ridge.hpp").read_text()
    for cost in (source, "paper-ridge"):
        found = fm.minimize(cost, np.zeros(7), options={"risk.eta": 0.5})
        assert found.x[6] == pytest.approx(0.8027, abs=0.02)


def test_ask_and_tell_take_the_steps_of_a_python_cost():
    keys = {"problem.dimension": 2, **SHORT}
    solver = fm.AskTell(keys)
    with pytest.raises(ValueError, match="expected 20 costs"):
        solver.tell([1, 2])
    while not solver.done:
        x, seeds = solver.ask()
        solver.tell(bowl(x, fm.Noise(seeds)))
    assert np.array_equal(solver.result().x, fm.run(keys, cost=bowl).x)


def test_noise_depends_on_each_rows_seed_alone():
    first, second = fm.Noise(np.arange(40)), fm.Noise([33, 2])
    for draw, size in [("normal", (2, 3)), ("uniform", ()), ("exponential", 5)]:
        assert np.array_equal(getattr(first, draw)(size)[[33, 2]], getattr(second, draw)(size))
    assert not np.array_equal(first.normal(), first.normal())
    assert set(first.integers(3, 10).flat) == {0, 1, 2}


def test_studies_and_results_pickle_so_that_joblib_can_spread_shards():
    study = fm.Study(FROM_MEMORY, data=pd.read_csv(DIABETES["problem.data"]))
    jobs = (joblib.delayed(fm.run)(study, shard=(i, 3)) for i in range(3))
    merged = pickle.loads(pickle.dumps(fm.merge(joblib.Parallel(n_jobs=2)(jobs))))
    assert np.array_equal(merged.objective, fm.run(study).objective)


def test_pickles_of_format_1_open():
    fixtures = EXAMPLES.parent / "tests/fixtures/format-1"
    study, result = pickle.loads((fixtures / "python.pickle").read_bytes())
    # Its schedule is automatic, so a later release may take other steps.
    again = fm.run(study)
    assert result.summary["version"] == "1.0.0"
    assert again.summary["problems"] == result.summary["problems"]
    assert again.summary["evaluations"] == result.summary["evaluations"] == 400
    assert again.x.shape == result.x.shape
    assert np.isfinite(result.x).all()


def test_other_threads_run_and_ctrl_c_leaves_a_checkpoint(tmp_path):
    def interrupt():
        while not (tmp_path / "checkpoint.bin").exists():
            time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGINT)

    keys = {**PAPER, "run.steps": 1_000_000}
    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        fm.run(keys, out=tmp_path)
    assert not (tmp_path / "summary.json").exists()
    assert fm.resume(tmp_path).xavg[:, 6].mean() == pytest.approx(0.8027, abs=0.002)


def test_there_is_a_progress_bar(capsys):
    def slow(x, noise):
        time.sleep(0.01)
        return bowl(x, noise)

    fm.minimize(slow, [0], evaluations=100, progress=True)
    assert "evaluations/s" in capsys.readouterr().err


def test_results_plot_and_show_in_notebooks():
    result = fm.run({**PAPER, **SHORT, "sweep.risk.c": [0, 1]})
    median = result.traces().query("config == 0").groupby("step").objective.median()
    lowest = result.traces().query("config == 0").objective.min()
    assert result.plot().lines[0].get_ydata() == pytest.approx(median - lowest)
    assert len(result.plot("paths").lines) == 7
    assert len(result.plot("spread").patches) == len(result.plot("frontier").lines) == 2
    assert result._repr_html_().count("<tr>") == 3
