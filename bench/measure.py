"""What the benchmarks share: running programs, timing side by side, and writing tables."""

from __future__ import annotations

import itertools
import json
import os
import re
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

ROOT = Path(__file__).resolve().parents[1]
BUILD = Path(os.environ.get("FREEMESSAGE_BUILD", ROOT / "build")).resolve()
EXAMPLES = ROOT / "examples"
THREADS = len(os.sched_getaffinity(0))
PAPER = {"problem.cost": "paper-ridge", "solver.gamma": 0.02}
_scratch = tempfile.TemporaryDirectory(prefix="freemessage-bench-")
SCRATCH = Path(_scratch.name)
_numbers = itertools.count()


@dataclass
class Run:
    summary: dict[str, Any]
    seconds: float  # of the whole process
    megabytes: float  # at its peak

    @property
    def rate(self) -> float:
        """Evaluations a second, from the first step to the last score."""
        return float(self.summary["evaluations"] / self.summary["timings"]["seconds"])


def run(keys: Mapping[str, Any], *flags: str, study: Path | None = None) -> Run:
    """Runs the command line, on the CPU unless the flags say otherwise."""
    if study is None:
        study = SCRATCH / "empty.toml"
        study.touch()
    out = SCRATCH / "out"
    shutil.rmtree(out, ignore_errors=True)  # an earlier run's files are not this one's work
    command = [str(BUILD / "freemessage"), "run", str(study), "--out", str(out)]
    command += [*flags] if "--backend" in flags else ["--backend", "cpu", *flags]
    for key, value in keys.items():
        command += ["--set", f"{key}={value if isinstance(value, str) else json.dumps(value)}"]
    # GNU time forks from a small process. A child of Python would report Python's own peak.
    peak = SCRATCH / "peak"
    start = time.perf_counter()
    done = subprocess.run(
        ["time", "-f", "%M", "-o", peak, *command], capture_output=True, text=True
    )
    seconds = time.perf_counter() - start
    if done.returncode != 0:
        raise RuntimeError(done.stderr)
    summary = json.loads((out / "summary.json").read_text())
    return Run(summary, seconds, int(peak.read_text()) / 1000)


def environment(**variables: str) -> AbstractContextManager[object]:
    return mock.patch.dict(os.environ, variables)


def compiling_every_step() -> AbstractContextManager[object]:
    """Runs in here leave their own steps in the cache, whether or not they are long enough to repay
    them. Otherwise later rounds would depend on the machine's speed and on what ran before."""
    return environment(FREEMESSAGE_FUSE="always")


def peer(*command: object, threads: int = THREADS) -> tuple[float, float]:
    """A peer's evaluations a second, and the mean of the last iterate's last coordinate."""
    env = {**os.environ, "OMP_NUM_THREADS": str(threads)}
    words = [str(word) for word in command]
    text = subprocess.run(words, env=env, capture_output=True, text=True, check=True).stdout
    figures = dict(re.findall(r"(mean|chain-steps/s) (\S+)", text))
    return 4 * float(figures["chain-steps/s"]), float(figures.get("mean", "nan"))


class Rounds:
    """Measures each entry once a round, so that a drifting machine slows them all alike."""

    def __init__(self, entries: Mapping[str, Callable[[], float]], rounds: int) -> None:
        self.values: dict[str, list[float]] = {name: [] for name in entries}
        for _ in range(rounds):
            for name, measure in entries.items():
                self.values[name].append(measure())

    def median(self, name: str) -> float:
        return statistics.median(self.values[name])

    def ratio(self, name: str, base: str) -> str:
        """The median over the rounds, and the range."""
        ratios = [a / b for a, b in zip(self.values[name], self.values[base], strict=True)]
        middle, low, high = statistics.median(ratios), min(ratios), max(ratios)
        digits = 0 if middle >= 100 else 1 if middle >= 5 else 2
        return f"**{middle:.{digits}f}×** ({low:.{digits}f}–{high:.{digits}f})"


def table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    names = list(header)
    lines = [names, ["---"] * len(names), *([str(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def publish(page: Path, section: str, text: str) -> None:
    """Replaces what stands between the section's markers."""
    print(f"\n{section}\n{text}", flush=True)
    start, end = f"<!-- {section} -->", f"<!-- end of {section} -->"
    before, rest = page.read_text().split(start)
    page.write_text(f"{before}{start}\n{text}\n{end}{rest.split(end)[1]}")
