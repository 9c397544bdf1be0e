"""`fastpa replay`."""

import argparse
import dataclasses
import math
from typing import Any

import numpy as np

import fastpa as fp
from fastpa._cli import options, simulate, terminal
from fastpa._cli.options import Output, number
from fastpa._io.recording import open_trace
from fastpa._io.traces.options import CHOICES, Options
from fastpa._util import validation
from fastpa.plot import _canvas

_PICTURES = ("path", "network", "sensitivity", "response")
_UNITS = "ns, us, ms, s, min, h or d"


def add_command(commands: Any) -> None:
    add = options.new_command(
        commands,
        "replay",
        _run,
        "run a recorded trace from a file",
        "Measure a recorded trace on some servers, with derivatives.",
        "A column is given by its name, or by its number from 1. Usual names are found by themselves.",
    )
    add(
        "file",
        metavar="FILE",
        help="a row for each customer: CSV, TSV, gzip, Parquet, xlsx or .npy, or - for standard input",
    )
    for name, text in {
        "arrival": "arrival times: numbers, timestamps or clock times",
        "interarrival": "or the gaps between arrivals",
        "service": "service times: numbers, or durations such as 0:02:46",
        "start": "or when each service starts",
        "end": "and when it ends",
        "date": "dates, to go with clock times",
    }.items():
        add(f"--{name}", metavar="COLUMN", help=text)
    add("--arrival-unit", metavar="UNIT", help=f"of plain numbers: {_UNITS}")
    add("--service-unit", metavar="UNIT", help="likewise (seconds beside timestamps)")
    add("--service-scale", type=float, default=1.0, metavar="X", help="multiply the service times by this (1)")
    add(
        "--where", action="append", default=[], metavar="CONDITION", help="keep the rows with kind=call, size>=100, ..."
    )
    add("--timezone", metavar="ZONE", help="of timestamps that name none, such as Europe/Berlin")
    add(
        "--repeated-hour",
        choices=CHOICES["repeated_hour"],
        help="which showing is meant in the hour that clocks repeat",
    )
    add("--overnight", action="store_true", help="an end's clock time that is before the start's is on the next day")
    add("--date-order", choices=CHOICES["date_order"], help="if the dates do not show it")
    add("--decimal", choices=CHOICES["decimal"], metavar="MARK", help=". or , if the numbers do not show it")
    add("--delimiter", metavar="CHARACTER", help="between cells (a comma, a semicolon, a tab or a bar)")
    add("--encoding", metavar="NAME", help="of text that is neither Unicode nor Windows-1252")
    add("--sheet", metavar="NAME", help="of a workbook with several that would do")
    add("--servers", type=number, default=1, metavar="N", help="a number, or inf (1)")
    add("--output", metavar="FILE", help="write each row with its results and sensitivities: CSV, TSV, Parquet or xlsx")
    add("--plot", metavar="FILE", help="draw a picture here, as PNG, SVG or PDF")
    add("--picture", choices=_PICTURES, default="path", help="which one (path)")
    options.add_measures(add)
    options.add_run(add, warmup=0)


def _run(given: argparse.Namespace) -> Output:
    from fastpa._io.traces import output

    servers, asked = (
        validation.server_count(given.servers),
        options.measure_arguments(given) | options.run_arguments(given),
    )
    if validation.MOST_SERVERS < servers < math.inf:
        raise ValueError(f"--servers is {servers}, past the limit of {validation.MOST_SERVERS}; use inf for unlimited")
    source = "/dev/stdin" if given.file == "-" else given.file
    options.check_outputs({"the input": source}, {"--output": given.output, "--plot": given.plot})
    for file, check in (given.output, output.check_file), (given.plot, _canvas.check_file):
        if file is not None:
            check(file)
    chosen = {field.name: getattr(given, field.name) for field in dataclasses.fields(Options)}
    chosen |= {"where": tuple(given.where), "delimiter": "\t" if given.delimiter in ("tab", "\\t") else given.delimiter}

    with (
        terminal.progress_bar("%") as reporter,
        open_trace(given.file, Options(**chosen), reporter, as_flags=True) as (trace, rows),
    ):
        with terminal.progress_bar(" customers") as progress:
            result = fp.replay(trace, servers=servers, progress=progress, **asked)
        if given.output is not None or given.plot is not None:
            path = fp.solve(trace, servers=servers, ties=given.ties, workers=given.workers)
            if given.output is not None:
                output.write(given.output, rows, _per_customer(path, given.warmup))
            if given.plot is not None:
                getattr(fp.plot, given.picture)(path, file=given.plot)
    content, text, _ = simulate.output(result)
    content |= {
        "columns": dict(trace.columns),
        "rows_left_out": trace.left_out,
        "warnings": [*trace.notes, *result.warnings],
    }
    used = ", ".join(f"{role} from {name!r}" for role, name in trace.columns.items())
    return Output(content, f"Read {used}{f'; --where left out {trace.left_out:,} rows' * bool(given.where)}\n{text}")


def _per_customer(path: fp.Path, warmup: int) -> dict[str, Any]:
    """The sensitivities are those of the mean wait that is reported, so the warm-up has no weight."""
    weights = np.zeros(len(path))
    weights[path.order[int(warmup) :]] = 1 / (len(path) - warmup)
    gradient = path.gradient("wait", weights=weights)
    names = "arrival", "service", "start", "finish", "wait", "system_time", "server", "U", "V"
    return {name: getattr(path, name) for name in names} | {
        "d_wait_d_service": gradient.service,
        "d_wait_d_arrival": gradient.arrival + 0.0,
    }
