"""Registers, spills, occupancy and instructions of the CUDA kernels. It needs no GPU."""

from __future__ import annotations

import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from measure import BUILD, PAPER, SCRATCH, table

STEPS = 12
# Resident warps and blocks on one multiprocessor, from NVIDIA's cuda_occupancy.h and tuning guides.
LIMITS = {75: (32, 16), 80: (64, 32), 90: (64, 32), 100: (64, 32), 120: (48, 24)}


def launch_totals(keys: dict[str, Any], steps: int, kernel: str, cache: Path, arch: int) -> Any:
    """Instructions, global loads, global stores and local accesses in each launch for one chain."""
    log, study = cache.with_suffix(".log"), cache.with_suffix(".toml")
    log.write_text("")
    study.touch()
    env = {"FM_PTX_COUNTS": str(log), "FM_PTX_ARCH": str(arch), "FREEMESSAGE_CACHE": str(cache)}
    keys = {**keys, "run.steps": steps, "run.replicates": 1, "score.samples": 2, "trace.points": 0}
    command = [str(BUILD / "tests/freemessage-ptx"), "run", str(study), "--overwrite"]
    command += ["--out", f"{cache}.out", "--backend", "cuda", "--kernel", kernel]
    command += [f"--set={key}={value}" for key, value in keys.items()]
    subprocess.run(command, env={**os.environ, **env}, capture_output=True, check=True)
    return np.loadtxt(log, usecols=(2, 3, 4, 5), ndmin=2)


def describe(job: tuple[int, tuple[str, str, dict[str, Any], int]]) -> list[object]:
    number, (name, kernel, keys, arch) = job
    cache = SCRATCH / f"kernels-{number}"
    scoring_launches = len(launch_totals(keys, 0, kernel, cache, arch))
    scoring = set(cache.glob("*.ptx"))
    # The first launch takes one step, so what the others count beyond it is bare steps.
    counts = launch_totals(keys, STEPS, kernel, cache, arch)[:-scoring_launches]
    if len(counts) == STEPS:
        raise RuntimeError(f"{name}: the interpreter is too slow to take two steps in one launch")
    instructions, loads, stores, _ = (counts - counts[0]).sum(0) / (STEPS - len(counts))
    (ptx,) = set(cache.glob("*.ptx")) - scoring
    command = ["ptxas", "-v", "--fmad=false", f"-arch=sm_{arch}", str(ptx), "-o", f"{cache}.cubin"]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    registers, spills, stack, threads = (
        int(re.findall(pattern, report + ptx.read_text())[0])
        for pattern in (
            r"(\d+) registers",
            r"(\d+) bytes spill st",
            r"(\d+) bytes stack",
            r"maxntid (\d+)",
        )
    )
    most_warps, most_blocks = LIMITS[arch]
    warps_by_registers = 4 * (16384 // (256 * -(-registers // 8)))  # four partitions, 256 at a time
    blocks = min(most_blocks, min(most_warps, warps_by_registers) // (threads // 32))
    occupancy = blocks * (threads // 32) / most_warps
    return [
        name,
        kernel,
        f"sm_{arch}",
        registers,
        f"{spills}, {stack}",
        f"{occupancy:.0%}",
        f"{instructions:,.0f}",
        f"{loads:,.0f}, {stores:,.0f}",
    ]


def resources() -> str:
    def ridge(features: int) -> dict[str, Any]:
        path = SCRATCH / f"kernel-table-{features}.npy"
        np.save(path, np.random.default_rng(0).normal(size=(4, features + 1)))
        keys = {"problem.cost": "ridge", "problem.data": path, "problem.target": features}
        return {**keys, "solver.alpha": 1e-6, "run.precision": "f32"}

    f32 = {**PAPER, "run.precision": "f32"}
    adaptive = {"problem.cost": "paper-ridge", "solver.method": "adaptive", "run.precision": "f32"}
    cases = [("paper, f32", "thread", f32, arch) for arch in LIMITS]
    cases += [
        ("paper, f64", "thread", PAPER, 90),
        ("paper, `adaptive`, f32", "thread", adaptive, 90),
        ("`ridge`, d = 10, f32", "thread", ridge(10), 90),
        ("`ridge`, d = 30, f32", "thread", ridge(30), 90),
    ]
    wide = {**f32, "solver.directions": 64}
    cases += [("paper, 64 directions, f32", "batch", wide, arch) for arch in LIMITS]
    cases += [("`ridge`, d = 128, f32", "dimension", ridge(128), arch) for arch in LIMITS]
    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(describe, enumerate(cases)))
    header = ["Problem", "Kernel", "For", "Registers", "Spill and stack bytes", "Occupancy"]
    return table([*header, "PTX instructions a step", "Global loads and stores a step"], rows)
