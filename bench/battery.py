"""The fast generator's words under dieharder."""

from __future__ import annotations

import subprocess
from concurrent.futures import ThreadPoolExecutor

from measure import BUILD, THREADS, table

ORDERS = {
    "words": "A step's words in turn",
    "steps": "Eight steps",
    "replicates": "Eight replicates",
    "seeds": "Eight neighbouring seeds",
}
# All that dieharder rates as good, but 200 and 201, which need arguments, and 17, which is slow.
TESTS = (
    0,
    1,
    2,
    3,
    4,
    8,
    9,
    10,
    11,
    12,
    13,
    15,
    16,
    100,
    101,
    102,
    202,
    203,
    204,
    205,
    206,
    207,
    208,
    209,
)


def verdicts(order: str) -> list[object]:
    text = ""
    for test in TESTS:
        with subprocess.Popen(
            [BUILD / "bench/freemessage_fast_words", order], stdout=subprocess.PIPE
        ) as words:
            command = ["dieharder", "-g", "200", "-d", str(test)]
            text += subprocess.run(
                command, stdin=words.stdout, capture_output=True, text=True, check=True
            ).stdout
            words.kill()
    return [ORDERS[order], *(text.count(verdict) for verdict in ("PASSED", "WEAK", "FAILED"))]


def battery() -> str:
    with ThreadPoolExecutor(THREADS) as pool:
        return table(["Side by side", "Passed", "Weak", "Failed"], pool.map(verdicts, ORDERS))
