"""Functions of one point, SciPy's conventions, and what is kept when a run is cut short."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import freemessage as fm
import numpy as np
import pytest
from harness import EXAMPLES, ROOT
from scipy import optimize


def noisy(x, rng):
    return float(np.sum((x - rng.normal(2, 0.5, len(x))) ** 2))


def smooth(x):
    return (x[0] - 1) ** 2 + 3 * (x[1] - 2) ** 2


def bowl(x, noise):
    return ((x - 2 - noise.normal(x.shape[1])) ** 2).sum(axis=1)


@pytest.mark.parametrize("budget", [60, 333, 4000])
@pytest.mark.parametrize("more", [{}, {"replicates": 2}, {"integrality": [1, 0]}])
def test_the_budget_and_the_count_cover_every_call(budget, more):
    for spread in (0, 1):
        calls = []

        def cost(x, rng, calls=calls, spread=spread):
            calls.append(x)
            return smooth(x + spread * rng.normal(size=2))

        found = fm.minimize(cost, [5, 5], evaluations=budget, vectorized=False, **more)
        has_stopped_early = spread == 0 and found.success and found.fun < 1e-12
        assert found.nfev == len(calls) <= budget
        assert found.nfev > 0.5 * budget or has_stopped_early
        assert len(found.result.x) == more.get("replicates", 1)


def test_a_generator_replays_and_a_functions_own_does_no_harm():
    found = fm.minimize(noisy, [0, 0], vectorized=False, evaluations=6000)
    assert found.success and found.x == pytest.approx([2, 2], abs=0.1)

    def spawning(x, scale, *, rng):
        return scale * noisy(x, rng.spawn(2)[1])

    assert (
        "replay"
        not in fm.minimize(spawning, [0], args=(3,), vectorized=False, evaluations=2000).message
    )
    own = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="replay"):
        assert fm.minimize(lambda x: noisy(x, own), [0, 0]).x == pytest.approx([2, 2], abs=0.15)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_workers_change_no_bit():
    def solve(function, workers):
        return fm.minimize(function, [0, 0], vectorized=False, evaluations=600, workers=workers)

    alone = solve(noisy, None)
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(2) as processes:
        others = [solve(noisy, each) for each in (threads, processes, map)]
    for found in [*others, solve(lambda x, rng: noisy(x, rng), 2)]:
        assert (found.x.tolist(), found.fun, found.nfev) == (
            alone.x.tolist(),
            alone.fun,
            alone.nfev,
        )
    with pytest.raises(ZeroDivisionError):
        solve(lambda x: 1 / 0, 2)
    with pytest.raises(fm.RunError, match="a worker died"):
        solve(lambda x: os._exit(1), 2)
    assert multiprocessing.active_children() == []


@pytest.mark.parametrize("function", [noisy, lambda x, rng: x[0] ** 2 + x[1] ** 2 + rng.random()])
def test_a_scalar_function_that_is_passed_as_vectorised_is_told_so(function):
    with pytest.raises(fm.InputError, match="pass vectorized=False"):
        fm.minimize(function, [0, 0], vectorized=True)


@pytest.mark.parametrize(
    "constraints",
    [
        (),
        optimize.LinearConstraint([[1, 1]], ub=2),
        [{"type": "eq", "fun": lambda x, total: x.sum() - total, "args": (1,)}],
        {"type": "ineq", "fun": lambda x: 1 - x @ x},
        optimize.NonlinearConstraint(lambda x: [np.exp(x[1]), x[0]], [0, -5], [3, 0.5]),
    ],
    ids=["none", "linear", "equality", "disc", "two values"],
)
def test_it_is_a_method_for_scipy_and_agrees_with_slsqp(constraints):
    problem = {"x0": [0, 0], "bounds": [(-3, 3), (None, 1.8)], "constraints": constraints}
    expected = optimize.minimize(smooth, **problem, method="SLSQP")
    found = optimize.minimize(smooth, **problem, method=fm.minimize, options={"maxfev": 10_000})
    assert found.success, found.message
    assert found["x"] == pytest.approx(expected.x, abs=0.01)


@pytest.mark.parametrize("start", [[7, 7], [4, 9.5], [11, 5.2], [-3, 0]])
def test_a_maximum_in_whole_numbers(start):
    found = fm.minimize(
        lambda x: 5 - smooth(x - 0.3),
        start,
        maximize=True,
        integrality=[True, False],
        evaluations=3000,
    )
    assert found.x[0] == 1 and found.x[1] == pytest.approx(2.3, abs=0.01)
    assert found.fun == pytest.approx(4.91, abs=0.001)


def test_a_continuous_coordinate_suits_the_whole_one_and_not_its_relaxation():
    def cost(x):
        return 10 * (x[0] - 4.3) ** 2 + (x[1] - 2 * x[0]) ** 2

    found = fm.minimize(cost, [9, 3], integrality=[True, False], evaluations=3000)
    assert found.x == pytest.approx([4, 8], abs=0.001)


def test_callbacks_see_each_step_and_can_stop_the_run():
    seen = []
    found = fm.minimize(smooth, [5, 5], evaluations=1000, callback=seen.append)
    assert len(seen) == found.nit and np.array_equal(seen[-1], found.x)

    def enough(intermediate_result):
        if intermediate_result.nit == 150:
            raise StopIteration

    found = fm.minimize(smooth, [5, 5], callback=enough)
    assert (found.status, found.success, found.nit) == (99, False, 150)
    assert found.fun == pytest.approx(smooth(found.x)) and found.fun < 0.01


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("workers", [1, 2])
def test_a_timeout_returns_the_answer_so_far(workers):
    found = fm.minimize(
        lambda x: time.sleep(1e-3) or smooth(x), [5, 5], timeout=1.5, workers=workers
    )
    assert found.status == 2 and found.nfev < 3000
    assert smooth(found.x) < 0.1 * smooth([5, 5])


def test_a_timeout_ends_a_compiled_cost_too():
    found = fm.minimize("paper-ridge", np.zeros(7), evaluations=10**11, timeout=0.5, c=0)
    assert found.status == 2 and found.x[6] == pytest.approx(0.714, abs=0.3) and found.fun > 0


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_carries_the_answer_so_far(kind):
    calls = 0

    def fragile(x):
        nonlocal calls
        if (calls := calls + 1) == 900:
            return 1 / 0 if kind is ZeroDivisionError else signal.raise_signal(signal.SIGINT)
        return smooth(x)

    with pytest.raises(kind) as caught:
        fm.minimize(fragile, [5, 5])
    assert caught.value.result.x == pytest.approx([1, 2], abs=0.05)
    assert caught.value.result.nfev == 900
    assert caught.value.result.result.status.tolist() == ["unfinished"]


ASKED = {"problem.dimension": 2, "solver.method": "auto", "run.steps": 20, "run.replicates": 2}
ASKED |= {"sweep.run.sampling": ["even", "independent"], "trace.points": 2}


def finish(solver):
    while not solver.done:
        x, seeds = solver.ask()
        solver.tell(bowl(x, fm.Noise(seeds)))
    return solver.result()


def test_ask_and_tell_survive_a_pickle_at_every_turn():
    solver = fm.AskTell(ASKED)
    assert solver.result().xavg[0].tolist() == [0, 0]
    while not solver.done:
        x, seeds = solver.ask()
        solver = pickle.loads(pickle.dumps(solver))
        assert np.array_equal(solver.ask()[0], x)
        assert "unfinished" in solver.result().finding
        solver.tell(bowl(x, fm.Noise(seeds)))
    restored = pickle.loads(pickle.dumps(solver)).result()
    assert restored.to_dataframe().equals(fm.run(ASKED, cost=bowl).to_dataframe())


def test_a_stored_ask_and_tell_goes_on():
    solver = pickle.loads((ROOT / "tests/fixtures/format-2/ask-tell.pickle").read_bytes())
    assert solver.result().summary["evaluations"] == 168
    assert finish(solver).status.tolist() == ["ok"] * 4


def test_a_stored_ask_and_tell_accepts_the_costs_of_its_standing_query():
    solver = pickle.loads((ROOT / "tests/fixtures/format-2/ask-tell.pickle").read_bytes())
    solver.tell(np.zeros(4 * 6))  # four chains, with 2d + 2 points each
    assert finish(solver).status.tolist() == ["ok"] * 4


def test_todays_stored_ask_and_tell_goes_on_with_its_record():
    solver = pickle.loads((ROOT / "tests/fixtures/format-3/ask-tell.pickle").read_bytes())
    told = solver.result().to_dataframe("evaluations")
    result = finish(solver)
    assert result.status.tolist() == ["ok"] * 4
    assert len(told) == 105 == len(result.to_dataframe("evaluations").merge(told))


def test_another_function_is_refused_but_a_counter_does_not_make_it_another(tmp_path):
    def study(centre, log, revision=None):
        def cost(x, noise):
            log.append(1)
            if len(log) == 10:
                raise OSError
            return bowl(x - centre, noise)

        return fm.Study(
            {**ASKED, **({"problem.revision": revision} if revision else {})}, cost=cost
        )

    log = []
    with pytest.raises(OSError):
        fm.run(study(1.0, log), out=tmp_path)
    for other in (study(2.0, log), study(np.ones(2), log), fm.Study(ASKED, cost=bowl)):
        with pytest.raises(fm.InputError, match="the cost function changed"):
            fm.resume(tmp_path, other)
    assert np.array_equal(fm.resume(tmp_path, study(1.0, log)).x, fm.run(study(1.0, log)).x)

    with pytest.raises(fm.InputError, match="differ in the cost function"):
        fm.merge(fm.run(study(float(i), log), shard=(i, 2)) for i in range(2))
    assert len(fm.merge(fm.run(study(i, log, "same"), shard=(i, 2)) for i in range(2)).x) == 4


def test_a_forked_process_can_use_threads():
    keys = {"problem.cost": "paper-ridge", "run.steps": 100}
    code = f"""import freemessage as fm, os
first = fm.run({keys}, threads=2).x
if os.fork() == 0:
    raise SystemExit(int((fm.run({keys}, threads=2).x != first).any()))
raise SystemExit(os.wait()[1])"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)


def test_the_simpy_example_agrees_with_lindleys_recursion():
    printed = subprocess.check_output([sys.executable, EXAMPLES / "simpy/clinic.py"], text=True)
    visits = np.random.default_rng(0).lognormal(2.5, 0.5, (4, 50_000))

    def phi(gaps):
        wait, total = 0, 0
        for gap, visit in zip(gaps, visits, strict=False):
            wait = np.maximum(0, wait + visit - gap)
            total += wait
        cost = total + 2 * (sum(gaps) + wait + visits[-1])
        return cost.mean() + 0.5 * np.sqrt(np.mean(np.maximum(0, cost - cost.mean()) ** 2))

    best = optimize.minimize(phi, [10, 10, 10], method="Nelder-Mead").fun
    assert phi(np.array(printed.split()[:3], dtype=float)) < 1.002 * best
