"""Registers, spills, occupancy and machine instructions of the CUDA kernels. It needs no GPU."""

from __future__ import annotations

import os
import re
import subprocess
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from measure import BUILD, PAPER, SCRATCH, table

# Resident warps and blocks on one multiprocessor, from NVIDIA's cuda_occupancy.h and tuning guides.
LIMITS = {75: (32, 16), 80: (64, 32), 90: (64, 32), 100: (64, 32), 120: (48, 24)}
NVDISASM = Path(sysconfig.get_path("platlib")) / "nvidia/cu13/bin/nvdisasm"
CONFIGURATIONS = 16


def stepping_kernel(keys: dict[str, Any], kernel: str, cache: Path, arch: int) -> Path:
    """Runs one step on the stand-in, and returns the PTX that it compiled for the step."""
    study = cache.with_suffix(".toml")
    study.touch()
    env = {"FM_PTX_ARCH": str(arch), "FREEMESSAGE_CACHE": str(cache)}
    keys = {**keys, "run.steps": 1, "run.replicates": 1, "score.samples": 2, "trace.points": 0}
    command = [str(BUILD / "tests/freemessage-ptx"), "run", str(study), "--overwrite"]
    command += ["--out", f"{cache}.out", "--backend", "cuda", "--kernel", kernel]
    command += [f"--set={key}={value}" for key, value in {**keys, "score.audit": "false"}.items()]
    subprocess.run(command, env={**os.environ, **env}, capture_output=True, check=True)

    def argument_bytes(path: Path) -> int:
        return int(re.findall(r"run_param_0\[(\d+)\]", path.read_text())[0])

    ptx = max(cache.glob("*.ptx"), key=argument_bytes)  # no other kernel takes the bounds
    ptx.write_text(ptx.read_text().rpartition("\n")[0])  # without the cache's checksum
    return ptx


def machine_code(cubin: Path, entry: str) -> list[str]:
    """An entry's instructions and labels, up to its subroutines, which are rare slow paths."""
    text = subprocess.run(
        [NVDISASM, "-c", cubin], capture_output=True, text=True, check=True
    ).stdout
    if f"\n.text.{entry}:" not in text:
        return []
    body = re.split(r"\n\s*\.(?:weak|type|section)", text.split(f"\n.text.{entry}:")[1])[0]
    return [
        a or b for a, b in re.findall(r"^(\.L_\w+):|/\*\w{4,}\*/\s+(?!NOP)(.*?) ?;", body, re.M)
    ]


def instructions(code: list[str]) -> list[str]:
    return [line for line in code if not line.startswith(".L_")]


def loops(code: list[str]) -> list[list[str]]:
    """What lies between each branch backwards and its label."""
    jumps = ((at, re.search(r"BRA.*\((\.L_\w+)\)", line)) for at, line in enumerate(code))
    found = (
        instructions(code[code.index(jump[1]) : at + 1])
        for at, jump in jumps
        if jump and jump[1] in code
    )
    return [loop for loop in found if len(loop) > 1]


def step_of(cubin: Path) -> tuple[float, int]:
    """Instructions for one step of one chain, rare branches included, and its global loads."""
    every = loops(machine_code(cubin, "run"))
    step = min((loop for loop in every if 2 * len(loop) > max(map(len, every))), key=len)
    drawing = machine_code(cubin, "draw")
    if loops(drawing):
        raise RuntimeError("the kernel that draws has a loop, so its length is not its work")
    return len(step) + len(instructions(drawing)) / CONFIGURATIONS, sum(
        "LDG" in line for line in step
    )


def describe(job: tuple[int, tuple[str, str, dict[str, Any], int]]) -> list[object]:
    number, (name, kernel, keys, arch) = job
    cache = SCRATCH / f"kernels-{number}"
    ptx = stepping_kernel(keys, kernel, cache, arch)
    command = [
        "ptxas",
        "-v",
        "--fmad=false",
        f"-arch=sm_{arch}",
        "-e",
        "run",
        str(ptx),
        "-o",
        f"{cache}.cubin",
    ]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    patterns = r"(\d+) registers", r"(\d+) bytes spill st", r"(\d+) bytes stack", r"maxntid (\d+)"
    registers, spills, stack, threads = (
        int(re.findall(pattern, report + ptx.read_text())[0]) for pattern in patterns
    )
    most_warps, most_blocks = LIMITS[arch]
    warps_by_registers = 4 * (16384 // (256 * -(-registers // 8)))  # four partitions, 256 at a time
    blocks = min(most_blocks, min(most_warps, warps_by_registers) // (threads // 32))
    occupancy = blocks * (threads // 32) / most_warps
    # The other kernels have loops within a step, so their length says nothing of their work.
    step = (
        [f"{n:,.0f}" for n in step_of(ptx.with_suffix(".cubin"))]
        if kernel == "thread"
        else ["", ""]
    )
    return [name, kernel, f"sm_{arch}", registers, f"{spills}, {stack}", f"{occupancy:.0%}", *step]


def resources() -> str:
    def ridge(features: int) -> dict[str, Any]:
        path = SCRATCH / f"kernel-table-{features}.npy"
        np.save(path, np.random.default_rng(0).normal(size=(4, features + 1)))
        keys = {"problem.cost": "ridge", "problem.data": path, "problem.target": features}
        return {**keys, "solver.alpha": 1e-6, "run.precision": "f32"}

    f32 = {**PAPER, "run.precision": "f32"}
    sweep = {**f32, "sweep.risk.c": [1 + 0.1 * i for i in range(CONFIGURATIONS)]}
    cases = [("paper, f32", "thread", f32, arch) for arch in LIMITS]
    cases += [
        (f"paper, f32, a sweep of {CONFIGURATIONS}", "thread", sweep, 90),
        ("paper, f32, the fast generator", "thread", {**f32, "run.generator": "fast"}, 90),
        ("paper, f64", "thread", PAPER, 90),
        ("`ridge`, d = 10, f32", "thread", ridge(10), 90),
        ("`ridge`, d = 30, f32", "thread", ridge(30), 90),
        ("paper, 64 directions, f32", "batch", {**f32, "solver.directions": 64}, 90),
        ("`ridge`, d = 128, f32", "dimension", ridge(128), 90),
    ]
    with ThreadPoolExecutor(2) as pool:
        rows = list(pool.map(describe, enumerate(cases)))
    header = ["Problem", "Kernel", "For", "Registers", "Spill and stack bytes", "Occupancy"]
    return table([*header, "Machine instructions a step", "Of them, global loads"], rows)
