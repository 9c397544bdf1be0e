"""The fixtures that time a job's calls and record its figures, and the tables that are made from those figures."""

import collections
import pathlib
import re

import pytest

from benchmarks.jobs import Slow, Timing

DOCS = pathlib.Path(__file__).parents[1] / "docs"
_timings = {}  # of the job under way, by benchmark group and call
_tables = collections.defaultdict(dict)  # {(test file, table name): {row label: cells}}


def pytest_addoption(parser):
    parser.addoption("--write", action="store_true", help="replace the tables in docs/ with the measured ones")


def pytest_benchmark_update_machine_info(machine_info):
    """Leave out the CPU's current frequency, which would make two runs on one machine look like two machines."""
    machine_info["cpu"] = {key: value for key, value in machine_info["cpu"].items() if not key.startswith("hz_")}


@pytest.fixture
def measure(request, benchmark, call):
    """Time the function that this test's `call` names, out of all the functions of its job.

    Once all have been timed, return their timings in the order given, each divided by `per`. Until then return None.
    """
    job = benchmark.group = re.sub(rf"\[{call}]$|-{call}(?=]$)", "", request.node.nodeid)
    if job not in _timings:
        _timings.clear()  # an unfinished job may hold large results
        _timings[job] = {}

    def run(*, per=1, **functions):
        function = functions[call]
        if isinstance(function, Slow):
            result = benchmark.pedantic(function.function, rounds=function.rounds)
        else:
            function()  # compile first, since the number of rounds is set from the time of the next call
            result = benchmark(function)
        seconds = 1.0 if benchmark.disabled else benchmark.stats["min"]  # --benchmark-disable only runs the checks
        _timings[job][call] = Timing(call, result, seconds, benchmark.extra_info).per(per)
        if _timings[job].keys() != functions.keys():
            return None
        timings = _timings.pop(job)
        return [timings[name] for name in functions]

    return run


@pytest.fixture
def record(request):
    """Append cells to the row `label` of a table, by default the one that the module names in TABLE.

    All the rows of a table must come from one file.
    """

    def add(label, *cells, table=None):
        rows = _tables[_file(request.node), table or request.module.TABLE]
        rows.setdefault(label, []).extend(cells)

    return add


def pytest_terminal_summary(terminalreporter, exitstatus, config):
    """Print the tables. With --write, also put into docs/ those whose file ran in full and without a failure."""
    if config.getoption("benchmark_disable"):
        return
    outcomes = terminalreporter.stats
    incomplete = {_file(test) for outcome in ("deselected", "failed", "error") for test in outcomes.get(outcome, [])}
    cut_short = exitstatus == pytest.ExitCode.INTERRUPTED or any("::" in argument for argument in config.args)
    for (file, name), rows in _tables.items():
        table = "".join(f"| {' | '.join([label, *cells])} |\n" for label, cells in rows.items())
        terminalreporter.write(f"\n{name}:\n{table}")
        if config.getoption("write"):
            if cut_short or file in incomplete:
                terminalreporter.write_line(f"This table is not written: part of {file} failed or did not run.")
            else:
                _write(name, table)


def _file(test):
    return test.nodeid.partition("::")[0]


def _write(name, table):
    """Replace all the rows, but not the header, of the table that follows the comment `<!-- name -->`."""
    for page in DOCS.glob("*.md"):
        text = page.read_text(encoding="utf-8")
        if found := re.search(rf"<!-- {name} -->\n\n\|.*\n\|.*\n((?:\|.*\n)*)", text):
            page.write_text(text[: found.start(1)] + table + text[found.end(1) :], encoding="utf-8")
            return
    raise LookupError(f"no page in docs/ has a table marked <!-- {name} -->")
