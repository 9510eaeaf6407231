"""Runs the code of docs/guide.md, and keeps its pictures."""

from __future__ import annotations

import re
import shutil
import subprocess
import sys

from measure import ROOT, SCRATCH, environment


def pictures() -> None:
    page = (ROOT / "docs/guide.md").read_text()
    script = "\n".join(re.findall(r"^```python\n(.*?)^```", page, re.M | re.S))
    (folder := SCRATCH / "guide").mkdir()
    with environment(MPLBACKEND="agg"):
        subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)
    (ROOT / "docs/guide").mkdir(exist_ok=True)
    for picture in folder.glob("*.png"):
        shutil.copy(picture, ROOT / "docs/guide")
