"""Runs that are killed, interrupted, starved of disk, sharded, or spread over MPI."""

import contextlib
import random
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
from harness import DIABETES, HAS_MPI, MPIRUN, PAPER, Output, device_log

HALVING = {
    **DIABETES,
    "run.evaluations": 160000,
    "run.replicates": 32,
    "run.halving": True,
    "sweep.solver.alpha": {"log": [1e-5, 1e-2], "count": 12},
    "sweep.solver.batch": [1, 4],
}
PLAIN = {**PAPER, "run.steps": 60000, "run.replicates": 150, "sweep.solver.alpha": [1e-4, 1e-3]}


def wait_for(path):
    deadline = time.monotonic() + 60
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.005)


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
    assert "not finished" in cli("report", "my run", expect=2).stderr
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


needs_mpi = pytest.mark.skipif(not HAS_MPI, reason="built without MPI")


@needs_mpi
@pytest.mark.parametrize("keys", [PLAIN, HALVING], ids=["plain", "halving"])
def test_three_ranks_give_one_processs_results(cli, keys):
    alone = cli.run(keys)
    together = cli.run(keys, launcher=[*MPIRUN, "3"])
    assert together.summary["backend"]["ranks"] == 3
    assert (together.csv, together.statistics) == (alone.csv, alone.statistics)
    assert together.process.stdout == alone.process.stdout


@needs_mpi
def test_each_rank_takes_its_own_gpu(cli, ptx):
    study = {**PAPER, "run.steps": 3, "run.replicates": 4, "score.samples": 4}
    spread, log = device_log(ptx, study, launcher=[*MPIRUN, "2"], env={"FM_PTX_DEVICES": 2})
    assert set(log.device.dropna()) == {0, 1}
    assert spread.csv == cli.run(study, "--backend", "cpu").csv


@needs_mpi
def test_a_run_whose_rank_dies_fails_and_can_be_resumed(cli):
    study = cli.study({**PLAIN, "run.steps": 400000})
    with cli.start("run", study, "--out", "out", launcher=[*MPIRUN, "3"]) as process:
        wait_for(cli.directory / "out/checkpoint.bin")
        for child in Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split():
            with contextlib.suppress(OSError):
                if b"OMPI_COMM_WORLD_RANK=2" in Path(f"/proc/{child}/environ").read_bytes():
                    subprocess.run(["kill", "-9", child], check=True)
        process.communicate(timeout=60)
    assert process.returncode != 0
    assert not (cli.directory / "out/summary.json").exists()
    cli("resume", "out", launcher=[*MPIRUN, "2"])
    assert Output(cli.directory / "out").csv == cli.run(study).csv


@needs_mpi
def test_a_slow_rank_gets_a_small_share(cli, ptx):
    """The second rank's GPU is the interpreter, which is thousands of times slower than a core."""
    study = {**PAPER, "run.steps": 60, "run.replicates": 64, "score.samples": 4}
    study["score.audit"] = False
    flags = "--backend $([ $OMPI_COMM_WORLD_RANK = 0 ] && echo cpu || echo cuda)"
    launcher = [*MPIRUN, "2", "bash", "-c", f'exec "$0" "$@" {flags}']
    mixed = ptx.run(study, launcher=launcher)
    assert mixed.summary["backend"]["shares"][1] < 0.2
    assert mixed.csv == cli.run(study).csv


@needs_mpi
def test_a_workers_warning_reaches_the_user(ptx):
    launcher = [
        *MPIRUN,
        "2",
        "bash",
        "-c",
        'FM_PTX_DEVICES=$((1 - OMPI_COMM_WORLD_RANK)) exec "$0" "$@"',
    ]
    study = {**PAPER, "run.steps": 2, "run.replicates": 2, "score.samples": 4, "score.audit": False}
    notes = ptx.run(study, "--devices", "0", launcher=launcher).process.stderr
    assert "may be hiding it (rank 1)" in notes


@pytest.mark.parametrize("launcher", ["pmi", "pmix", pytest.param("mpirun", marks=needs_mpi)])
def test_tasks_that_are_given_shards_each_run_their_own(cli, launcher):
    study = cli.study(PLAIN)
    if launcher == "mpirun":
        flags = "--shard $OMPI_COMM_WORLD_RANK/3 --out shard-$OMPI_COMM_WORLD_RANK"
        cli("run", study, launcher=[*MPIRUN, "3", "bash", "-c", f'exec "$0" "$@" {flags}'])
    for task in range(3 if launcher != "mpirun" else 0):
        pmi = {"PMI_SIZE": 3, "PMI_RANK": task}
        env = pmi if launcher == "pmi" else {"SLURM_STEP_NUM_TASKS": 3, "PMIX_RANK": task}
        cli("run", study, "--shard", f"{task}/3", "--out", f"shard-{task}", env=env)
    cli("merge", "--out", "whole", *(f"shard-{task}" for task in range(3)))
    assert Output(cli.directory / "whole").csv == cli.run(study).csv
