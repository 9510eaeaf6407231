"""Runs that are killed, interrupted, starved of disk, or sharded."""

import random
import resource
import shutil
import signal
import subprocess
import time

import pytest
from harness import DIABETES, HALVING, PAPER, PLAIN, Output, wait_for


@pytest.mark.parametrize("keys", [PLAIN, HALVING], ids=["plain", "halving"])
def test_runs_killed_at_random_moments_resume_to_the_same_bytes(cli, keys):
    study = cli.study(keys)
    whole = cli.run(study)
    chance = random.Random(0)
    longest_life = whole.summary["timings"]["seconds"] / 3
    kills = attempt = 0
    while kills < 50:
        attempt += 1
        out = cli.directory / f"killed-{attempt}"
        while not (out / "summary.json").exists():
            started = (out / "checkpoint.bin").exists()
            command = ["resume", out] if started else ["run", study, "--out", out]
            threads = chance.randint(1, 3)
            with cli.start(*command, "--checkpoint-every", 0, "--threads", threads) as process:
                try:
                    assert process.wait(chance.uniform(0, longest_life + 0.2)) == 0
                except subprocess.TimeoutExpired:
                    process.kill()
                    kills += 1
        assert Output(out).csv == whole.csv
        assert Output(out).statistics == whole.statistics
        assert (out / "traces.csv").read_bytes() == (whole.path / "traces.csv").read_bytes()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_the_run_and_prints_how_to_go_on(cli, number):
    study = cli.study({**PLAIN, "run.steps": 300000})
    with cli.start("run", study, "--out", "my run") as process:
        wait_for(cli.directory / "my run/checkpoint.bin")
        time.sleep(0.2)
        process.send_signal(number)
        assert "freemessage resume 'my run'" in process.communicate()[1]
    assert process.returncode == 128 + number
    cli("report", "my run")
    assert "unfinished" in (cli.directory / "my run/report.html").read_text()
    assert not (cli.directory / "my run/summary.json").exists()
    cli("resume", "my run")
    assert Output(cli.directory / "my run").csv == cli.run(study).csv


def test_a_disk_that_fills_up_harms_nothing_already_saved(cli):
    study = cli.study({**PAPER, "run.steps": 10, "run.replicates": 2000, "trace.points": 0})
    whole = cli.run(study)
    out = cli.directory / "tight"
    final_checkpoint = (whole.path / "checkpoint.bin").stat().st_size
    for command, room, victim in [
        (["run", study, "--out", out], 50_000, "checkpoint.bin"),
        (["resume", out], (final_checkpoint + len(whole.csv)) // 2, "chains.csv"),
    ]:

        def limit(room=room):
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

        assert f"cannot write {out / victim}" in cli(*command, expect=1, preexec_fn=limit).stderr
        assert sorted(path.name for path in out.iterdir()) == [".lock", "checkpoint.bin"]
    cli("resume", out)
    assert Output(out).csv == whole.csv


def test_five_shards_merge_without_their_data_or_a_compiler(cli):
    shutil.copy(DIABETES["problem.data"], cli.directory / "d.csv")
    (cli.directory / "c.hpp").write_text(
        "struct Cost { double operator()(const auto& x, auto& noise) const {"
        " const auto row = noise.row(); return fm::abs(x.dot(row) - row[10]); } };"
    )
    keys = {**DIABETES, "problem.cost": "c.hpp", "problem.data": "d.csv", "run.steps": 300}
    del keys["problem.sigma"]
    study = cli.study({**keys, "sweep.solver.alpha": [1e-4, 1e-3, 1e-2], "run.replicates": 21})
    whole = cli.run(study)
    shards = [cli.run(study, "--shard", f"{i}/5").path for i in range(5)]
    for name in ("d.csv", "c.hpp"):
        (cli.directory / name).unlink()
    bare = {"FREEMESSAGE_CXX": "none", "FREEMESSAGE_CACHE": "/dev/null/none"}
    assert "missing: 4" in cli("merge", "--out", "m", *shards[:4], expect=2).stderr
    cli("merge", "--out", "m", *shards, env=bare)
    merged = Output(cli.directory / "m")
    assert (merged.csv, merged.statistics) == (whole.csv, whole.statistics)
    page = (merged.path / "report.html").read_bytes()
    (merged.path / "report.html").unlink()
    cli("report", "m", env=bare)
    assert (merged.path / "report.html").read_bytes() == page
