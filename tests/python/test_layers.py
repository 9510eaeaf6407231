"""The folders of src/ are layers: none includes another that, in the end, includes it."""

import graphlib
import re

import pytest
from harness import ROOT


def includes_by_folder(source):
    graph = {folder.name: set() for folder in source.iterdir() if folder.is_dir()}
    for folder, others in graph.items():
        for file in (source / folder).rglob("*.[ch]pp"):
            for name in re.findall(r'^\s*#\s*include\s*["<](.+?)[">]', file.read_text(), re.M):
                # The compiler looks beside the file first, so "../run/x.hpp" would work too.
                for target in ((file.parent / name).resolve(), source / name):
                    if target.is_file() and target.is_relative_to(source):
                        others.add(target.relative_to(source).parts[0])
        others.discard(folder)
    return graph


def test_no_folders_include_each_other_in_a_circle():
    graph = includes_by_folder(ROOT / "src")
    assert "plan" in graph["backend"]
    graphlib.TopologicalSorter(graph).prepare()


@pytest.mark.parametrize("back", ["a/a.hpp", "../a/a.hpp"])
def test_a_circle_would_be_found(tmp_path, back):
    for folder, included in {"a": "b/b.hpp", "b": "c/c.hpp", "c": back}.items():
        (tmp_path / folder).mkdir()
        (tmp_path / folder / f"{folder}.hpp").write_text(f'#include "{included}"\n')
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(includes_by_folder(tmp_path.resolve())).prepare()


def test_the_docs_list_the_layers_from_the_lowest_up():
    page = (ROOT / "docs/architecture.md").read_text()
    order = re.findall(r"^\| `src/(\w+)/`", page, re.M)
    graph = includes_by_folder(ROOT / "src")
    assert sorted(order) == sorted(graph)
    for place, folder in enumerate(order):
        assert graph[folder] <= set(order[:place]), folder
