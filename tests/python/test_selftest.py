"""`freemessage selftest` gives a true verdict: with a GPU, without one, and with a faulty one."""

import json
import re
import subprocess
import sys

import pytest
from harness import BUILD, EXAMPLES, ROOT, environment

NO_COMPILER = {"FREEMESSAGE_CXX": "none"}


def selftest(program, *flags, **more):
    printed = program("selftest", "--report", "report.json", *flags, **more).stdout
    report = json.loads((program.directory / "report.json").read_text())
    assert printed.splitlines()[-1] == report["verdict"]
    return report, {check["name"].removeprefix("cuda 0: "): check for check in report["checks"]}


@pytest.mark.xdist_group("selftest")
def test_a_sound_gpu_passes_every_check_and_is_timed_beside_the_cpu(device):
    report, checks = selftest(device, "--require-gpu")
    assert report["verdict"] == "all checks passed"
    assert report["success"] and report["gpu_tested"]
    covered = "table|user's cost|traced network|wide chain|search|traces|checkpoints|tiles|f32|f64"
    for topic in covered.split("|"):
        assert any(topic in name for name in checks), topic
    assert {line.split(":")[0] for line in report["kernels"]} >= {
        *("thread", "thread, drawn ahead", "batch", "batch, over several blocks", "dimension"),
        *(
            "dimension, over several blocks",
            "values",
            "score",
            "gather",
            "probes",
            "direction_sums",
        ),
    }
    assert [speed["backend"] for speed in report["benchmark"]][:2] == ["cpu", "cuda 0"]


@pytest.mark.parametrize(("flags", "code"), [((), 0), (("--require-gpu",), 1)])
@pytest.mark.parametrize(("driver", "reason"), [(0, "no NVIDIA driver"), (11080, "too old")])
def test_without_a_gpu_it_says_that_none_was_tested(ptx, flags, code, driver, reason):
    report, _ = selftest(ptx, *flags, env={"FM_PTX_DRIVER": driver}, expect=code)
    assert re.fullmatch(rf"\d+ checks passed; no GPU was tested: .*{reason}.*", report["verdict"])
    assert (report["success"], report["gpu_tested"]) == (code == 0, False)
    assert not any("cuda" in check["name"] for check in report["checks"])


@pytest.mark.xdist_group("selftest")
def test_a_gpu_whose_sums_are_wrong_fails(ptx):
    env = {"FM_PTX_PLANT": "fma", **NO_COMPILER}
    report, checks = selftest(ptx, env=env, expect=1)
    for name in ("the paper's step, f32", "a table, the automatic schedule"):
        assert checks[name]["status"] == "failed" and "the CPU's" in checks[name]["detail"]
    assert checks["a traced network, a wide chain"]["status"] == "not run"
    assert re.search(r"\d+ FAILED; 5 did not run", report["verdict"])
    assert report["benchmark"] == []


@pytest.mark.xdist_group("selftest")
def test_after_a_lasting_error_every_failure_names_its_first_cause(ptx):
    _, checks = selftest(ptx, env={"FM_PTX_FAIL": "2:702", **NO_COMPILER}, expect=1)
    for name in ("the paper's step, f32", "traces"):
        said = checks[name]["detail"]
        assert "while launching a kernel" in said and "watchdog" in said
        assert "only a new process" in said
    assert "failed earlier" in checks["traces"]["detail"]


def test_a_report_that_cannot_be_written_stops_it_at_once(cli):
    process = cli("selftest", "--report", "no/such/folder/report.json", expect=1)
    assert "no/such/folder" in process.stderr and process.stdout == ""


def test_its_network_is_what_the_tracer_writes():
    script = [sys.executable, ROOT / "scripts/selftest_network.py"]
    written = subprocess.run(script, capture_output=True, text=True, check=True).stdout
    assert written == (ROOT / "src/cli/selftest_network.inc").read_text()


def test_the_notebook_installs_an_extra_that_exists_and_shows_the_verdict(cli, monkeypatch, capsys):
    cells = json.loads((EXAMPLES / "gpu-check.ipynb").read_text())["cells"]
    choose, install, check = ("".join(c["source"]) for c in cells if c["cell_type"] == "code")
    smi = cli.directory / "nvidia-smi"
    smi.touch(0o755)
    monkeypatch.setenv("PATH", f"{cli.directory}:{BUILD}:{environment({})['PATH']}")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.chdir(cli.directory)
    names = {}
    for answer, extra in [("550.54.15, 7.5", 12), ("580.65.06, 7.0", 12), ("580.65.06, 9.0", 13)]:
        smi.write_text(f"#!/bin/sh\necho {answer}\n")
        exec(choose, names)
        assert names["extra"] == f"cuda{extra}"
        assert f"\n{names['extra']} = [" in (ROOT / "pyproject.toml").read_text()
    packages = re.search(r"apt install (.*)", (ROOT / "README.md").read_text())[1]
    assert set(packages.split()) <= set(install.split())
    exec(check, names)
    assert "no GPU was tested" in capsys.readouterr().out
