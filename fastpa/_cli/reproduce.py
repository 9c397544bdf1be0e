"""`fastpa reproduce`."""

import argparse
import textwrap
from typing import Any

from fastpa._cli import options
from fastpa._cli.options import Output
from fastpa._stats.table import aligned
from fastpa._util import validation
from fastpa._util.repeatable import current_version

_NAMES = "chan-closser, chan-schruben, zhang-chan, heidelberger, overview"


def add_command(commands: Any) -> None:
    add = options.new_command(
        commands,
        "reproduce",
        _run,
        "recompute the examples and tables of five papers",
        "Print each published value beside its exact and its recomputed value. The exit status is 1 if any disagree.",
    )
    add("name", nargs="?", metavar="NAME", help=f"the paper: one of {_NAMES} (default: all)")
    add("--seed", "--rng", type=int, default=1, metavar="N", help="the random seed of the simulations (default: 1)")


def _run(given: argparse.Namespace) -> Output:
    from fastpa._studies.papers.registry import PAPERS, reproduce  # it needs SciPy's solver, which is slow to import

    name = given.name and given.name.lower().replace("_", "-")
    seed = validation.count("--seed", given.seed, least=0)
    if name is not None and name not in PAPERS:
        raise ValueError(f"there is no paper {given.name!r}; choose from {', '.join(PAPERS)}")
    papers: dict[str, dict[str, Any]] = {
        each: {"title": paper.title, "rows": [row.to_dict() for row in reproduce(each, seed)]}
        for each, paper in PAPERS.items()
        if name in (None, each)
    }
    rows = [row for paper in papers.values() for row in paper["rows"]]
    wrong = sum(not row["agrees"] for row in rows)
    errata = sum(bool(row["erratum"]) for row in rows)
    content = {
        "format_version": 1,
        "kind": "reproduce",
        "seed": seed,
        "version": current_version(),
        "agrees": not wrong,
        "papers": papers,
    }
    tables = [_table(paper["title"], paper["rows"]) for paper in papers.values()]
    verdict = f"{wrong} DISAGREE" if wrong else "all agree"
    summary = f"{len(rows)} figures recomputed, {errata} of them misprinted; {verdict}"
    return Output(content, "\n\n".join([*tables, summary]), status=1 if wrong else 0)


def _table(title: str, rows: list[dict[str, Any]]) -> str:
    errata = dict.fromkeys(row["erratum"] for row in rows if row["erratum"])
    footnotes = {text: k for k, text in enumerate(errata, 1)}
    cells = [("", "", "printed", "exact", "fastpa", "")]
    for row in rows:
        if not row["standard_error"] <= row["largest_standard_error"]:
            remark = f"DISAGREES: its error is over {row['largest_standard_error']:.2g}"
        elif not row["agrees"]:
            remark = "DISAGREES"
        elif row["erratum"]:
            remark = f"erratum [{footnotes[row['erratum']]}]"
        else:
            remark = "biased, as printed" if row["biased"] else ""
        printed = _cell(row["printed"], row["printed_deviation"])
        if row["printed_replications"] > 1:
            printed += "*"
        computed = _cell(row["value"], row["standard_error"])
        cells.append((row["place"], row["quantity"], printed, _cell(row["exact"]), computed, remark))
    notes = [f"[{k}] {text}" for text, k in footnotes.items()]
    notes += [
        f"* This ± is one replication's standard deviation. Divide it by √{count} for the error of the printed mean."
        for count in sorted({row["printed_replications"] for row in rows} - {1})
    ]
    return "\n".join([textwrap.fill(title, 100), *aligned(cells, 2), *notes])


def _cell(value: Any, error: float = 0.0) -> str:
    if isinstance(value, list):
        return " ".join(map(_cell, value))
    if value is None:
        return ""
    text = f"{round(value, 10) + 0.0:.5g}"  # neither rounding noise nor -0
    return f"{text} ± {error:.2g}" if error else text
