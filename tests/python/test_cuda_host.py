"""The host's side of the CUDA back end, by what the stand-in driver sees of it."""

import re
import shutil
import struct
import subprocess
from pathlib import Path

import pytest
from harness import (
    BUILD,
    DIABETES,
    PAPER,
    ROOT,
    SHORT,
    Output,
    Program,
    assert_same_bits,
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
        log = log[log.argument > 100]  # without the gathers of the progress line, which are timed
        return set(log[log.what == "run"][["loads", "stores", "local"]].itertuples(index=False))

    # A launch of a thousand steps loads and stores exactly what a launch of one does.
    assert counts(2000) == counts(1)


MANY = {**TINY, "run.steps": 0, "score.samples": 2, "solver.start_spread": 1}


def test_all_configurations_results_cross_the_bus_once_to_be_sorted(ptx):
    """No one of these has enough chains to be worth the trip."""
    study = {**MANY, "run.replicates": 1001, "sweep.risk.c": [0, 0.1, 0.2, 0.3, 0.4]}
    gpu, log = device_log(ptx, study)
    assert list(log.what[-3:]) == ["copy in", "copy in", "copy out"]
    assert log.bytes.iloc[-1] == 8 * 5 * 1001
    assert gpu.statistics == ptx.run(study, "--backend", "cpu").statistics
    for config, objectives in gpu.chains.groupby("config").objective:
        stated = gpu.summary["configurations"][config]["objective"]
        assert stated["q05"] == pytest.approx(objectives.quantile(0.05), rel=1e-14)


@pytest.mark.parametrize("library", ["absent", "for CUDA", "damaged"])
def test_without_a_working_thrust_library_the_host_gives_the_same_statistics(ptx, library):
    """The real library cannot start on the stand-in, so it shows what a failure does."""
    moved = Program(shutil.copy(ptx.path, ptx.directory), ptx.directory)
    name = "libfreemessage_thrust.so"
    if library == "for CUDA" and not (BUILD / name).exists():
        pytest.skip("built without nvcc")
    if library != "absent":
        content = (BUILD / name).read_bytes() if library == "for CUDA" else b"damaged"
        (ptx.directory / name).write_bytes(content)
    said = {"absent": "no Thrust: .* not found", "damaged": "no Thrust: .*too short"}
    assert re.search(said.get(library, "Thrust .* for CUDA"), moved("devices").stdout)
    gpu = assert_same_bits(moved, {**MANY, "run.replicates": 4100})
    notes = gpu.process.stderr.count("the CPU takes over sorting and totalling the results: Thrust")
    assert notes == (library == "for CUDA")


def test_the_thrust_library_has_machine_code_for_every_architecture():
    path = BUILD / "libfreemessage_thrust.so"
    if not path.exists():
        pytest.skip("built without nvcc")
    # An entry of a fat binary has its kind (2 for machine code), the lengths of its header and its
    # contents, and at byte 28 its architecture.
    data, found = path.read_bytes(), set()
    for start in re.finditer(rb"\x50\xed\x55\xba\x01\x00\x10\x00", data):
        at = start.end() + 8
        end = at + int.from_bytes(data[start.end() : at], "little")
        while at < end:
            kind, header, size, architecture = struct.unpack_from("<H2xIQ12xI", data, at)
            found |= {architecture} if kind == 2 else set()
            at += header + size
    known = re.findall(r"sm_(\d+)", subprocess.check_output(["nvcc", "--list-gpu-code"], text=True))
    for architecture in (number for number in map(int, known) if number >= 70):
        assert found & set(range(architecture // 10 * 10, architecture + 1)), architecture
    assert "libcud" not in subprocess.check_output(["ldd", path], text=True)


def test_the_host_takes_over_the_small_kernels_from_a_toolkit_that_cannot_compile_them(ptx):
    real = Path(re.search(r"NVRTC \S+ in (\S+)", ptx("devices").stdout)[1])
    if not (real.parent / "include/cccl").exists():
        pytest.skip("needs the layout of CUDA 13")
    toolkit, header = ptx.directory / "toolkit", "include/curand_kernel.h"
    (toolkit / "include").mkdir(parents=True)
    (toolkit / "lib").symlink_to(real)
    for each in (real.parent / "include").iterdir():
        (toolkit / "include" / each.name).symlink_to(each)
    env = {"CUDA_HOME": toolkit, "FREEMESSAGE_CACHE": ptx.directory / "cache"}
    study = {**TINY, "run.replicates": 70}
    ptx.run(study, *CUDA, *THREAD, env=env)
    # The cost's own kernels stay in the cache.
    small = min(env["FREEMESSAGE_CACHE"].glob("*.ptx"), key=lambda path: path.stat().st_size)
    small.unlink()
    small.with_suffix(".cubin").unlink()
    (toolkit / header).unlink()
    (toolkit / header).write_text("#error too old\n")
    gpu = assert_same_bits(ptx, study, env=env)
    assert gpu.process.stderr.count("the work of the small kernels") == 1
    assert "too old" in gpu.process.stderr


def test_a_kernel_that_needs_all_of_curand_gets_it(ptx):
    source = """#include <freemessage/detail/random.hpp>
        template <class Real> struct Cost { FM_DEVICE Real operator()(const auto& x, auto&) const {
        #ifdef __CUDA_ARCH__
          static_assert(sizeof precalc_xorwow_matrix > 0);
        #endif
          return x[0] * x[0]; } };"""
    assert_same_bits(
        ptx, {"problem.source": source, "problem.dimension": 1, **SHORT, "solver.alpha": 0.1}
    )


def test_curands_unused_tables_stay_out_of_a_kernel(ptx):
    ptx.run(TINY, *CUDA, env={"FREEMESSAGE_CACHE": ptx.directory / "cache"})
    kernels = [path.read_bytes() for path in (ptx.directory / "cache").glob("*.ptx")]
    assert kernels and not any(b"xorwow" in text for text in kernels)


@pytest.mark.parametrize(("minor", "is_taken"), [(4, False), (5, True)])
def test_a_toolkit_that_is_too_old_is_passed_over(ptx, minor, is_taken):
    libraries = ["lib/libnvrtc.so.12", f"lib/libnvrtc-builtins.so.12.{minor}"]
    headers = ["include/cub/cub.cuh", "include/curand_kernel.h", "include/cuda_fp16.h"]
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


def test_a_stray_store_is_caught(ptx):
    output = ptx.run(TINY, *CUDA, env={"FM_PTX_PLANT": "store"}, expect=1)
    assert "out of bounds" in output.process.stderr


def barriers_in(*files):
    lines = (
        enumerate((ROOT / "kernels/cuda" / name).read_text().splitlines(), 1) for name in files
    )
    return [number for own in lines for number, line in own if "__syncthreads()" in line]


@pytest.mark.parametrize(
    ("header", "kernel", "directions"),
    [
        ("batch.cuh", "batch", 64),
        ("batch.cuh", "batch", 1024),
        ("wide.cuh", "dimension", 1),
        ("wide.cuh", "dimension", 8),
    ],
)
def test_taking_any_barrier_out_of_a_cooperative_kernel_is_caught(ptx, header, kernel, directions):
    """The cost's source gives each barrier a number, by which the stand-in drops it."""
    lines = barriers_in(header, "chain.cuh")
    assert len(set(lines)) == len(lines) >= 3
    number = " + ".join(f"{n} * (__LINE__ == {line})" for n, line in enumerate(lines, 1))
    source = f"""#define __syncthreads() asm volatile("bar.sync %0;" ::"n"({number}) : "memory")
        template <class Real> struct Cost {{ Real a = 1; FM_PARAMETERS(a)
          FM_DEVICE Real operator()(const auto& x, auto& noise) const {{
            return fm::abs(x[0] + x[69] - noise.normal()) / a; }} }};"""
    study = {"problem.source": source, "problem.dimension": 70, **SHORT, "solver.alpha": 0.01}
    study |= {"run.steps": 2, "run.replicates": 1, "solver.directions": directions}
    # One chain fails at once. Its second launch only loads and stores it, with one barrier between.
    study |= {"sweep.problem.parameters.a": [1, 0], "trace.points": 2, "domain.radius": 0.01}
    modules = ptx.run(study, *CUDA, "--kernel", kernel).summary["backend"]["modules"]
    assert ("several blocks" in str(modules)) == (directions in (8, 1024))
    for n, line in enumerate(lines, 1):
        env = {"FM_PTX_PLANT": f"barrier:{n}"}
        said = ptx.run(study, *CUDA, "--kernel", kernel, env=env, expect=None).process.stderr
        assert "race" in said, line


LOCAL = """template <class Real> struct Cost {
  FM_DEVICE Real operator()(const auto& x, auto& noise) const {
  Real many[1000];
  for (int i = 0; i < 1000; ++i) many[i] = i == 0 ? x[0] : many[i * 7 % i + i / 2] * 0.5;
  return many[999] * many[998]; } };"""


def test_local_memory_counts_against_the_devices(ptx):
    study = {"problem.source": LOCAL, "problem.dimension": 1, **SHORT, "solver.alpha": 0.1}
    study |= {"run.replicates": 70, "run.steps": 1, "score.samples": 2}
    roomy = ptx.run(study, *CUDA, *THREAD).summary["backend"]
    frame = max(map(int, re.findall(r"(\d+) bytes of local", str(roomy["modules"]))))
    assert frame >= 8000 and roomy["tiles"] == 1
    reserved = (frame - 1024) * 2 * 2048  # for the stand-in's threads, beyond their first kilobyte
    tight = assert_same_bits(ptx, study, env={"FM_PTX_MEMORY": reserved + 8000})
    assert tight.summary["backend"]["tiles"] > 1
    refused = ptx.run(study, "--devices", "0", env={"FM_PTX_MEMORY": reserved // 2}).process.stderr
    assert re.search(r"not using the GPU: .* kB in each thread, .* all 4096 threads", refused)


def test_a_bound_on_memory_must_be_a_number(ptx):
    output = ptx.run(TINY, *CUDA, env={"FREEMESSAGE_GPU_MEGABYTES": "2 GB"}, expect=2)
    assert "FREEMESSAGE_GPU_MEGABYTES must be a positive number" in output.process.stderr


def test_a_kernel_that_loads_in_neither_form_keeps_the_first_cause(ptx):
    said = ptx.run(TINY, *CUDA, env={"FM_PTX_PLANT": "image"}, expect=1).process.stderr
    assert re.search(r"loading a kernel: .*error 200\), and its PTX gave .*error 222", said)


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


SLOW = """template <class Real> struct Cost {
  FM_DEVICE Real operator()(const auto& x, auto& noise) const {
  Real y = x[0] + noise.normal();
  for (int i = 0; i < 3000; ++i) y = fm::exp(-y * y);
  return y; } };"""


@pytest.mark.parametrize(
    "shape", [{"solver.directions": 256}, {"problem.dimension": 200, "solver.directions": 16}]
)
def test_a_slow_cost_is_timed_when_a_cooperative_kernel_would_run(ptx, shape):
    """At tens of nanoseconds for an evaluation, these would be over in under a second."""
    study = {"problem.source": SLOW, "problem.dimension": 2, **SHORT, "solver.alpha": 0.1, **shape}
    study |= {"run.replicates": 512, "run.steps": 10_000 // shape["solver.directions"]}
    said = choice(ptx, study, {"FM_PTX_SMS": 132})
    assert "the run should take about" in said
    if "problem.dimension" not in shape:
        assert "only to rounding" in said
        assert choice(ptx, study, {"FM_PTX_SMS": 132}) == said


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
