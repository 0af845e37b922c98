"""The rules of docs/architecture.md that the import linter cannot check, and its examples."""

import graphlib
import re
import sys
import tomllib
from pathlib import Path

import grimp

from scopefl.methods.algorithms.interface import Local
from scopefl.methods.kinds import KINDS
from tests.small import play

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src/scopefl"
PAGE = (ROOT / "docs/architecture.md").read_text("utf-8")


def section(title):
    return PAGE.partition(f"## {title}\n")[2].partition("\n## ")[0]


def test_no_modules_import_each_other_in_a_circle():
    """The import linter compares siblings, and would miss a circle through an __init__.py."""
    graph = grimp.build_graph("scopefl", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)


def test_the_page_lists_the_packages_in_the_order_of_their_layers():
    tool = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]
    layers = tool["importlinter"]["contracts"][0]["layers"]
    depth = {name: -place for place, layer in enumerate(layers) for name in layer.split(" | ")}
    listed = re.findall(r"^\| `(\w+)` \|", section("The packages"), re.MULTILINE)
    assert listed == sorted(listed, key=depth.__getitem__)
    assert set(listed) >= {file.parent.name for file in SOURCE.glob("*/__init__.py")}


def test_the_page_lists_each_kind_of_method():
    rows = re.findall(r"`methods/(\w+)/NAME.py` \| `configs/(\w+)/`", PAGE)
    assert {key: package for package, key in rows} == {k: v.package for k, v in KINDS.items()}


def test_a_clients_update_takes_the_way_that_the_page_shows(tmp_path, monkeypatch):
    stack, batches = [], Local.batches

    def recording(*arguments):
        stack.clear()
        frame = sys._getframe(1)
        while frame:
            file = Path(frame.f_code.co_filename)
            if file.is_relative_to(SOURCE):
                stack.insert(0, (frame.f_code.co_qualname, file.relative_to(SOURCE).as_posix()))
            frame = frame.f_back
        return batches(*arguments)

    monkeypatch.setattr(Local, "batches", recording)
    play(tmp_path, rounds=1)
    shown = re.findall(r"^\| `([\w.]+)` \| `(\S+)` \|", section("A client's update"), re.MULTILINE)
    assert len(shown) > 5
    assert [call for call in stack if call in shown] == shown


def test_the_pages_selector_runs(tmp_path):
    (tmp_path / "large.py").write_text(re.search(r"```py\n(.*?)```", PAGE, re.DOTALL)[1])
    run = play(tmp_path, f"mechanism={tmp_path}/large.py:large", "+mechanism.power=2.0", rounds=1)
    assert run.rounds.matched.tolist() == [6]
