"""Runs the benchmarks and writes their tables into the docs. bench/run builds and calls this."""

from __future__ import annotations

import re
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import array_libraries
import battery
import freemessage as fm
import guide
import paper
import policies
import python_costs
import quality
import race
import rules
import simulators
import speed
import studies
import test_beds
import tracing
import tuning
import wide
from measure import BUILD, ROOT, publish

import kernels


def machine() -> str:
    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or ["a CPU"]
    compiler = subprocess.run(["c++", "--version"], capture_output=True, text=True, check=True)
    devices = fm.devices().strip().replace("\n", ". ")
    return f"Measured on {processor[0]} with {compiler.stdout.splitlines()[0]}. {devices}."


# Those with no page guard a speed that only a developer needs to see, and are printed.
SECTIONS: dict[str, tuple[str | None, Callable[[], str]]] = {
    "machine": ("performance.md", machine),
    "headline": ("performance.md", speed.headline),
    "arrays": ("performance.md", array_libraries.against_peers),
    "callback": ("performance.md", array_libraries.with_a_callback),
    "python": ("performance.md", python_costs.python_costs),
    "tracing": (None, tracing.tracing),
    "shapes": ("performance.md", speed.shapes),
    "few-replicates": ("performance.md", speed.few_replicates),
    "dimensions": (None, speed.dimensions),
    "scale": ("performance.md", speed.scale),
    "race": ("performance.md", race.to_one_percent),
    "untuned": ("methods.md", quality.untuned),
    "evaluator": (None, speed.evaluator),
    "own-time": ("performance.md", test_beds.own_time),
    "beds": ("auto.md", test_beds.against_peers),
    "convex": ("auto.md", rules.convex),
    "policies": ("auto.md", policies.policies),
    "ablation": ("auto.md", rules.ablation),
    "wide-speed": ("wide.md", wide.wide_speed),
    "wide-answers": ("wide.md", wide.wide_answers),
    "wide-return": ("wide.md", wide.time_to_a_return),
    "steadying": ("quasigradient.md", studies.steadying),
    "tools": (None, studies.tool_speeds),
    "tuning": ("problems.md", tuning.against_optuna),
    "battery": ("methods.md", battery.battery),
    "simopt": ("methods.md", simulators.against_simopt),
    "simopt-rest": ("problems.md", simulators.the_rest_of_simopt),
    "risks": ("problems.md", quality.risks),
    "constraints": (None, speed.constraints),
    "paths": ("paper.md", paper.paths),
    "errors": ("paper.md", paper.errors),
    "rates": ("paper.md", paper.rates),
    "trade-offs": ("paper.md", paper.trade_offs),
}
if (BUILD / "tests/freemessage-ptx").exists():
    SECTIONS["kernels"] = ("gpu.md", kernels.resources)


def main() -> None:
    known = [*SECTIONS, "guide"]
    names = sys.argv[1:] or known
    if not set(names) <= set(known):
        sys.exit(f"usage: bench/run [{' | '.join(known)}]...")
    for name in names:
        if name == "guide":
            guide.pictures()
            continue
        page, measure = SECTIONS[name]
        if page is None:
            print(f"\n{name}\n{measure()}", flush=True)
        else:
            publish(ROOT / "docs" / page, name, measure())


if __name__ == "__main__":
    main()
