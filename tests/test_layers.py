"""Imports point down the table in docs/architecture.md, and docs/api.md has every public name."""

import ast
import importlib
import inspect
import pathlib
import re

import pytest

import fastpa as fp

PACKAGE = pathlib.Path(fp.__file__).parent
DOCS = pathlib.Path(__file__).parents[1] / "docs"


def parts_imported(file):
    """The package's folders and files that it names. The public names stand for those of every layer that has some."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                top, *rest = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                if top == "fastpa":
                    yield rest[0] if rest and rest[0] not in fp.__all__ else None


def test_imports_point_down():
    table = re.search(r"\| layer \|.*?\n\n", (DOCS / "architecture.md").read_text(encoding="utf-8"), re.DOTALL)[0]
    rows = [re.findall(r"`(\w+)`", row.split("|")[2]) for row in table.strip().splitlines()[2:]]
    depth = {part: k for k, row in enumerate(rows) for part in row}
    depth[None] = depth["_studies"]
    for file in PACKAGE.rglob("*.py"):
        part = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if part != "__init__":
            assert not {each for each in parts_imported(file) if depth[each] < depth[part]}, file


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
