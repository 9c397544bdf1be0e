"""`fastpa reproduce`."""

import argparse
import textwrap
from typing import Any

from fastpa._cli import options
from fastpa._cli.options import Output
from fastpa._stats.table import aligned
from fastpa._util import validation

_NAMES = "chan-closser, chan-schruben, zhang-chan, heidelberger, overview"


def add_command(commands: Any) -> None:
    add = options.new_command(
        commands,
        "reproduce",
        _run,
        "recompute the examples and tables of five papers",
        "Print each figure of the papers beside its exact and its recomputed value. Exits with 1 on a disagreement.",
    )
    add("name", nargs="?", metavar="NAME", help=f"one of {_NAMES} (all)")
    add("--seed", "--rng", type=int, default=1, metavar="N", help="of the simulations (1)")


def _run(given: argparse.Namespace) -> Output:
    from fastpa._studies.papers import PAPERS, reproduce  # which needs SciPy's solver, and that is slow to import

    name, seed = given.name and given.name.lower().replace("_", "-"), validation.count("--seed", given.seed, least=0)
    if name is not None and name not in PAPERS:
        raise ValueError(f"there is no paper {given.name!r}; choose from {', '.join(PAPERS)}")
    papers = {each: [row.to_dict() for row in reproduce(each, seed)] for each in PAPERS if name in (None, each)}
    rows = [row for some in papers.values() for row in some]
    wrong, errata = sum(not row["agrees"] for row in rows), sum(bool(row["erratum"]) for row in rows)
    content = {"format_version": 1, "kind": "reproduce", "seed": seed, "agrees": not wrong}
    content["papers"] = {each: {"title": PAPERS[each][0], "rows": some} for each, some in papers.items()}
    tables = [_table(PAPERS[each][0], some) for each, some in papers.items()]
    summary = f"{len(rows)} figures recomputed, {errata} of them misprinted; " + (
        f"{wrong} DISAGREE" if wrong else "all agree"
    )
    return Output(content, "\n\n".join([*tables, summary]), int(bool(wrong)))


def _table(title: str, rows: list[dict[str, Any]]) -> str:
    notes = {text: k for k, text in enumerate(dict.fromkeys(row["erratum"] for row in rows if row["erratum"]), 1)}
    cells = [("", "", "printed", "exact", "fastpa", "")]
    for row in rows:
        remark = f"erratum [{notes[row['erratum']]}]" if row["erratum"] else "biased, as printed" * row["biased"]
        printed, found = _cell(row["printed"], row["printed_deviation"]), _cell(row["value"], row["standard_error"])
        cells.append(
            (
                row["place"],
                row["quantity"],
                printed,
                _cell(row["exact"]),
                found,
                remark if row["agrees"] else "DISAGREES",
            )
        )
    return "\n".join([textwrap.fill(title, 100), *aligned(cells, 2), *(f"[{k}] {text}" for text, k in notes.items())])


def _cell(value: Any, error: float = 0.0) -> str:
    if isinstance(value, list):
        return " ".join(map(_cell, value))
    return "" if value is None else f"{round(value, 10) + 0.0:.5g}" + f" ± {error:.2g}" * bool(error)
