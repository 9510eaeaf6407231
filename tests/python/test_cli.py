import os
import pty
import re
import resource
import subprocess

import numpy as np
import pytest
from harness import BUILD, DIABETES, PAPER, Output


def test_the_demo_prints_its_table_and_never_overwrites(cli):
    for _ in range(2):
        process = cli("demo", "--set", "run.steps=200", "--backend", "cpu")
    assert len(re.findall(r"^ +\d +(?:free-message|message|sgd) ", process.stdout, re.M)) == 8
    assert "\r" not in process.stderr
    first, second = (Output(cli.directory / "results" / name) for name in ("demo", "demo-2"))
    assert first.csv == second.csv
    assert first.summary["format"] == 1


def test_exit_codes_tell_bad_input_from_a_failed_run(cli):
    short = {**PAPER, "run.steps": 50, "domain.kind": "free"}
    assert "risk.p must be" in cli.run({**short, "risk.p": 3}, expect=2).process.stderr
    assert "cannot read the study" in cli("run", "absent.toml", expect=2).stderr
    assert "I/N" in cli.run(short, "--shard", "1", expect=2).process.stderr
    assert "0 <= I < N" in cli.run(short, "--shard", "2/2", expect=2).process.stderr
    assert "no run has started" in cli("resume", ".", expect=2).stderr
    assert "No chain survived" in cli.run({**short, "solver.alpha": 1e30}, expect=1).process.stdout
    mixed = cli.run({**short, "sweep.solver.alpha": [1e30, 1e-4]}, "--quiet")
    assert mixed.process.stderr.startswith("warning: 64 of 128 chains failed")


def test_a_terminal_gets_a_progress_bar(cli):
    ours, theirs = pty.openpty()
    study = cli.study({**PAPER, "run.steps": 10**9})
    with subprocess.Popen([cli.path, "run", study], cwd=cli.directory, stderr=theirs) as process:
        shown = b""
        while b"left" not in shown:
            shown += os.read(ours, 4096)
        process.kill()
    assert re.search(
        rb"\r\[ *\] +0% +objective [\d.]+ +[\d.e+]+M evaluations/s +[\d.]+ (s|min|h) left", shown
    )


def test_a_trillion_chains_are_refused_under_a_memory_cap(cli):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))

    grid = {"linear": [0, 1], "count": 10**4}
    for keys, reason in [
        ({"run.replicates": 10**8, "sweep.risk.c": grid}, "the limit is 1,000,000,000 chains"),
        ({"sweep.risk.c": grid, "sweep.risk.eta": grid}, "the limit is 100000"),
        ({"run.replicates": 10**8}, "GB of memory"),
    ]:
        assert reason in cli.run({**PAPER, **keys}, expect=2, preexec_fn=cap).process.stderr


def test_npy_arrays_give_the_text_files_result(cli):
    table = np.random.default_rng(0).integers(0, 100, (20, 4))
    np.savetxt(cli.directory / "t.csv", table, delimiter=",")
    study = {**DIABETES, "problem.target": "3", "run.steps": 20}
    expected = cli.run({**study, "problem.data": "t.csv"}).csv
    for dtype, order in [("<f8", "C"), ("<f4", "F"), (">f8", "F"), ("<i8", "C"), ("u1", "C")]:
        np.save(cli.directory / "t.npy", table.astype(dtype, order=order))
        assert cli.run({**study, "problem.data": "t.npy"}).csv == expected
    for array, reason in [(table * 1j, "astype"), (np.zeros((2, 2, 2)), "two dimensions")]:
        np.save(cli.directory / "t.npy", array)
        assert reason in cli.run({**study, "problem.data": "t.npy"}, expect=2).process.stderr


@pytest.mark.parametrize("isa", ["avx2", "avx512"])
def test_no_wide_code_can_be_linked_in_place_of_narrow(isa):
    objects = list(BUILD.glob(f"kernels/CMakeFiles/freemessage_{isa}.dir/**/engine.cpp.o"))
    if not objects:
        pytest.skip(f"no {isa} in this build")
    symbols = subprocess.run(["nm", "-C", objects[0]], capture_output=True, text=True, check=True)
    shared = re.findall(r" W (.*)", symbols.stdout)
    width = {"avx2": 8, "avx512": 16}[isa]
    assert len(shared) > 20
    assert [s for s in shared if not re.search(rf"[< ]{width}[>,]|__clang_call_terminate", s)] == []
