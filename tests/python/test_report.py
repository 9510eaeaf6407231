"""report.html, opened in headless Chromium."""

import csv
import html
import json
import re
import shutil
import subprocess

import pytest
from harness import DIABETES, PAPER

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")

# Run by the test's own copy of the page; the report itself has no script.
INSPECTION = """<script>
const faults = [];
const charts = [...document.querySelectorAll('svg.chart')];
for (const chart of charts) {
  const frame = chart.getBoundingClientRect();
  const labels = [...chart.querySelectorAll('text')].map(t => [t.textContent, t.getBoundingClientRect()]);
  if ([...chart.querySelectorAll('.axis')].filter(t => t.textContent).length != 2 || labels.length < 4)
    faults.push('unlabelled: ' + chart.ariaLabel);
  labels.forEach(([text, a], i) => {
    if (a.left < frame.left || a.right > frame.right || a.bottom > frame.bottom) faults.push('cut off: ' + text);
    for (const [other, b] of labels.slice(i + 1))
      if (a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom)
        faults.push(text + ' overlaps ' + other);
  });
}
document.body.textContent = JSON.stringify({
  faults, titles: charts.map(chart => chart.ariaLabel), scripts: document.scripts.length - 1,
  heading: document.querySelector('h1').textContent, text: document.body.innerText});
</script>"""  # noqa: E501


def opened(output):
    if CHROMIUM is None:
        pytest.skip("no Chromium")
    page = (output.path / "report.html").read_text()
    assert len(page.encode()) < 5e6
    assert not re.search(r"https?:|src=|href=", page)
    copy = output.path / "inspected.html"
    copy.write_text(re.sub(r'<meta http-equiv="Content-Security[^>]*>', "", page) + INSPECTION)
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", "--dump-dom"]
    flags += ["--window-size=1200,900", f"--user-data-dir={output.path / 'profile'}"]
    dom = subprocess.run(
        [CHROMIUM, *flags, copy.as_uri()], capture_output=True, text=True, timeout=120
    )
    found = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom.stdout, re.S)[1]))
    assert found["faults"] == []
    assert found["scripts"] == 0
    assert found["heading"] == output.summary["finding"]
    return found


@pytest.mark.parametrize(
    ("sweep", "titles"),
    [
        ({}, ["Convergence", "Iterate paths", "Spread across seeds", "Histogram of the"]),
        ({"sweep.risk.c": [0, 1, 2.5, 5]}, ["The price of risk aversion", "at c = 5"]),
        (
            {
                "sweep.solver.alpha": {"log": [1e-5, 1e-1], "count": 40},
                "sweep.solver.mu": {"log": [1e-4, 1], "count": 25},
            },
            ["The sweep", "Convergence"],
        ),
    ],
    ids=["1", "4", "1000"],
)
def test_figures_are_labelled_and_nothing_overlaps(cli, sweep, titles):
    found = opened(cli.run({**PAPER, "run.steps": 2000, "run.replicates": 8, **sweep}))
    for title in titles:
        assert any(title in shown for shown in found["titles"])


def test_hostile_names_stay_text_in_the_page_and_in_every_csv(cli):
    names = ["<script>", "=1+1", '</pre>"x",@y']
    with (cli.directory / "d.csv").open("w", newline="") as file:
        csv.writer(file).writerows([[*names, "z"], [1, 5, 2, 3], [4, 1, 7, 9], [2, 2, 1, 4]])
    keys = {**DIABETES, "problem.data": "d.csv", "run.steps": 50}
    del keys["problem.target"]
    output = cli.run({**keys, "sweep.problem.target": ["z", *names]})
    cells = set()
    for name in ("chains.csv", "traces.csv"):
        with (output.path / name).open(newline="") as file:
            cells |= {cell for row in csv.reader(file) for cell in row}
    assert {"x.<script>", "x.=1+1", "'=1+1", 'x.</pre>"x",@y'} <= cells
    assert not any(cell.startswith(("=", "@", "+")) for cell in cells)
    text = opened(output)["text"]
    assert all(name in text for name in names)


def test_a_sweep_of_four_keys_leads_with_what_to_use_and_what_matters(cli):
    sweep = {"mu": [1e-3, 1e-2], "batch": [1, 2, 8], "directions": [1, 2, 3, 4]}
    sweep = {f"sweep.solver.{key}": values for key, values in sweep.items()}
    sweep["sweep.solver.alpha"] = {"log": [1e-5, 1e-3], "count": 4}
    found = opened(cli.run({**PAPER, "run.evaluations": 8000, "run.replicates": 8, **sweep}))
    assert found["titles"][:2] == ["The sweep", "Convergence"]
    lead = found["text"][: found["text"].index("Convergence")]
    assert re.search(
        r"What matters.*?solver\.alpha\s+0\.001\s+\d+%\s+solver\.batch\s+1\s", lead, re.S
    )
    assert "best: " in found["text"]
