"""Runs that are spread over MPI ranks, and tasks of a launcher that only look like them."""

import contextlib
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from harness import HALVING, HAS_MPI, MPIRUN, PAPER, PLAIN, SHORT, Output, device_log, wait_for

TINY = {**PAPER, **SHORT, "score.samples": 2}
THREAD = ("--kernel", "thread")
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


def ranks_on(*backends):
    choice = f'all=({" ".join(backends)}); exec "$0" "$@" --backend ${{all[OMPI_COMM_WORLD_RANK]}}'
    return [*MPIRUN, str(len(backends)), "bash", "-c", choice]


@needs_mpi
def test_more_slices_and_traces_copy_no_more_for_more_untraced_chains_on_any_rank(ptx):
    """So few chains can be dealt in one way only, whatever the ranks' speeds."""

    def copied(chains, steps, points):
        keys = {"run.replicates": chains, "run.steps": steps, "trace.points": points}
        study = {**TINY, **keys, "trace.replicates": 1}
        return device_log(ptx, study, *THREAD, launcher=[*MPIRUN, "2"])[1].bytes.sum()

    few, many = (copied(chains, 24, 8) - copied(chains, 2, 2) for chains in (2, 64))
    # A timed look for the progress line adds a tenth. All 64 chains at each trace would add more
    # than five times as much.
    assert 0 < many < 2 * few


@needs_mpi
@pytest.mark.parametrize("backends", [("cuda", "cpu", "cuda"), ("cpu", "cuda")], ids="-".join)
def test_ranks_that_hold_their_chains_trace_and_save_them(ptx, backends):
    keys = {"run.replicates": 5, "run.steps": 100, "trace.points": 4, "trace.replicates": 4}
    study = {**TINY, **keys, "sweep.risk.c": [0, 1]}
    spread = ptx.run(study, "--checkpoint-every", "1e-9", launcher=ranks_on(*backends))
    alone = ptx.run(study, "--backend", "cpu")
    assert (spread.csv, spread.statistics) == (alone.csv, alone.statistics)
    assert (spread.path / "traces.csv").read_bytes() == (alone.path / "traces.csv").read_bytes()


@needs_mpi
def test_a_workers_gpu_that_fails_is_named_and_the_run_resumes(ptx):
    study = {**TINY, "run.steps": 400, "run.replicates": 40}
    flags = (*THREAD, "--checkpoint-every", "1e-9")
    launcher = ranks_on("cpu", "cuda")
    failed = ptx.run(study, *flags, launcher=launcher, env={"FM_PTX_FAIL": "4:719"}, expect=1)
    assert "rank 1: the GPU failed" in failed.process.stderr
    ptx("resume", failed.path, "--backend", "cpu")
    resumed, whole = Output(failed.path), ptx.run(study)
    assert (resumed.csv, resumed.summary["evaluations"]) == (
        whole.csv,
        whole.summary["evaluations"],
    )


@needs_mpi
def test_a_signal_to_ranks_that_hold_their_chains_leaves_a_run_that_resumes(ptx):
    study = ptx.study({**TINY, "run.steps": 10**6, "run.replicates": 6})
    log, launcher = ptx.directory / "log", ranks_on("cpu", "cuda")
    with ptx.start("run", study, "--out", "out", launcher=launcher, env={"FM_PTX_LOG": log}) as job:
        wait_for(log)
        job.terminate()
        assert job.communicate(timeout=60)[1].count("freemessage resume out") <= 1
    ptx("resume", "out", "--backend", "cpu")
    resumed, whole = Output(ptx.directory / "out"), ptx.run(study, "--backend", "cpu")
    assert (resumed.csv, resumed.summary["evaluations"]) == (
        whole.csv,
        whole.summary["evaluations"],
    )


@needs_mpi
def test_chains_move_away_from_a_slow_rank(ptx):
    """The interpreter is thousands of times slower than a core, and an even deal would take it half
    a minute. The rule itself is tested on given times, in balance_test.cpp."""
    study = {**TINY, "run.steps": 1, "run.replicates": 1024}
    ptx.run({**study, "run.replicates": 1}, "--backend", "cuda", *THREAD)  # compiles the kernels
    study["run.steps"] = 5000
    mixed = ptx.run(study, *THREAD, launcher=ranks_on("cpu", "cuda"), env={"FM_PTX_LOG": "log"})
    log = pd.read_json(ptx.directory / "log", lines=True)
    stepping = log[log.argument == log.argument.max()].blocks
    assert stepping.iloc[0] == 512 / 64 > stepping.iloc[-1]
    assert mixed.csv == ptx.run(study, "--backend", "cpu").csv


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


SLOW = """template <class Real> struct Cost {
  FM_DEVICE Real operator()(const auto& x, auto& noise) const {
  Real y = x[0] + x[1] * noise.normal();
  for (int i = 0; i < 2000; ++i) y = 0.999 * y + 0.001 * fm::exp(-y * y);
  return y * y + x[2] * x[2] + fm::log(noise.normal() + 2); } };"""


@pytest.mark.parametrize(
    ("ranks", "keys"),
    [
        (2, {"solver.directions": 301, "run.precision": "f32", "solver.alpha": 0.01}),
        (3, {"solver.batch": 23, "solver.directions": 11, "solver.pilot": 0.3}),
        (
            4,
            {
                "solver.batch": 250,
                "solver.antithetic": True,
                "solver.update": "adam",
                "run.replicates": 2,
            },
        ),
    ],
)
def test_ranks_that_outnumber_the_chains_share_each_minibatch_with_the_same_bits(cli, ranks, keys):
    study = {"problem.source": SLOW, "problem.dimension": 3, **SHORT, "run.replicates": 1}
    study |= {"run.steps": 60, "solver.on_nan": "skip", "trace.points": 3, **keys}
    alone, shared = cli.run(study), cli.run(study, launcher=[*MPIRUN, str(ranks)])
    assert alone.summary["failures"] == 0 and "NaN or infinite" in alone.process.stderr
    assert shared.summary["backend"]["shared_steps"] >= 3
    assert (shared.csv, shared.statistics) == (alone.csv, alone.statistics)
