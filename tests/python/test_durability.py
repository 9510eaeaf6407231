"""No call that was paid for is lost, no program misleads a run, and none outlives it."""

import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import freemessage as fm
import numpy as np
import pytest
from harness import BUILD, DIABETES, SHORT, Output, read_exactly, wait_for
from scipy import stats
from test_black_boxes import source

# It notes each call, and kills its run with SIGKILL at the calls that `kills` lists.
SIMULATOR = """
import os, random, signal
def simulate(x, seed):
    with open("calls", "a") as calls:
        calls.write(".")
    if os.path.exists("kills") and str(os.path.getsize("calls")) in open("kills").read().split():
        os.kill(int(open("owner").read()), signal.SIGKILL)
        signal.pause()
    noise = random.Random(seed).gauss(0, 0.3)
    return (x[0] - 2.2 - noise) ** 2 + (x[1] + 1) ** 2, x[0] + noise
"""
PROGRAM = f"""{SIMULATOR}
import sys
for line in sys.stdin:
    seed, *x = line.split()
    print("{{}} load={{}}".format(*simulate(list(map(float, x)), int(seed))), flush=True)
"""
FUNCTION = f"""{SIMULATOR}
import json, sys, warnings, freemessage as fm
warnings.simplefilter("ignore")
def cost(x, rng):
    return dict(zip(("cost", "load"), simulate(x.tolist(), int(rng.integers(2**31)))))
keys = {{**json.loads(sys.argv[1]), "problem.revision": "1"}}
study = fm.Study(keys, cost=cost, vectorized=False)
how = {{"workers": 2, "checkpoint_seconds": 0.02}}
fm.resume("out", study, **how) if os.path.exists("out") else fm.run(study, out="out", **how)
"""
STUDIES = {
    "search": {
        "solver.method": "auto",
        "domain.integer": [1],
        "constraint": [{"output": "load", "at_most": 2}],
    },
    "chains": {"solver.method": "adaptive", "sweep.solver.directions": [1, 2], "trace.points": 2},
}


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def assert_ends(pid):
    deadline = time.monotonic() + 20
    while is_running(pid):
        assert time.monotonic() < deadline
        time.sleep(0.01)


def run_through_kills(cli, kind, keys, kills):
    """Returns the finished run, and how many calls it took."""
    shutil.rmtree(cli.directory / "out", ignore_errors=True)
    (cli.directory / "calls").write_text("")
    (cli.directory / "kills").write_text(" ".join(map(str, kills)))
    (cli.directory / "model.py").write_text(PROGRAM if kind == "program" else FUNCTION)
    study = cli.study({**keys, "problem.command": [sys.executable, "model.py"]})
    how = ["--workers", "2", "--checkpoint-every", "0.02", "--quiet"]
    for _ in range(len(kills) + 1):
        is_new = not (cli.directory / "out").exists()
        command = (
            [cli.path, *(["run", study, "--out", "out"] if is_new else ["resume", "out"]), *how]
            if kind == "program"
            else [sys.executable, "model.py", json.dumps(keys)]
        )
        owned = ["sh", "-c", 'echo $$ > owner; exec "$@"', "sh", *map(str, command)]
        env = {**os.environ, "PYTHONPATH": str(BUILD / "python")}
        code = subprocess.run(owned, cwd=cli.directory, env=env, timeout=120).returncode
        if code != -signal.SIGKILL:
            break
    assert code == 0
    return Output(cli.directory / "out"), (cli.directory / "calls").stat().st_size


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("kind", ["program", "function"])
def test_a_killed_run_repeats_only_the_calls_under_way(cli, kind, study):
    keys = {"solver.start": [0, 0], "run.calls": 900, "run.replicates": 2, **STUDIES[study]}
    output, needed = run_through_kills(cli, kind, keys, [])
    chains, calls = output.csv, read_exactly(output.path / "evaluations.csv")
    assert len(calls) == needed and (calls.seconds > 0).all()
    assert {"solve", "score"} <= set(calls.phase)
    kills = random.Random(needed).sample(range(1, needed), 4) + list(range(needed - 40, needed, 9))
    output, made = run_through_kills(cli, kind, keys, kills)
    assert output.csv == chains
    assert needed < made <= needed + 2 * len(kills)  # each kill finds two workers at work
    again = read_exactly(output.path / "evaluations.csv")
    assert again.drop(columns="seconds").equals(calls.drop(columns="seconds"))


def test_the_record_has_each_call_as_the_function_saw_it(tmp_path):
    seen = []

    def cost(x, rng):
        if len(seen) == 150:
            seen.append(None)
            raise KeyError
        seen.append([*x, x @ x + rng.normal(), x[0]])
        return {"cost": seen[-1][2], "first": x[0]}

    keys = {"solver": {"method": "auto", "start": [1, 2]}, "run.calls": 300}
    keys |= {"constraint": [{"output": "first", "at_least": 0.5}], "problem.revision": "1"}
    study = fm.Study(keys, cost=cost, vectorized=False)
    with pytest.raises(KeyError) as caught:
        fm.run(study, out=tmp_path)
    columns = ["x.0", "x.1", "cost", "output.first"]
    assert caught.value.result.to_dataframe("evaluations")[columns].values.tolist() == seen[:150]
    log = tmp_path / "evaluations.csv"
    whole = log.read_text()
    log.write_text(whole.replace("solve,7,", "solve,seven,"))
    with pytest.raises(fm.InputError, match=r"line 9 of .* is damaged"):
        fm.resume(tmp_path, study)
    log.write_text(whole + "0,0,solve,150,12")  # as a kill can leave it
    table = fm.resume(tmp_path, study).to_dataframe("evaluations")
    assert table[columns].values.tolist() == seen[:150] + seen[151:]
    assert fm.load(tmp_path).to_dataframe("evaluations").equals(table)
    assert (
        fm.run({**keys, "run.record": False}, cost=cost, vectorized=False)
        .to_dataframe("evaluations")
        .empty
    )


def program(cli, body, keys=(), **more):
    (cli.directory / "model.py").write_text(f"import os, sys, time\n{body}")
    study = {"problem.command": [sys.executable, "model.py"], "solver.start": [1], "run.calls": 200}
    return cli.run({**study, **dict(keys)}, "--workers", "1", **more)


ANSWERS = "for n, line in enumerate(sys.stdin):\n    cost = float(line.split()[1]) ** 2\n"


@pytest.mark.parametrize("stray", ["print(7.5)", "print(7.5, flush=True); time.sleep(0.05)"])
def test_a_stray_number_ends_the_run_and_stays_out_of_the_record(cli, stray):
    body = f"{ANSWERS}    if n == 20: {stray}\n    print(cost, flush=True)"
    output = program(cli, body, expect=1)
    assert "line" in output.process.stderr and not (output.path / "summary.json").exists()
    calls = read_exactly(output.path / "evaluations.csv")
    assert len(calls) >= 19 and list(calls.cost) == list(calls["x.0"] ** 2)


def test_half_a_line_is_no_answer(cli):
    body = f"""{ANSWERS}    if n == 5 and not os.path.exists("died"):
        open("died", "w"); print(12, end="", flush=True); os._exit(1)
    print(cost, flush=True)"""
    calls = read_exactly(program(cli, body).path / "evaluations.csv")
    assert list(calls.cost) == list(calls["x.0"] ** 2)


def test_a_program_gets_time_to_close_and_leaves_nothing_behind(cli):
    body = f"""import subprocess
open("orphan", "w").write(str(subprocess.Popen(["sleep", "99"], start_new_session=True).pid))
{ANSWERS}    print(cost, flush=True)
    print("noise " * 20000, file=sys.stderr)
time.sleep(1.5); open("closed", "w")"""
    output = program(cli, body)
    assert (cli.directory / "closed").exists()
    assert_ends(int((cli.directory / "orphan").read_text()))
    assert (output.path / "program.log").stat().st_size < 17 << 20
    (cli.directory / "closed").unlink()
    program(cli, body, {"problem.grace": 0.1})
    assert not (cli.directory / "closed").exists()


def test_the_compiler_does_not_outlive_a_killed_run(cli):
    compiler = cli.directory / "slow-compiler"
    compiler.write_text(
        '#!/bin/sh\ncase "$*" in *-shared*) echo $$ > new; mv new pid; sleep 99;; esac\n'
        'exec c++ "$@"\n'
    )
    compiler.chmod(0o755)
    study = cli.study({"problem.source": source("return x[0] + 0.7231;", 1), **SHORT})
    env = {"FREEMESSAGE_CXX": compiler, "FREEMESSAGE_CACHE": cli.directory / "cache"}
    with cli.start("run", study, env=env) as process:
        wait_for(cli.directory / "pid")
        process.kill()
    assert_ends(int((cli.directory / "pid").read_text()))


def test_a_damaged_cache_entry_is_built_again(cli):
    study = {"problem.source": source("return x[0] * x[0] + noise.normal();", 1), **SHORT}
    env = {"FREEMESSAGE_CACHE": cli.directory / "cache"}
    first = cli.run(study, env=env).csv
    for entry in (cli.directory / "cache").glob("*.so"):
        os.truncate(entry, entry.stat().st_size // 2)
    assert cli.run(study, env=env).csv == first


def test_runs_that_start_together_choose_different_folders(cli):
    study = cli.study({"problem.cost": "paper-ridge", **SHORT})
    runs = [cli.start("run", study) for _ in range(8)]
    assert [run.communicate() and run.returncode for run in runs] == [0] * 8
    assert len(list(cli.directory.rglob("summary.json"))) == 8


@pytest.mark.parametrize("moves", ["project", "data"])
def test_a_run_resumes_after_a_move(cli, moves):
    project = cli.directory / "project"
    project.mkdir()
    shutil.copy(DIABETES["problem.data"], project / "data.csv")
    keys = {**DIABETES, "problem.data": "data.csv", "run.evaluations": 8_000_000}
    shutil.move(cli.study({**keys, "run.replicates": 16}), project / "study.toml")
    whole = cli.run(project / "study.toml").csv
    with cli.start("run", "project/study.toml", "--out", "project/out") as process:
        wait_for(project / "out/checkpoint.bin")
        process.kill()
    if moves == "project":
        project = project.rename(cli.directory / "elsewhere")
    else:
        (project / "data.csv").rename(project / "renamed.csv")
        study = project / "study.toml"
        study.write_text(study.read_text().replace("data.csv", "renamed.csv"))
    cli("resume", project / "out")
    assert Output(project / "out").csv == whole


LAWS = {
    "normal": (stats.norm, lambda z: z),
    "lognormal": (stats.lognorm(1), np.exp),
    "uniform": (stats.uniform, stats.norm.cdf),
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("level", [0.5, 0.95, 0.99])
def test_a_cvar_interval_holds_the_truth_or_is_not_given(law, level):
    distribution, transform = LAWS[law]
    truth = distribution.expect(lb=distribution.ppf(level), conditional=True)
    study = {"solver": {"method": "auto", "start": [0]}, "run": {"steps": 0, "replicates": 1}}
    study |= {"risk": {"measure": "cvar", "level": level}, "sweep": {"score.seed": range(400)}}
    study["constraint"] = [{"output": "cost", "measure": "cvar", "level": level, "at_most": 1e9}]
    given = []
    for samples in (2, 8, 16, 32, 64, 128, 512):
        more = {"score.samples": samples, "score.audit": False}
        result = fm.run({**study, **more}, cost=lambda x, noise: transform(noise.normal()))
        objectives = [each["objective"]["interval"] for each in result.summary["configurations"]]
        bounds = result.to_dataframe()[["constraint.0.low", "constraint.0.high"]].to_numpy()
        for low, high in (np.array(objectives, dtype=float).T, bounds.T):
            given.append(np.isfinite(low).all())
            assert np.mean((low > truth) | (truth > high)) <= 0.1, samples
    assert given[-1] and not given[0]
