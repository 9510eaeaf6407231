"""The CUDA back end against the CPU. `device` is the PTX interpreter, and a GPU if there is one."""

import numpy as np
import pytest
from harness import BUILD, DIABETES, EXAMPLES, PAPER, Output, Program, toml

SHORT = {"run.steps": 12, "run.replicates": 3, "score.samples": 8, "trace.points": 0}
SHORT["score.audit"] = False  # which would compile `auto` for every test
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


def data_study(directory, cost, features, rows=9):
    table = np.random.default_rng(features).normal(size=(rows, features + 1))
    table[:, -1] = np.arange(rows) % 2
    np.save(directory / "table.npy", table)
    target = {} if cost == "portfolio" else {"problem.target": str(features)}
    return {"problem.cost": cost, "problem.data": "table.npy", "problem.sigma": 0.1, **target}


def assignments(keys):
    return [word for key, value in keys.items() for word in ("--set", f"{key}={toml(value)}")]


def on_both(device, study, *arguments, kernel="thread", **more):
    gpu = device.run(study, "--backend", "cuda", "--kernel", kernel, *arguments, **more)
    assert gpu.summary["backend"]["name"] == "cuda"
    return gpu, device.run(study, "--backend", "cpu", *arguments)


def assert_same_bits(device, study, *arguments, **more):
    gpu, cpu = on_both(device, study, *arguments, **more)
    assert gpu.csv == cpu.csv
    assert gpu.statistics == cpu.statistics
    return gpu


@pytest.mark.parametrize(
    ("cost", "domain"),
    [
        ("paper-ridge", BOX),
        ("ridge", BALL),
        ("lad", POLYTOPE),
        ("logistic", FREE),
        ("portfolio", SIMPLEX),
        ("portfolio", CAPPED),
    ],
)
def test_a_thread_per_chain_gives_the_cpus_bits(device, cost, domain):
    problem = PAPER if cost == "paper-ridge" else data_study(device.directory, cost, 5)
    sweep = {**domain, **PRECISIONS, "sweep.risk.p": [1, 1.5, 2], "solver.alpha": 0.01}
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
    assert_same_bits(device, {**data_study(device.directory, "lad", 4), **auto, **POLYTOPE, **tail})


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


def test_a_long_average_gives_the_cpus_bits(device):
    assert_same_bits(device, {**PAPER, **SHORT, "run.steps": 600, "run.precision": "f32"})


@pytest.mark.parametrize("example", ["own-cost", "queue", "phase-retrieval"])
def test_a_users_cost_gives_the_cpus_bits_through_nvrtc(device, example):
    keys = {**SHORT, "score.moreau_evaluations": 1000}
    assert_same_bits(device, EXAMPLES / example / "study.toml", *assignments(keys))


@pytest.mark.parametrize(
    ("kernel", "features", "more"),
    [
        ("batch", 5, {"solver.batch": 3, "solver.directions": 23, **SIMPLEX}),
        ("batch", 19, {"solver.batch": 37, "solver.method": "adaptive", "solver.directions": 2}),
        ("batch", 5, {"solver.batch": 5, "solver.method": "message"}),
        ("dimension", 77, {**POLYTOPE, "solver.probes": "inside"}),
        ("dimension", 45, {"solver.method": "message", "solver.batch": 2, **BALL}),
    ],
)
def test_cooperative_kernels_agree_to_rounding(device, kernel, features, more):
    study = {**data_study(device.directory, "ridge", features), **SHORT, "run.steps": 4, **more}
    gpu, cpu = on_both(device, {**study, "run.replicates": 2}, kernel=kernel)
    assert gpu.summary["backend"]["kernels"] == [kernel]
    numbers = [output.chains.filter(regex="^(x|objective)") for output in (gpu, cpu)]
    np.testing.assert_allclose(*numbers, rtol=1e-7, atol=1e-10, equal_nan=False)


def test_the_kernel_is_chosen_by_shape_and_recorded(device):
    for study, kernel in [
        (PAPER, "thread"),
        ({**PAPER, "solver.directions": 1024}, "batch"),
        (data_study(device.directory, "ridge", 300), "dimension"),
    ]:
        output = device.run({**study, **SHORT, "run.steps": 0})
        assert output.summary["backend"]["kernels"] == [kernel]
        assert "on GPU 0" in output.process.stderr


def test_statistics_sorted_on_the_device_equal_the_hosts(device):
    study = {**PAPER, **SHORT, "run.steps": 0, "score.samples": 2, "run.replicates": 4200}
    assert_same_bits(device, study)


def test_selftest_passes(device):
    assert "ok   cuda 0, f32: the scalar CPU's bits" in device("selftest").stdout


def test_the_device_does_the_sorting(ptx):
    study = {**PAPER, **SHORT, "run.steps": 0, "score.samples": 2}
    for replicates, sorts in [(3, False), (4100, True)]:
        cache = ptx.directory / f"cache-{replicates}"
        ptx.run({**study, "run.replicates": replicates}, env={"FREEMESSAGE_CACHE": cache})
        assert any("sort_tile" in kernel.read_text() for kernel in cache.glob("*.ptx")) == sorts


def test_chains_are_shared_among_devices_and_tiled_in_little_memory(ptx):
    study = {**PAPER, **SHORT, "run.replicates": 70}
    both = assert_same_bits(ptx, study, env={"FM_PTX_DEVICES": 2, "FM_PTX_MEMORY": 10000})
    assert [gpu["index"] for gpu in both.summary["backend"]["devices"]] == [0, 1]
    one = assert_same_bits(ptx, study, "--devices", "1", env={"FM_PTX_DEVICES": 2})
    assert [gpu["index"] for gpu in one.summary["backend"]["devices"]] == [1]


def test_a_gpu_newer_than_the_compiler_gets_ptx(ptx):
    assert_same_bits(ptx, {**PAPER, **SHORT}, env={"FM_PTX_ARCH": 990})


@pytest.mark.parametrize(("fault", "finding"), [("barrier", "race"), ("store", "out of bounds")])
def test_planted_faults_are_caught(ptx, fault, finding):
    study = {**data_study(ptx.directory, "ridge", 5), **SHORT, "solver.batch": 3}
    study["solver.directions"] = 23
    assert finding in ptx.run(study, env={"FM_PTX_PLANT": fault}, expect=1).process.stderr


def test_running_out_of_device_memory_is_explained(ptx):
    error = ptx.run({**DIABETES, **SHORT}, env={"FM_PTX_MEMORY": 9000}, expect=1).process.stderr
    assert "the GPU is out of memory: the data needs" in error


def test_a_failed_launch_is_explained_and_the_cpu_can_resume(ptx):
    study = {**PAPER, **SHORT, "trace.points": 4}
    failed = ptx.run(study, env={"FM_PTX_FAIL": "12:719"}, expect=1)
    assert "the GPU failed while launching a kernel" in failed.process.stderr
    ptx("resume", failed.path, "--backend", "cpu")
    assert Output(failed.path).csv == ptx.run(study).csv


@pytest.mark.parametrize(
    ("env", "reason"),
    [
        ({"FM_PTX_DRIVER": 0}, "no NVIDIA driver"),
        ({"FM_PTX_DRIVER": 12040}, "driver is too old: it supports CUDA 12.4"),
        ({"FM_PTX_DEVICES": 0}, "finds no device"),
        ({"FM_PTX_ARCH": 61}, "unsupported architecture sm_61"),
    ],
)
def test_no_usable_gpu_is_explained(ptx, env, reason):
    study = {**PAPER, **SHORT}
    assert reason in ptx.run(study, "--backend", "cuda", env=env, expect=1).process.stderr
    assert "on the CPU" in ptx.run(study, env=env).process.stderr


def test_a_build_without_cuda_says_so(cli):
    path = BUILD / "tests/freemessage-no-cuda"
    program = Program(path, cli.directory) if path.exists() else cli
    output = program.run({**PAPER, **SHORT}, "--backend", "cuda", expect=1)
    assert "built without CUDA" in output.process.stderr


def test_a_cost_that_nvrtc_cannot_compile_falls_back_to_the_cpu(ptx):
    source = """#include <vector>
        struct Cost { double operator()(const auto& x, auto&) const { return x[0] * x[0]; } };"""
    study = {"problem.source": source, "problem.dimension": 1, **SHORT}
    assert "not using the GPU" in ptx.run(study).process.stderr
    assert "problem.source(1)" in ptx.run(study, "--backend", "cuda", expect=2).process.stderr


def test_the_papers_kernel_keeps_its_state_out_of_memory(ptx):
    def counts(steps):
        log = ptx.directory / f"launches-{steps}"
        keys = {"run.steps": steps, "run.replicates": 1, "run.precision": "f32"}
        ptx.run({**PAPER, **SHORT, **keys, "domain.kind": "free"}, env={"FM_PTX_COUNTS": log})
        return {tuple(line.split()[3:]) for line in log.read_text().splitlines()}

    # A launch of a thousand steps loads and stores exactly what a launch of one does.
    assert counts(2000) == counts(1)
