import itertools
import json
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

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
            env={**os.environ, **{key: str(value) for key, value in (env or {}).items()}},
            capture_output=True,
            text=True,
            timeout=600,
            **more,
        )
        assert expect in (None, process.returncode), process.stderr
        return process

    def start(self, *arguments, launcher=()):
        command = [*launcher, self.path, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(command, cwd=self.directory, text=True, **pipes)

    def study(self, keys):
        """Writes dotted keys as a study file."""
        path = self.directory / f"study-{next(_numbers)}.toml"
        path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in keys.items()))
        return path

    def run(self, study, *arguments, **more):
        path = self.study(study) if isinstance(study, dict) else study
        out = self.directory / f"out-{next(_numbers)}"
        return Output(out, self("run", path, "--out", out, *arguments, **more))
