"""The host's side of the CUDA back end, by what the stand-in driver sees of it."""

import re
from pathlib import Path

import pytest
from harness import (
    BUILD,
    DIABETES,
    PAPER,
    SHORT,
    Output,
    Program,
    assert_same_bits,
    data_study,
    device_log,
)

CUDA, THREAD = ("--backend", "cuda"), ("--kernel", "thread")
TINY = {**PAPER, **SHORT}


def test_more_slices_and_traces_copy_no_more_for_more_untraced_chains(ptx):
    def copied(chains, steps, points):
        keys = {"run.replicates": chains, "run.steps": steps, "trace.points": points}
        _, log = device_log(
            ptx, {**TINY, **keys, "trace.replicates": 2, "score.samples": 2}, *THREAD
        )
        return log.bytes.sum()

    few, many = (copied(chains, 24, 8) - copied(chains, 2, 2) for chains in (8, 256))
    # The progress line looks at one chain now and then, so the clock moves these a little. One
    # copy of x alone, for the further chains, would be 248 * 7 doubles.
    assert few > 0
    assert abs(many - few) < 248 * 7 * 8 / 2


def test_chains_that_start_alike_cross_the_bus_once(ptx):
    output, log = device_log(ptx, {**TINY, "run.replicates": 256, "run.steps": 1}, *THREAD)
    before_stepping = log[: log.index[log.what == "copy out"][0]]
    assert before_stepping.bytes.sum() < len(output.chains) * 7 * 8  # less than their x alone


@pytest.mark.parametrize("order", ["late", "others"])
def test_a_checkpoint_taken_beside_a_slice_resumes_to_the_same_bits(ptx, order):
    study = {**TINY, "run.steps": 400, "run.replicates": 40}
    env = {"FM_PTX_ORDER": order, "FM_PTX_FAIL": "4:719"}
    failed, log = device_log(ptx, study, *THREAD, "--checkpoint-every", "1e-9", env=env, expect=1)
    assert (log.what == "copy out").any()
    assert "the GPU failed while launching a kernel" in failed.process.stderr
    ptx("resume", failed.path, "--backend", "cpu")
    resumed, whole = Output(failed.path), ptx.run(study)
    assert resumed.csv == whole.csv


def test_scoring_is_as_wide_as_the_chains_however_slow_they_are(ptx):
    """In the interpreter one turn of these chains outlasts a launch's 50 ms."""
    study = {**TINY, "run.steps": 0, "run.replicates": 256, "score.samples": 96}
    _, log = device_log(ptx, study, *THREAD)
    scoring = log[log.what == "run"]
    assert len(scoring) > 6
    widths = scoring.blocks * scoring.threads
    assert (scoring.instructions[widths >= 256].sum()) > 0.95 * scoring.instructions.sum()


def test_one_chain_with_a_large_minibatch_takes_many_blocks(ptx):
    study = {**TINY, "run.steps": 2, "run.replicates": 1, "solver.directions": 4096}
    _, log = device_log(ptx, study)
    assert (log.nlargest(2, "instructions").blocks >= 16).all()


def test_the_papers_kernel_keeps_its_state_and_bounds_out_of_memory(ptx):
    def counts(steps):
        keys = {"run.steps": steps, "run.replicates": 1, "run.precision": "f32"}
        _, log = device_log(ptx, {**TINY, **keys}, *THREAD)
        return set(log[log.what == "run"][["loads", "stores", "local"]].itertuples(index=False))

    # A launch of a thousand steps loads and stores exactly what a launch of one does.
    assert counts(2000) == counts(1)


def test_the_device_sorts_and_totals_the_results_of_many_chains(ptx):
    for replicates, reduces in [(3, False), (4100, True)]:
        keys = {"run.steps": 0, "score.samples": 2, "run.replicates": replicates}
        _, log = device_log(ptx, {**TINY, **keys})
        for size in (32, 56):  # of a SortLaunch, and of a TotalsLaunch
            assert (log.argument == size).any() == reduces


def test_the_host_takes_over_from_a_toolkit_that_cannot_compile_the_sort(ptx):
    real = Path(re.search(r"NVRTC \S+ in (\S+)", ptx("devices").stdout)[1])
    if not (real.parent / "include/cccl").exists():
        pytest.skip("needs the layout of CUDA 13")
    toolkit = ptx.directory / "toolkit"
    (toolkit / "include/cub/block").mkdir(parents=True)
    (toolkit / "include/cub/block/block_radix_sort.cuh").write_text("#error too old\n")
    (toolkit / "lib").symlink_to(real)
    for header in (real.parent / "include").iterdir():
        if header.name != "cub":
            (toolkit / "include" / header.name).symlink_to(header)
    keys = {"run.steps": 0, "score.samples": 2, "run.replicates": 4100, "solver.start_spread": 1}
    gpu = assert_same_bits(ptx, {**TINY, **keys}, env={"CUDA_HOME": toolkit})
    assert gpu.summary["configurations"] == ptx.run({**TINY, **keys}).summary["configurations"]
    assert gpu.process.stderr.count("the CPU sorts and totals the results") == 1
    assert "too old" in gpu.process.stderr


@pytest.mark.parametrize(("minor", "is_taken"), [(4, False), (5, True)])
def test_a_toolkit_that_is_too_old_is_passed_over(ptx, minor, is_taken):
    libraries = ["lib/libnvrtc.so.12", f"lib/libnvrtc-builtins.so.12.{minor}"]
    headers = ["include/cub/cub.cuh", "include/curand_philox4x32_x.h", "include/cuda_fp16.h"]
    for name in libraries + headers:
        (ptx.directory / name).parent.mkdir(parents=True, exist_ok=True)
        (ptx.directory / name).touch()
    said = ptx("devices", env={"CUDA_HOME": ptx.directory}).stdout
    assert (str(ptx.directory) in said) == is_taken


def test_chains_are_shared_among_devices_and_tiled_in_little_memory(ptx):
    study = {**TINY, "run.replicates": 70}
    both = assert_same_bits(ptx, study, env={"FM_PTX_DEVICES": 2, "FM_PTX_MEMORY": 10000})
    assert [gpu["index"] for gpu in both.summary["backend"]["devices"]] == [0, 1]
    one = assert_same_bits(ptx, study, "--devices", "1", env={"FM_PTX_DEVICES": 2})
    assert [gpu["index"] for gpu in one.summary["backend"]["devices"]] == [1]


def test_several_gpus_keep_their_chains_and_trace_them(ptx):
    study = {**TINY, "run.replicates": 9, "trace.points": 3}
    gpu = assert_same_bits(ptx, study, env={"FM_PTX_DEVICES": 3, "FM_PTX_ORDER": "others"})
    assert (gpu.path / "traces.csv").read_bytes() == (
        ptx.run(study).path / "traces.csv"
    ).read_bytes()


@pytest.mark.parametrize(("architecture", "form"), [(75, "CUBIN"), (990, "PTX")])
def test_a_gpu_gets_machine_code_unless_it_is_newer_than_the_compiler(ptx, architecture, form):
    output = assert_same_bits(ptx, TINY, env={"FM_PTX_ARCH": architecture, "FM_PTX_DRIVER": 13090})
    assert {line.split(": ")[1].split(",")[0] for line in output.summary["backend"]["modules"]} == {
        form
    }


@pytest.mark.parametrize(("fault", "finding"), [("barrier", "race"), ("store", "out of bounds")])
def test_planted_faults_are_caught(ptx, fault, finding):
    study = {**data_study(ptx.directory, "ridge", 5), **SHORT, "solver.batch": 3}
    study["solver.directions"] = 23
    assert finding in ptx.run(study, *CUDA, env={"FM_PTX_PLANT": fault}, expect=1).process.stderr


def test_running_out_of_device_memory_is_explained(ptx):
    output = ptx.run({**DIABETES, **SHORT}, *CUDA, env={"FM_PTX_MEMORY": 9000}, expect=1)
    assert "the GPU is out of memory: the data needs" in output.process.stderr


@pytest.mark.parametrize(
    ("env", "reason"),
    [
        ({"FM_PTX_DRIVER": 0}, "no NVIDIA driver"),
        ({"FM_PTX_DRIVER": 11080}, "driver is too old: it supports CUDA 11.8"),
        ({"FM_PTX_DEVICES": 0}, "finds no device"),
        ({"FM_PTX_ARCH": 61}, "unsupported architecture sm_61"),
    ],
)
def test_no_usable_gpu_is_explained(ptx, env, reason):
    assert reason in ptx.run(TINY, *CUDA, env=env, expect=1).process.stderr
    assert reason in choice(ptx, LONG, env)


LONG = {**TINY, "run.steps": 10**9, "run.replicates": 100_000, "run.precision": "f32"}


def choice(ptx, study, env):
    """What the program says of its choice, which is before the run, however long that would be."""
    with ptx.start("run", ptx.study(study), "--out", "out", "--overwrite", env=env) as process:
        line = next(line for line in process.stderr if "chose the" in line or "not using" in line)
        process.kill()
    return line


def test_the_gpu_is_chosen_only_where_it_repays_and_the_reason_is_given(ptx):
    large = {"FM_PTX_SMS": 132}
    assert "chose the CPU: the run should be over before" in choice(ptx, TINY, large)
    assert "chose the GPU: the run should take about" in choice(ptx, LONG, large)
    assert "chose the CPU: the run should take about" in choice(
        ptx, {**LONG, "run.replicates": 4}, large
    )


def test_a_build_without_cuda_says_so(cli):
    path = BUILD / "tests/freemessage-no-cuda"
    if not path.exists():
        pytest.skip("built without the CUDA toolkit")
    output = Program(path, cli.directory).run(TINY, *CUDA, expect=1)
    assert "built without CUDA" in output.process.stderr


def test_a_cost_that_nvrtc_cannot_compile_falls_back_to_the_cpu(ptx):
    source = """#include <vector>
        struct Cost { double operator()(const auto& x, auto&) const { return x[0] * x[0]; } };"""
    study = {"problem.source": source, "problem.dimension": 1, **SHORT}
    assert "not using the GPU" in ptx.run(study, "--devices", "0").process.stderr
    assert "problem.source(1)" in ptx.run(study, *CUDA, expect=2).process.stderr


@pytest.mark.parametrize("precision", ["f64", "f32"])
def test_a_search_that_the_engine_never_heard_of_runs_on_a_gpu_with_the_cpus_bits(ptx, precision):
    study = {**DIABETES, **SHORT, "solver.method": "random-search", "run.precision": precision}
    output = assert_same_bits(ptx, {**study, "run.steps": 30})
    (config,) = output.summary["configurations"]
    assert config["search"]["evaluations"] == 5 * 6 * 19  # the whole batches in 30 steps of 22
