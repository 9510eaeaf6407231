"""Steps a second against NumPy, Numba and JAX, with the same chains on the same threads."""

from __future__ import annotations

import functools
import sys
from typing import Any

import freemessage as fm
import numpy as np
from measure import PAPER, ROOT, THREADS, Rounds, environment, peer, run, table
from speed import F32, FAST, ROUNDS, Entry, check, millions

ARRAYS = [sys.executable, ROOT / "bench/peers/arrays.py"]
CHAINS = 2048 * THREADS
PEERS = {"NumPy": "numpy", "Numba": "numba", "JAX": "jax"}
STEPS = {"numpy": 2000, "numba": 5000, "jax": 1500, "callback": 1000}
HEADER = [
    "Peer",
    "Million steps/s, f64",
    "freemessage over it",
    "Million steps/s, f32",
    "freemessage over it",
    "With the fast generator",
]


def peers_on_avx2() -> dict[str, str]:
    """The variables that keep each library from using AVX-512."""
    found = np.show_config(mode="dicts")["SIMD Extensions"]["found"]
    return {
        "NPY_DISABLE_CPU_FEATURES": " ".join(n for n in found if "512" in n or n == "X86_V4"),
        "NUMBA_CPU_NAME": "x86-64-v3",
        "NUMBA_CPU_FEATURES": "",
        "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
    }


def measure_in_turn(entries: dict[str, Entry], peers: dict[str, tuple[str, str, int]]) -> Rounds:
    """`peers` gives each one's library, precision and threads. All must end where we do."""
    ends: dict[str, float] = {}

    def measure(title: str) -> float:
        name, precision, threads = peers[title]
        rate, ends[title] = peer(
            *ARRAYS, name, precision, CHAINS, STEPS[name], threads, threads=threads
        )
        return rate

    rounds = Rounds(entries | {title: functools.partial(measure, title) for title in peers}, ROUNDS)
    for title, end in ends.items():
        check(title, end, {**PAPER, "run.steps": STEPS[peers[title][0]]}, CHAINS)
    return rounds


def rows_of_peers(prefix: str, *flags: str) -> list[list[str]]:
    def whole(more: dict[str, Any]) -> float:
        done = run({**PAPER, "run.replicates": CHAINS, "run.steps": 50_000, **more}, *flags)
        return float(done.summary["evaluations"] / done.seconds)

    rounds = measure_in_turn(
        {"f64": lambda: whole({}), "f32": lambda: whole(F32), "fast": lambda: whole(F32 | FAST)},
        {
            f"{title}, {precision}": (name, precision, THREADS)
            for title, name in PEERS.items()
            for precision in ("f64", "f32")
        },
    )
    return [
        [
            prefix + title,
            millions(rounds, f"{title}, f64"),
            rounds.ratio("f64", f"{title}, f64"),
            millions(rounds, f"{title}, f32"),
            rounds.ratio("f32", f"{title}, f32"),
            rounds.ratio("fast", f"{title}, f32"),
        ]
        for title in PEERS
    ]


def against_peers() -> str:
    rows = rows_of_peers("")
    if "avx512" in fm.devices():
        with environment(**peers_on_avx2()):
            rows += rows_of_peers("AVX2, ", "--isa", "avx2")
    return table(HEADER, rows)


def with_a_callback() -> str:
    alone = measure_in_turn({}, {name: (name, "f32", 1) for name in ("numpy", "callback")})
    callback = alone.ratio("callback", "numpy")
    return f"On one thread, freemessage with a cost in NumPy runs at {callback} the peer in NumPy."
