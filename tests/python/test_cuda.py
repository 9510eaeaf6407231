"""The CUDA back end against the CPU. `device` is the PTX interpreter, and a GPU if there is one."""

import numpy as np
import pytest
from harness import EXAMPLES, PAPER, SHORT, assert_same_bits, data_study, on_both, toml

PRECISIONS = {"sweep.run.precision": ["f32", "f64"]}
METHODS = {"sweep.solver.method": ["free-message", "message", "sgd", "adaptive"]}
# Each is a kernel of its own, so the tests share them out.
FREE, BOX, SIMPLEX = (
    {},
    {"domain.lower": -0.02, "domain.upper": 0.3, "domain.kind": "box"},
    {"domain.total": 1},
)
BALL, CAPPED = {"domain.radius": 0.05}, {**BOX, "domain.kind": "simplex"}
POLYTOPE = {**CAPPED, "constraint": [{"weights": {"0": 1, "1": 2}, "at_most": 0.4}]}


def assignments(keys):
    return [word for key, value in keys.items() for word in ("--set", f"{key}={toml(value)}")]


@pytest.mark.parametrize(
    ("cost", "domain", "p"),
    [
        ("paper-ridge", BOX, 1.5),
        ("ridge", BALL, 2),
        ("lad", POLYTOPE, 1),
        ("logistic", FREE, 2),
        ("portfolio", SIMPLEX, 1),
        ("portfolio", CAPPED, 1.5),
    ],
)
def test_a_thread_per_chain_gives_the_cpus_bits(device, cost, domain, p):
    problem = PAPER if cost == "paper-ridge" else data_study(device.directory, cost, 5)
    sweep = {**domain, **PRECISIONS, "risk.p": p, "solver.alpha": 0.01}
    assert assert_same_bits(device, {**problem, **SHORT, **sweep}).summary["failures"] == 0


def test_every_method_and_schedule_gives_the_cpus_bits(device):
    study = {"problem.cost": "paper-ridge", **SHORT, "run.precision": "f32"}
    automatic = {"solver.pilot": 0.5, "solver.start_spread": 1, "risk.eta": 0}
    assert_same_bits(device, {**study, **METHODS, **automatic})
    rare = {"solver.schedule": "convex", "risk.profile": "softplus", "solver.probes": "inside"}
    assert_same_bits(device, {**study, **rare, "solver.batch": 2, "solver.directions": 3})


def test_auto_and_even_sampling_give_the_cpus_bits(device):
    auto = {**SHORT, "solver.method": "auto", "run.replicates": 2}
    tail = {"risk.measure": "cvar", "risk.level": 0.7}
    assert_same_bits(device, {**data_study(device.directory, "lad", 5), **auto, **POLYTOPE, **tail})


def test_whole_numbers_and_stochastic_constraints_give_the_cpus_bits(device):
    keys = {**SHORT, "run.steps": 30, "run.precision": "f32", "risk.measure": "entropic"}
    assert_same_bits(device, EXAMPLES / "staffing/study.toml", *assignments(keys))


def test_the_other_risks_and_a_maximum_give_the_cpus_bits(device):
    study = {**data_study(device.directory, "lad", 2), **SHORT, **BOX, "problem.maximize": True}
    study |= {"solver.method": "adaptive", "sweep.risk.measure": ["deviation", "cvar", "entropic"]}
    assert_same_bits(device, study)


def test_a_steadied_chain_gives_the_cpus_bits(device):
    np.save(
        device.directory / "units.npy", np.random.default_rng(1).normal(size=(9, 3)) * [1e4, 1, 1]
    )
    study = {"problem.cost": "ridge", "problem.data": "units.npy", "problem.target": "2", **SHORT}
    more = {"run.steps": 250, "run.sampling": "even", "solver.on_nan": "skip"}
    assert assert_same_bits(device, {**study, **more}).summary["failures"] == 0


def test_long_vectors_traces_and_diagnostics_give_the_cpus_bits(device):
    extras = {"problem.holdout": 0.3, "trace.points": 3, "score.moreau": 1, "score.audit": True}
    study = {**data_study(device.directory, "lad", 37), **SHORT, **extras}
    gpu, cpu = on_both(device, {**study, "score.moreau_evaluations": 1000, "run.replicates": 2})
    assert gpu.csv == cpu.csv
    assert (gpu.path / "traces.csv").read_bytes() == (cpu.path / "traces.csv").read_bytes()


def test_failures_and_partial_blocks_give_the_cpus_bits(device):
    sweep = {"domain.kind": "free", "sweep.solver.alpha": [1e30, 1e-3], "run.replicates": 67}
    assert assert_same_bits(device, {**PAPER, **SHORT, **sweep}).summary["failures"] == 67


@pytest.mark.parametrize("kernel", ["thread", "auto"], ids=["in the step", "ahead"])
def test_the_fast_generator_gives_the_cpus_bits(device, kernel):
    study = {**PAPER, **SHORT, "run.generator": "fast", "run.precision": "f32", "solver.batch": 2}
    gpu = assert_same_bits(device, study, kernel=kernel)
    assert ("drawn ahead" in str(gpu.summary["backend"]["modules"])) == (kernel == "auto")


def test_draws_made_ahead_give_the_cpus_bits(device):
    assert_same_bits(device, EXAMPLES / "queue/study.toml", *assignments(SHORT), kernel="auto")
    auto = {**data_study(device.directory, "lad", 3), **SHORT, "solver.method": "auto"}
    assert_same_bits(device, auto, kernel="auto")


def test_a_long_average_gives_the_cpus_bits(device):
    assert_same_bits(device, {**PAPER, **SHORT, "run.steps": 600, "run.precision": "f32"})


@pytest.mark.parametrize("example", ["own-cost", "queue", "phase-retrieval"])
def test_a_users_cost_gives_the_cpus_bits_through_nvrtc(device, example):
    keys = {**SHORT, "score.moreau_evaluations": 1000}
    assert_same_bits(device, EXAMPLES / example / "study.toml", *assignments(keys))


@pytest.mark.parametrize(
    ("features", "more"),
    [
        (5, {"solver.batch": 3, "solver.directions": 23, **SIMPLEX}),
        (19, {"solver.batch": 37, "solver.method": "adaptive", "solver.directions": 2}),
        (5, {"solver.batch": 5, "solver.method": "message"}),
        (5, {"solver.batch": 41, "solver.directions": 27, **BALL}),
        (5, {"solver.batch": 1030, "solver.method": "adaptive"}),
    ],
)
def test_a_block_for_a_minibatch_agrees_to_rounding(device, features, more):
    study = {**data_study(device.directory, "ridge", features), **SHORT, "run.steps": 4, **more}
    gpu, cpu = on_both(device, {**study, "run.replicates": 2}, kernel="batch")
    assert gpu.summary["backend"]["kernels"] == ["batch"]
    numbers = [output.chains.filter(regex="^(x|objective)") for output in (gpu, cpu)]
    np.testing.assert_allclose(*numbers, rtol=1e-7, atol=1e-10, equal_nan=False)


@pytest.mark.parametrize(
    ("features", "more"),
    [
        (77, {**POLYTOPE, "solver.probes": "inside"}),
        (45, {"solver.method": "message", "solver.batch": 5, **BALL}),
        (33, {"solver.batch": 3, "solver.directions": 2, "solver.pilot": 0.5, **SIMPLEX}),
        # So many chains leave each four blocks, which take a sample's directions in three rounds.
        (3, {"solver.method": "adaptive", "solver.directions": 9, "run.replicates": 250}),
    ],
)
def test_blocks_for_the_coordinates_give_the_cpus_bits(device, features, more):
    study = {**data_study(device.directory, "ridge", features), **SHORT, "run.replicates": 2}
    study |= {"run.steps": 1 if "run.replicates" in more else 4, **more}
    gpu = assert_same_bits(device, study, kernel="dimension")
    assert gpu.summary["backend"]["kernels"] == ["dimension"]


def test_the_kernel_is_chosen_by_shape_and_recorded(device):
    for study, kernel in [
        (PAPER, "thread"),
        ({**PAPER, "solver.directions": 1024}, "batch"),
        (data_study(device.directory, "ridge", 300), "dimension"),
    ]:
        output = device.run({**study, **SHORT, "run.steps": 0}, "--backend", "cuda")
        assert output.summary["backend"]["kernels"] == [kernel]
        assert "on GPU 0" in output.process.stderr


def test_statistics_reduced_by_thrust_equal_the_hosts_and_numpys(device):
    study = {**PAPER, **SHORT, "run.steps": 1, "score.samples": 2, "run.replicates": 4200}
    gpu = assert_same_bits(device, {**study, "solver.start_spread": 1, "solver.alpha": 0.3})
    found, chains = gpu.summary["configurations"][0], gpu.chains
    sound = chains[chains.status == "ok"].filter(like="xavg")
    assert 0 < len(sound) < len(chains)
    for stated, values in [(found["objective"], chains.objective), (found["xavg"], sound)]:
        np.testing.assert_allclose(stated["mean"], values.mean(), rtol=1e-12)
        np.testing.assert_allclose(stated["deviation"], values.std(), rtol=1e-12)
