import itertools
import json
import os
import shutil
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("FREEMESSAGE_BUILD", ROOT / "build")).resolve()
EXAMPLES = ROOT / "examples"
PAPER = {"problem.cost": "paper-ridge", "solver.gamma": 0.02}
DIABETES = {
    "problem.cost": "ridge",
    "problem.data": str(EXAMPLES / "data/diabetes.csv"),
    "problem.target": "progression",
    "problem.standardize": True,
    "problem.sigma": 0.1,
}
SHORT = {"run.steps": 12, "run.replicates": 3, "score.samples": 8, "trace.points": 0}
SHORT["score.audit"] = False  # which would compile `auto` for every test
HALVING = {
    **DIABETES,
    "run.evaluations": 160000,
    "run.replicates": 32,
    "run.halving": True,
    "sweep.solver.alpha": {"log": [1e-5, 1e-2], "count": 12},
    "sweep.solver.batch": [1, 4],
}
PLAIN = {**PAPER, "run.steps": 60000, "run.replicates": 150, "sweep.solver.alpha": [1e-4, 1e-3]}
MPIRUN = ["mpirun", "--allow-run-as-root", "--oversubscribe", "--mca", "btl", "self,vader", "-n"]
HAS_MPI = shutil.which("mpirun") and b"MPI_Init" in (BUILD / "freemessage").read_bytes()
_numbers = itertools.count()


def read_exactly(path):
    """Python's own float() reads every bit, whatever the version of pandas."""
    frame = pd.read_csv(path)
    floats = frame.select_dtypes(float).columns
    return pd.read_csv(
        path, converters={name: lambda cell: float(cell or "nan") for name in floats}
    )


def wait_for(path):
    deadline = time.monotonic() + 60
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def environment(more):
    return {**os.environ, **{key: str(value) for key, value in (more or {}).items()}}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


@dataclass
class Output:
    path: Path
    process: subprocess.CompletedProcess | None = None

    @property
    def csv(self):
        return (self.path / "chains.csv").read_bytes()

    @property
    def chains(self):
        return read_exactly(self.path / "chains.csv")

    @property
    def summary(self):
        return json.loads((self.path / "summary.json").read_text())

    @property
    def statistics(self):
        summary = self.summary
        return {key: summary[key] for key in ("finding", "configurations", "rankings", "frontier")}


@dataclass
class Program:
    """The command line, run in a scratch directory."""

    path: Path
    directory: Path

    def __call__(self, *arguments, expect=0, env=None, launcher=(), **more):
        process = subprocess.run(
            [*launcher, self.path, *map(str, arguments)],
            cwd=self.directory,
            env=environment(env),
            capture_output=True,
            text=True,
            timeout=600,
            **more,
        )
        assert expect in (None, process.returncode), process.stderr
        return process

    def start(self, *arguments, launcher=(), env=None):
        command = [*launcher, self.path, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(
            command, cwd=self.directory, env=environment(env), text=True, **pipes
        )

    def study(self, keys):
        """Writes dotted keys as a study file."""
        path = self.directory / f"study-{next(_numbers)}.toml"
        path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in keys.items()))
        return path

    def run(self, study, *arguments, **more):
        path = self.study(study) if isinstance(study, dict) else study
        out = self.directory / f"out-{next(_numbers)}"
        return Output(out, self("run", path, "--out", out, *arguments, **more))


def data_study(directory, cost, features, rows=9):
    table = np.random.default_rng(features).normal(size=(rows, features + 1))
    table[:, -1] = np.arange(rows) % 2
    np.save(directory / "table.npy", table)
    target = {} if cost == "portfolio" else {"problem.target": str(features)}
    return {"problem.cost": cost, "problem.data": "table.npy", "problem.sigma": 0.1, **target}


def on_both(device, study, *arguments, kernel="thread", **more):
    gpu = device.run(study, "--backend", "cuda", "--kernel", kernel, *arguments, **more)
    assert gpu.summary["backend"]["name"] == "cuda"
    return gpu, device.run(study, "--backend", "cpu", *arguments)


def assert_same_bits(device, study, *arguments, **more):
    gpu, cpu = on_both(device, study, *arguments, **more)
    assert gpu.csv == cpu.csv
    assert gpu.statistics == cpu.statistics
    return gpu


def device_log(ptx, study, *arguments, env=None, **more):
    """Runs a study on the stand-in GPU. Returns its output, and a row for each launch and copy."""
    path = ptx.directory / f"log-{next(_numbers)}"
    env = {"FM_PTX_LOG": path, **(env or {})}
    output = ptx.run(study, "--backend", "cuda", *arguments, env=env, **more)
    return output, pd.read_json(path, lines=True)
