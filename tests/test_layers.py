"""Imports point down the table in docs/architecture.md and form no cycle, and docs/api.md has every public name."""

import ast
import graphlib
import importlib
import inspect
import pathlib
import re

import pytest

import fastpa as fp

PACKAGE = pathlib.Path(fp.__file__).parent
DOCS = pathlib.Path(__file__).parents[1] / "docs"


def import_graph(package):
    """Map each module to those that it imports anywhere, even in a function or under `TYPE_CHECKING`.

    `import fastpa` and `from fastpa import Queue` lead to `fastpa._api`, which holds the public names.
    `from package import submodule` leads to the submodule alone.
    """
    files = {
        ".".join(("fastpa", *file.relative_to(package).with_suffix("").parts)).removesuffix(".__init__"): file
        for file in package.rglob("*.py")
    }

    def imported(node):
        for alias in node.names:
            if isinstance(node, ast.Import):
                module = alias.name
            else:
                assert node.level == 0, "imports are absolute"
                submodule = f"{node.module}.{alias.name}"
                module = submodule if submodule in files else node.module
            if module in files:
                yield "fastpa._api" if module == "fastpa" else module

    graph = {}
    for module, file in files.items():
        nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        graph[module] = {
            each for node in nodes if isinstance(node, ast.Import | ast.ImportFrom) for each in imported(node)
        }
    return graph


def cycle_in(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return []


@pytest.fixture(scope="module")
def graph():
    return import_graph(PACKAGE)


def test_imports_point_down(graph):
    table = re.search(r"\| layer \|.*?\n\n", (DOCS / "architecture.md").read_text(encoding="utf-8"), re.DOTALL)[0]
    rows = [re.findall(r"`(\w+)`", row.split("|")[2]) for row in table.strip().splitlines()[2:]]
    depths = {part: k for k, row in enumerate(rows) for part in row}

    def depth(module):
        return depths[module.split(".")[1]]

    for module in graph.keys() - {"fastpa"}:
        upward = {each for each in graph[module] if depth(each) < depth(module)}
        if module.startswith("fastpa._studies.papers."):  # they are written as a user would write them
            upward.discard("fastpa._api")
        assert not upward, module


def test_there_is_no_import_cycle(graph):
    assert not cycle_in(graph)


@pytest.mark.parametrize(
    ("source", "closes_a_cycle"),
    [
        ("import fastpa as fp", True),
        ("from fastpa import Queue", True),
        ("from fastpa import _api", True),
        ("import fastpa._api", True),
        ("from fastpa._models import NAME", True),
        ("def later():\n    from fastpa._api import Queue", True),
        ("if TYPE_CHECKING:\n    from fastpa._api import Queue", True),
        ("from fastpa._models import base", False),
        ("import numpy", False),
    ],
)
def test_a_cycle_is_found_however_it_is_written(source, closes_a_cycle, tmp_path):
    (tmp_path / "_models").mkdir()
    for name in "__init__.py", "_api.py", "_models/__init__.py":
        (tmp_path / name).write_text("from fastpa._models.queue import Queue")
    (tmp_path / "_models" / "base.py").touch()
    (tmp_path / "_models" / "queue.py").write_text(source)
    assert bool(cycle_in(import_graph(tmp_path))) == closes_a_cycle


def signature(function):
    found = inspect.signature(getattr(function, "py_func", function))
    parameters = [each.replace(annotation=each.empty) for each in found.parameters.values() if each.name != "unnamed"]
    return str(inspect.Signature(parameters)).replace("'", '"').replace("1000000", "10**6")


@pytest.mark.parametrize("name", ["", "exact", "lp", "plot", "kernels", "jax", "torch", "simpy"])
def test_the_reference_is_whole_and_current(name):
    if name in ("jax", "torch", "simpy"):
        pytest.importorskip(name)
    module, page = importlib.import_module(f"fastpa.{name}".strip(".")), (DOCS / "api.md").read_text(encoding="utf-8")
    for public in module.__all__:
        value, full = getattr(module, public), f"{name}.{public}".strip(".")
        found = re.search(rf"^\| `{full}(\(.*?\))?`(.*)", page, re.MULTILINE)
        assert found, full
        if found[1] or not isinstance(value, type):
            assert found[1] == signature(value), full
