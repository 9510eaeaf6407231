"""Joins a build's C++ sources into a few units for clang-tidy, and prints their paths."""

import json
import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# The first pattern that a compiled file's path matches names its unit.
UNITS = {
    "skip": r"nanobind/|_deps/|embedded\.cpp|freemessage_no_gpu",
    "engine": r"engine\.cpp",
    "yardstick": r"yardstick",
    "limit": r"draw_limit",
    "evaluator": r"bench/evaluator",
    "words": r"fast_words",
    "python": r"src/python/",
    "thrust": r"thrust_on_host",
    "interpreter": r"freemessage_interpreter|freemessage_test_device",
    "tests": r"freemessage_tests",
    "library": r"",
}


def main(build: Path) -> None:
    sources: dict[str, dict[str, None]] = {name: {} for name in UNITS}
    flags: dict[str, dict[str, None]] = {name: {} for name in UNITS}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        name = next(name for name, pattern in UNITS.items() if re.search(pattern, entry["file"]))
        sources[name][entry["file"]] = None
        found = re.findall(r" (-isystem \S+|-[DI]\S+|-m(?:avx|fma)\S*)", entry["command"])
        flags[name] |= dict.fromkeys(flag for flag in found if not re.search("SCALAR|ENGINE", flag))
    flags["engine"]["-DFM_ENGINE=engine_for_tidy"] = None
    # Programs that other builds compile.
    sources["library"][str(ROOT / "tests/fuzz/readers.cpp")] = None
    sources["consumer"] = {str(ROOT / "tests/consumer/main.cpp"): None}
    flags["consumer"] = {**flags["library"], f"-I{ROOT / 'examples/own-cost'}": None}

    (build / "tidy").mkdir(exist_ok=True)
    commands = []
    for name in reversed(sources):  # the largest start early
        if name == "skip" or not sources[name]:
            continue
        unit = build / f"tidy/{name}.cpp"
        unit.write_text("".join(f'#include "{source}"\n' for source in sources[name]))
        command = f"c++ -std=c++20 -fopenmp -Wall -Wextra {' '.join(flags[name])} -c {unit}"
        commands.append({"directory": str(build), "file": str(unit), "command": command})
    (build / "tidy/compile_commands.json").write_text(json.dumps(commands))
    print("\n".join(command["file"] for command in commands))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
