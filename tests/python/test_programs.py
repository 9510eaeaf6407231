"""Costs that are programs."""

import signal
import sys
import time
from pathlib import Path

import freemessage as fm
import pytest
from harness import EXAMPLES, HAS_MPI, MPIRUN, Output
from scipy import stats

MODEL = """
import os, random, subprocess, sys, time
open("pids", "a").write(f"{os.getpid()} {subprocess.Popen(['sleep', '99']).pid} ")
for count, line in enumerate(sys.stdin):
    seed, x = line.split()
    x = float(x)
    TROUBLE
    print((x - random.Random(int(seed)).gauss(2, 1)) ** 2, f"size={x}", flush=True)
"""
KEYS = {"problem.command": [sys.executable, "-S", "model.py"], "problem.dimension": 1}
KEYS |= {"solver.method": "auto", "run.calls": 600}


def write_model(cli, trouble="pass"):
    (cli.directory / "model.py").write_text(MODEL.replace("TROUBLE", trouble))


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] not in "ZX"
    except OSError:
        return False


def assert_no_process_is_left(cli):
    pids = (cli.directory / "pids").read_text().split()
    for _ in range(200):
        if pids and not any(map(is_alive, pids)):
            return
        time.sleep(0.01)
    pytest.fail(f"still alive: {list(filter(is_alive, pids))}")


def test_the_example_finds_the_critical_quantile(cli):
    out = cli.run(EXAMPLES / "program/study.toml")
    assert out.chains["xavg.loaves"].tolist() == [
        pytest.approx(stats.lognorm(0.5, scale=20.0855).ppf(0.8), rel=0.07)
    ]


def test_workers_stay_alive_and_change_no_bit(cli):
    write_model(cli)
    one = cli.run(KEYS, "--workers", 1)
    assert len((cli.directory / "pids").read_text().split()) == 2
    assert cli.run(KEYS, "--workers", 3).csv == one.csv
    assert_no_process_is_left(cli)


def test_a_shell_program_from_python_with_an_output():
    command = [
        "sh",
        "-c",
        """while read seed x; do awk "BEGIN { print ($x - 3) ^ 2, \\"x=$x\\" }"; done""",
    ]
    found = fm.minimize(command, [0], constraints={"output": "x", "at_most": 2}, evaluations=700)
    assert found.x[0] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    "trouble", ["sys.exit('worn out')", "print('worn out', file=sys.stderr); time.sleep(99)"]
)
def test_a_worker_that_fails_now_and_then_is_restarted_with_no_loss(cli, trouble):
    write_model(cli)
    expected = cli.run(KEYS).csv
    write_model(cli, f"if count == 300: {trouble}")
    out = cli.run({**KEYS, "problem.timeout": 2}, "--workers", 1)
    assert out.csv == expected
    assert "was started again" in out.process.stderr
    assert "worn out" in (out.path / "program.log").read_text()
    assert_no_process_is_left(cli)


@pytest.mark.parametrize(
    ("trouble", "message"),
    [
        ("time.sleep(99)", "no answer within 1.5 s, twice; it must flush"),
        ("1 / 0", "ZeroDivisionError"),
        ("os.kill(os.getpid(), 11)", "was ended by signal 11"),
        (
            "print('step', count, flush=True); time.sleep(99)",
            'printed "step 0", but an answer is a number',
        ),
        ("print(1)", "only one line for each point"),
        ("sys.stdout.write('x' * 10**7)", "but an answer is a number"),
    ],
)
def test_a_program_that_misbehaves_gets_a_clear_message(cli, trouble, message):
    write_model(cli, trouble)
    assert (
        message
        in cli.run(
            {**KEYS, "problem.timeout": 1.5}, expect=1, env={"PYTHONUNBUFFERED": ""}
        ).process.stderr
    )
    assert_no_process_is_left(cli)


def test_points_that_crash_it_can_be_forbidden(cli):
    write_model(cli, "if x > 3.2: sys.exit(3)")
    out = cli.run({**KEYS, "solver.on_nan": "forbid", "solver.start": 3})
    assert "exited with status 3" in out.process.stderr
    assert out.chains["xavg.0"][0] == pytest.approx(2, abs=0.4)


def test_a_command_that_needs_a_shell_is_refused(cli):
    error = cli.run({**KEYS, "problem.command": "python3 model.py"}, expect=2).process.stderr
    assert "there is no shell" in error


def test_it_resumes_after_ctrl_c_but_not_as_another_program(cli):
    write_model(
        cli, "if count == 200 and os.path.exists('hang'): os.remove('hang'); time.sleep(99)"
    )
    expected = cli.run(KEYS).csv
    (cli.directory / "hang").touch()
    process = cli.start("run", cli.study(KEYS), "--out", "cut", "--workers", 1)
    while (cli.directory / "hang").exists():
        time.sleep(0.01)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    assert_no_process_is_left(cli)

    model = cli.directory / "model.py"
    text = model.read_text()
    model.write_text(text.replace("gauss(2", "gauss(3"))
    assert "the program changed" in cli("resume", "cut", expect=2).stderr
    model.write_text(text)
    cli("resume", "cut")
    assert Output(cli.directory / "cut").csv == expected


def test_shards_and_ranks_give_the_whole_run_and_merging_starts_nothing(cli):
    write_model(cli)
    keys = {**KEYS, "run.replicates": 2}
    expected = cli.run(keys).csv
    shards = [cli.run(keys, "--shard", f"{i}/2").path for i in range(2)]
    if HAS_MPI:
        assert cli.run(keys, launcher=[*MPIRUN, "2"]).csv == expected
    (cli.directory / "pids").unlink()
    cli("merge", *shards, "--out", "whole")
    cli("report", "whole")
    assert Output(cli.directory / "whole").csv == expected
    assert not (cli.directory / "pids").exists()
