"""Every Python, C++ and study snippet in the README and the docs is run."""

import re
import shutil
import subprocess
import sys

import pytest
from harness import BUILD, EXAMPLES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def pages_with(language):
    pages = [page for page in PAGES if snippets(page, language)]
    return pytest.mark.parametrize("page", pages, ids=[page.name for page in pages])


@pytest.fixture(autouse=True)
def beside_the_examples(tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "examples")


@pages_with("python")
def test_python_snippets_run(page, tmp_path):
    script = "\n".join(snippets(page, "python"))
    subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", script], cwd=tmp_path, check=True
    )


@pages_with("toml")
def test_study_snippets_run(page, cli):
    for text in snippets(page, "toml"):
        problem = "" if "[problem]" in text else 'problem.cost = "paper-ridge"\n'
        for source in snippets(page, "cpp")[:1]:
            (cli.directory / "cost.hpp").write_text(source)
        (cli.directory / "snippet.toml").write_text(problem + text)
        output = cli.run(cli.directory / "snippet.toml", "--set", "run.steps=10")
        assert "no effect" not in output.process.stderr


@pages_with("cpp")
def test_cpp_snippets_run(page, cli):
    for text in snippets(page, "cpp"):
        if "int main" not in text:
            (cli.directory / "cost.hpp").write_text(text)
            study = {"problem.cost": "cost.hpp", "solver.start": 1, "run.steps": 10}
            assert cli.run(study).summary["failures"] == 0
            continue
        (cli.directory / "main.cpp").write_text(text)
        (cli.directory / "CMakeLists.txt").write_text(snippets(ROOT / "docs/cpp.md", "cmake")[0])
        for command in (
            ["cmake", "--install", BUILD, "--prefix", "prefix"],
            ["cmake", "-B", "build", f"-DCMAKE_PREFIX_PATH={cli.directory / 'prefix'}"],
            ["cmake", "--build", "build"],
            ["build/example"],
        ):
            subprocess.run(command, cwd=cli.directory, check=True)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
