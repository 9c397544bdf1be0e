"""Collect the figures as tables, print them, and with --write put them into the docs."""

import pathlib
import re

import pytest

from benchmarks import machine

DOCS = pathlib.Path(__file__).parents[1] / "docs"
_tables = {}


def pytest_addoption(parser):
    parser.addoption("--write", action="store_true", help="put the measured rows into their tables in docs/")


def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.filterwarnings("ignore::fastpa.ReliabilityWarning"))


@pytest.fixture
def record(request):
    """Add a row to a table. The default is the one that the module names in TABLE."""

    def add(*cells, table=None):
        _tables.setdefault(table or request.module.TABLE, []).append(cells)

    return add


def pytest_terminal_summary(terminalreporter, config):
    if not _tables:
        return
    _tables["machine"] = machine.rows() + _tables.get("machine", [])
    for name, rows in _tables.items():
        lines = [f"| {' | '.join(cells)} |" for cells in rows]
        terminalreporter.write_line("\n".join(["", f"{name}:", *lines]))
        if config.getoption("write"):
            _write(name, lines)


def _write(name, lines):
    """A table follows the comment `<!-- name -->`. A row replaces the one with its first cell, or is added."""
    for page in DOCS.glob("*.md"):
        text = page.read_text(encoding="utf-8")
        if found := re.search(rf"<!-- {name} -->\n\n\|.*\n\|.*\n((?:\|.*\n)*)", text):
            rows = {line.split(" | ")[0]: line for line in [*found[1].splitlines(), *lines]}
            table = "".join(f"{line}\n" for line in rows.values())
            page.write_text(text[: found.start(1)] + table + text[found.end(1) :], encoding="utf-8")
            return
    raise LookupError(f"no page in docs/ has a table marked <!-- {name} -->")
