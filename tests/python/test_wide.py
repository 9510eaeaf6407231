"""`auto` with many variables: its answers, its verdict, and its bits in every layout."""

import contextlib
import pickle
import runpy
import shutil

import freemessage as fm
import numpy as np
import pytest
from freemessage._calls import Calls
from freemessage._run import carry_out
from harness import EXAMPLES, HAS_MPI, MPIRUN, ROOT, SHORT, device_log
from scipy import optimize, stats

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

D = 120
TARGET, WEIGHTS = np.cos(np.arange(D)), np.logspace(0, -1, D)
ONE = {"solver.method": "auto", "run.replicates": 1, "risk.c": 0, "score.audit": False}


def bowl(x):
    return (x - TARGET) ** 2 @ WEIGHTS


def gaps(found, objective, start, best):
    """Of every chain: 1 at the start, and 0 at the optimum."""
    values = np.array([objective(x) for x in found.result.xavg])
    return (values - best) / (objective(start) - best)


def solve(cost, start, evaluations=20_000, **more):
    options = {"c": 0, "vectorized": True, "replicates": 3, **more}
    return fm.minimize(cost, start, evaluations=evaluations, **options)


@pytest.mark.parametrize("size", [0, 1e-4, 1e3])
def test_a_bowl_is_solved_from_a_start_of_any_size(size):
    start = np.full(D, size)
    found = solve(lambda x, noise: bowl(x), start)
    assert found.success
    assert gaps(found, bowl, start, 0).max() < 1e-4


def test_bounds_bind_and_no_probe_leaves_them():
    def cost(x, noise):
        assert np.all(abs(x) <= 0.5)
        return bowl(x)

    found = solve(cost, np.zeros(D), bounds=[(-0.5, 0.5)] * D)
    assert gaps(found, bowl, np.zeros(D), bowl(TARGET.clip(-0.5, 0.5))).max() < 3e-3


def test_walls_of_nans_terraces_and_noise_that_does_not_replay():
    start, rng = np.full(D, 0.1), np.random.default_rng(0)
    walled = solve(lambda x, noise: np.where((x < -1.05).any(1), np.nan, bowl(x)), start)
    assert gaps(walled, bowl, start, 0).max() < 0.05
    terraced = solve(lambda x, noise: bowl(np.round(4 * x) / 4), start)
    assert gaps(terraced, bowl, start, 0).max() < 0.05
    fresh = solve(lambda x, noise: bowl(x) + rng.normal(size=len(x)), start)
    assert gaps(fresh, bowl, start, 0).max() < 0.05
    assert "does not replay" in fresh.message


@pytest.mark.parametrize(
    ("keys", "deviations"),
    [
        ({}, np.sqrt(0.5)),
        ({"risk.measure": "cvar", "risk.level": 0.9}, stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1),
    ],
)
def test_a_risk_moves_the_answer_to_its_closed_form(keys, deviations):
    def objective(x):
        return bowl(x) + deviations * (1 + x @ x / 4)

    cost = fm.jit(lambda x, noise: bowl(x) + (1 + x @ x / 4) * noise.normal())
    best = objective(TARGET * WEIGHTS / (WEIGHTS + deviations / 4))
    found = fm.minimize(cost, np.zeros(D), evaluations=100_000, replicates=3, options=keys)
    assert gaps(found, objective, TARGET, best).max() < 0.05  # 1 is the mean's own optimum


@pytest.mark.parametrize("calls", [50, 300, 3000])
def test_a_short_run_keeps_its_budget_warns_and_is_no_worse_than_its_start(calls):
    start = np.zeros(5000)
    for seed in range(3):
        found = fm.minimize(optimize.rosen, start, evaluations=calls, seed=seed)
        assert found.nfev <= calls
        assert found.fun <= optimize.rosen(start)
        assert not found.success


def test_probes_are_antithetic_gaussian_pairs_on_common_samples():
    solver = fm.AskTell({**ONE, "solver.start": np.zeros(2000), "run.evaluations": 20_000})
    while len((asked := solver.ask())[0]) < 32:
        solver.tell(np.sum((asked[0] - 1) ** 2, axis=1))
    points, seeds = asked
    assert np.array_equal(points[::2], -points[1::2])
    assert np.array_equal(seeds[::2], seeds[1::2])
    assert len(set(seeds)) == 16
    directions = points[::2] / points.std()
    assert stats.kstest(directions.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(directions) - np.eye(16)).max() < 4.5 / np.sqrt(2000)
    for lag in (1, 16, 64):
        assert abs(np.mean(directions[:, lag:] * directions[:, :-lag])) < 4 / np.sqrt(32_000)


@pytest.mark.parametrize(("width", "risk"), [(20, "mean"), (20, "CVaR 0.9"), (6, "mean")])
def test_the_pendulum_swings_up(width, risk):
    """One that stays down costs over 1,000. A width of 6 makes 73 weights."""
    pendulum = runpy.run_path(str(EXAMPLES / "pendulum/pendulum.py"))
    assert np.sort(pendulum["costs"](pendulum["train"](risk, width), 200))[-20:].mean() < 500


TEACHER = np.random.default_rng(0).normal(size=(40, 24)) / 6
FIRST = {"bias": np.zeros(24), "w": np.zeros((40, 24)), "v": np.eye(8, 24), "last": np.zeros(3)}


@fm.jit
def student(p, noise):
    """It has a matrix on each side of a product, and coordinates before and after them."""
    h = noise.normal(size=(2, 40))
    errors = h @ p["w"] + p["bias"] - h @ TEACHER
    return np.mean(errors**2) + np.mean((p["v"] @ errors[0]) ** 2) + np.sum((p["last"] - 1) ** 2)


def test_directions_of_low_rank_are_chosen_for_a_cheap_layer_and_learn_it():
    chosen, full = (
        fm.minimize(student, FIRST, evaluations=300_000, replicates=6, c=0, options=keys)
        for keys in ({}, {"solver.rank": 0})
    )
    assert chosen.result.summary["study"]["solver"]["rank"] == 1
    weights = [found.result.unpack(found.result.xavg)["w"] for found in (chosen, full)]
    errors = [np.mean((each - TEACHER) ** 2) for each in weights]
    assert errors[0] < 1.5 * errors[1] < 0.2 * np.mean(TEACHER**2)
    with pytest.raises(fm.InputError, match="takes no bounds"):
        fm.minimize(student, FIRST, bounds={"w": (-1, 1)}, options={"solver.rank": 1})
    with pytest.raises(fm.InputError, match="needs a traced cost that multiplies"):
        fm.minimize(bowl, np.zeros(D), options={"solver.rank": 1})


def test_a_product_of_low_rank_equals_the_product_with_each_probes_own_weights():
    def cost(p, noise, by_elements=0.0):
        h, w = noise.normal(size=40), p["w"] - TEACHER
        own = np.sum(h[:, None] * p["w"], 0), np.sum(p["v"] * h[:24], 1)
        shared = h @ p["w"], h[:24] @ p["v"].T
        parts = [np.where(by_elements > 0, a, b) for a, b in zip(own, shared, strict=True)]
        return np.sum(w * w) + sum(np.sum(np.cos(part)) for part in parts)

    keys = {**ONE, "solver.start": FIRST, "solver.rank": 2, "run.evaluations": 600}
    keys |= {"sweep.problem.parameters.by_elements": [0, 1], "solver.without": ["races"]}
    shared, own = fm.run(keys, cost=fm.jit(cost)).xavg
    assert abs(shared[24:984]).mean() > 1e-3
    assert shared == pytest.approx(own, abs=1e-6)


def test_a_large_point_is_improved_and_stored_as_an_array(tmp_path):
    images = np.random.default_rng(0).normal(size=(50, 300))
    start = {"w": np.full((300, 340), 0.01), "b": 0.0}

    def cost(p, noise):
        outputs = fm.take(images, noise.integers(50, size=2)) @ p["w"]
        return np.mean(outputs**2) + (p["b"] - 1) ** 2

    keys = {**ONE, "solver.start": start, "run.evaluations": 1500, "score.samples": 512}
    for rank in (0, 1):
        out = tmp_path / str(rank)
        result = fm.run({**keys, "solver.rank": rank}, cost=fm.jit(cost), out=out)
        found = result.unpack(result.xavg[0])
        exact = np.mean((images @ found["w"]) ** 2) + (found["b"] - 1) ** 2
        assert exact < 0.8 * result.summary["configurations"][0]["start_objective"]
        assert result.objective[0] == pytest.approx(exact, rel=0.05)
        assert np.array_equal(np.load(out / "xavg.npy"), result.xavg)
        assert np.array_equal(fm.load(out).x, np.load(out / "x.npy"))
        for name in ("chains.csv", "traces.csv", "summary.json", "report.html"):
            assert (out / name).stat().st_size < 50_000, name


@fm.jit
def policy(p, noise):
    def tick(t, state):
        return np.tanh(state @ p["w"] + p["b"] + noise.normal(0, 0.1))

    return np.sum((fm.loop(8, tick, noise.uniform(size=17)) - 0.3) ** 2)


POLICY = {**ONE, "solver.start": {"w": 0.3 * np.eye(17), "b": np.zeros(17)}, "trace.points": 2}
POLICY |= {"run.precision": "f32", "risk.measure": "cvar", "risk.c": 1, "score.samples": 16}
SHAPES = {"box": {"domain.lower": -0.1, "domain.upper": 0.4}, "low rank": {"solver.rank": 1}}


def stored(keys):
    return pickle.loads(pickle.dumps(fm.Study({**POLICY, **keys}, cost=policy))).to_dict()


@pytest.mark.parametrize("shape", SHAPES)
def test_lanes_bundles_threads_ranks_and_a_resume_give_the_same_bits(cli, tmp_path, shape):
    keys = stored({"run.evaluations": 70_000, "run.replicates": 2, **SHAPES[shape]})
    plain = cli.run(keys, "--threads", "1", "--isa", "scalar")
    start = plain.summary["configurations"][0]["start_objective"]
    assert plain.chains.objective.mean() < 0.2 * start
    assert cli.run(keys, "--threads", "3", env={"FREEMESSAGE_FUSE": "always"}).csv == plain.csv
    if HAS_MPI:
        assert cli.run(keys, launcher=[*MPIRUN, "2"]).csv == plain.csv

    def stop(number, x):
        if number > stop.next:
            stop.next += 130
            raise KeyboardInterrupt

    stop.next, study, out = 20, fm.Study(keys), tmp_path / "resumed"
    while not (out / "summary.json").exists():
        begun = out if out.exists() else None
        with contextlib.suppress(KeyboardInterrupt):
            carry_out(study, Calls(None), {} if begun else {"out": out}, False, stop, begun)
    assert stop.next > 1000
    assert (out / "chains.csv").read_text() == (plain.path / "chains.csv").read_text()


@pytest.mark.parametrize("shape", SHAPES)
def test_the_gpu_gives_the_cpus_bits(device, shape):
    keys = stored({"run.evaluations": 400, "solver.without": ["races"], **SHAPES[shape]})
    gpu, cpu = (device.run(keys, "--backend", backend) for backend in ("cuda", "cpu"))
    assert gpu.csv == cpu.csv


def test_an_earlier_releases_run_of_auto_goes_on_along_directions(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/format-2/wide", tmp_path / "run")
    result = fm.resume(tmp_path / "run")
    error = 0.1 * np.sqrt(101 / 30_000)  # of each coordinate, from so many Gaussian directions
    assert result.xavg == pytest.approx(np.ones((1, 101)), abs=4 * error)
    assert result.summary["configurations"][0]["search"]["stages"]["careful-steps"] > 0
    assert result.summary["evaluations"] <= 65 * 1000


def test_no_direction_crosses_the_bus(ptx):
    source = "template <class Real> struct Cost { FM_DEVICE Real operator()"
    source += "(const auto& x, auto& noise) const { return x[0] * x[0] + x[999]; } };"
    keys = {**ONE, "problem.source": source, "problem.dimension": 1000, "run.evaluations": 600}
    _, log = device_log(ptx, {**keys, "trace.points": 0, "score.samples": 2})
    assert log.bytes.max() < 2.5 * 8 * 1000  # two points, where a step has 32 probes
    assert log.blocks.max() >= 64
    assert (log.bytes == 4 * 1000).any()  # the sum of a step's directions, in f32


def test_a_chain_with_256_directions_fills_a_gpu_and_repeats_little_work(ptx):
    cost = fm.jit(lambda p, noise: np.sum(np.tanh(noise.normal(size=31) @ p["w"]) ** 2))
    keys = {"solver.start": {"w": np.full((31, 32), 0.1)}, "solver.directions": 256, **SHORT}
    keys |= {"solver.alpha": 1e-3, "run.steps": 1, "run.replicates": 1, "run.precision": "f32"}
    study = pickle.loads(pickle.dumps(fm.Study(keys, cost=cost))).to_dict()
    (wide, log), (thread, alone) = (
        device_log(ptx, study, "--kernel", kernel) for kernel in ("auto", "thread")
    )
    assert wide.csv == thread.csv
    assert log.blocks.max() >= 256
    assert log.instructions.sum() < 2 * alone.instructions.sum()
    assert log.bytes.sum() <= alone.bytes.sum()
