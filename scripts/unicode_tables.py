"""Writes src/support/unicode_tables.inc from Python's copy of the Unicode Character Database."""

import itertools
import textwrap
import unicodedata
from pathlib import Path

_CODES = range(0x110000)


def _table(name: str, rows: list[tuple[int, ...]]) -> str:
    cells = " ".join("{" + ",".join(f"0x{n:X}" for n in row) + "}," for row in sorted(rows))
    return f"constexpr CodeRow {name}[] = {{\n{textwrap.fill(cells, 100)}\n}};\n"


def main() -> None:
    splits, joins, classes = [], [], []
    for code in _CODES:
        text = unicodedata.decomposition(chr(code))
        if not text or text.startswith("<"):
            continue
        first, second = [*(int(word, 16) for word in text.split()), 0][:2]
        is_composed = unicodedata.normalize("NFC", chr(code)) == chr(code)
        (joins if is_composed else splits).append((code, first, second))
    for rank, run in itertools.groupby(_CODES, lambda code: unicodedata.combining(chr(code))):
        codes = list(run)
        classes += [(codes[0], codes[-1], rank)] * bool(rank)
    (Path(__file__).parents[1] / "src/support/unicode_tables.inc").write_text(
        f"// Written by scripts/unicode_tables.py from Unicode {unicodedata.unidata_version}, "
        "(c) Unicode, Inc., under the Unicode License.\n"
        + _table("kComposites", joins)
        + _table("kNeverComposed", splits)
        + _table("kClasses", classes)
    )


if __name__ == "__main__":
    main()
