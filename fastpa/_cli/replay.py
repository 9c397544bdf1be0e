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
_LONG_UNITS = {"years": 365.25 * 86_400, "days": 86_400, "hours": 3600, "minutes": 60}


def add_command(commands: Any) -> None:
    add = options.new_command(
        commands,
        "replay",
        _run,
        "replay a recorded trace from a file",
        "Replay recorded arrivals and service times through an FCFS queue, and report measures and their derivatives.",
        "Give a column by its name, or by its number from 1. Columns with usual names are detected.",
    )
    add(
        "file",
        metavar="FILE",
        help="one row per customer: CSV or other text, JSON Lines, SWF, Parquet, xlsx or .npy; - is standard input",
    )
    for name, text in {
        "arrival": "arrival times, as numbers, timestamps or clock times",
        "interarrival": "interarrival times, in place of --arrival",
        "service": "service times, as numbers or durations such as 0:02:46, or a sum such as 0.1*in+0.3*out",
        "start": "the times at which service starts, for the recorded waits, or with --end in place of --service",
        "end": "the times at which service ends",
        "date": "dates, if other columns hold only clock times",
    }.items():
        add(f"--{name}", metavar="COLUMN", help=text)
    add("--arrival-unit", metavar="UNIT", help=f"the unit of arrivals that are plain numbers: {_UNITS}")
    add("--service-unit", metavar="UNIT", help="the unit of service times (default: s, if arrivals are timestamps)")
    add("--service-scale", type=float, default=1.0, metavar="X", help="multiply the service times by this (default: 1)")
    add(
        "--where",
        action="append",
        default=[],
        metavar="CONDITION",
        help="keep only the rows that meet a condition, such as kind=call, size>=100 or end>=start; it may be repeated",
    )
    add("--timezone", metavar="ZONE", help="the time zone of timestamps that have none, such as Europe/Berlin")
    add(
        "--repeated-hour",
        choices=CHOICES["repeated_hour"],
        help="which occurrence is meant of a local time that repeats when daylight saving ends",
    )
    add("--overnight", action="store_true", help="take an end time before its start time to be on the next day")
    add("--date-order", choices=CHOICES["date_order"], help="the order of day, month and year, if no date decides it")
    add("--decimal", choices=CHOICES["decimal"], metavar="MARK", help="the decimal mark, . or , (default: detected)")
    add(
        "--delimiter",
        metavar="CHARACTER",
        help="the character between cells (default: a comma, semicolon, tab, | or spaces)",
    )
    add("--encoding", metavar="NAME", help="the text encoding, if it is neither Unicode nor Windows-1252")
    add("--sheet", metavar="NAME", help="the workbook's sheet, if several have the columns")
    add("--servers", type=number, default=1, metavar="N", help="the number of servers, or inf (default: 1)")
    add("--output", metavar="FILE", help="write each row with its results and sensitivities: CSV, TSV, Parquet or xlsx")
    add("--plot", metavar="FILE", help="save a picture of the path, as PNG, SVG or PDF")
    add("--picture", choices=_PICTURES, default="path", help="the picture that --plot saves (default: path)")
    options.add_measures(add)
    options.add_run(add, warmup=0)


def _run(given: argparse.Namespace) -> Output:
    from fastpa._io.traces import output  # it needs pyarrow, which is slow to import

    servers = validation.server_count(given.servers)
    arguments = options.measure_arguments(given) | options.run_arguments(given)
    if validation.MOST_SERVERS < servers < math.inf:
        raise ValueError(f"--servers is {servers}, past the limit of {validation.MOST_SERVERS}; use inf for unlimited")
    source = "/dev/stdin" if given.file == "-" else given.file
    options.check_outputs({"the input": source}, {"--output": given.output, "--plot": given.plot})
    if given.output is not None:
        output.check_file(given.output)
    if given.plot is not None:
        _canvas.check_file(given.plot)

    with (
        terminal.progress_bar("%") as reading_progress,
        open_trace(given.file, _reader_options(given), reading_progress, as_flags=True) as (trace, reader),
    ):
        with terminal.progress_bar(" customers") as progress:
            result = fp.replay(trace, servers=servers, progress=progress, **arguments)
        if given.output is not None or given.plot is not None:
            path = fp.solve(trace, servers=servers, ties=given.ties, workers=given.workers)
            if given.output is not None:
                output.write(given.output, reader, _per_customer(path, given.warmup))
            if given.plot is not None:
                getattr(fp.plot, given.picture)(path, file=given.plot)
    table = simulate.output(result)
    summary, recorded = _summary(trace, servers), _recorded_wait(trace, int(given.warmup))
    content = table.content | {
        "columns": dict(trace.columns),
        "rows_left_out": trace.left_out,
        "trace": summary,
        "recorded_wait": recorded,
        "warnings": [*trace.notes, *result.warnings],
    }
    heading = "Read " + ", ".join(f"{role} from {name!r}" for role, name in trace.columns.items())
    if given.where:
        heading += f"; --where left out {trace.left_out:,} rows"
    lines = [heading, _summary_text(summary, in_seconds=reader.in_seconds), table.text]
    if recorded is not None:
        source = reader.table.header[reader.roles.columns[str(reader.waits.role)]]
        known = "" if recorded["customers"] == result.customers else f" for {recorded['customers']:,} of the customers"
        lines.append(
            f"Mean wait: {result['wait'].value:.6g} replayed, and {recorded['value']:.6g} recorded in {source!r}{known}"
        )
    return Output(content, "\n".join(lines))


def _summary(trace: fp.Recording, servers: float) -> dict[str, float | None]:
    """The sizes that show a wrong unit. The load is that of each server."""
    values = {name: getattr(trace, name) for name in ("span", "mean_gap", "mean_service", "offered_load")}
    values["load"] = values["offered_load"] / servers
    return {name: value if math.isfinite(value) else None for name, value in values.items()}


def _summary_text(summary: dict[str, float | None], *, in_seconds: bool) -> str:
    def shown(name: str, unit: str = " s" if in_seconds else "") -> str:
        return "undefined" if summary[name] is None else f"{summary[name]:,.6g}{unit}"

    span = summary["span"] or 0
    longer = next((f"{span / size:,.1f} {name}" for name, size in _LONG_UNITS.items() if span >= 2 * size), "")
    aside = f" ({longer}{'' if in_seconds else ', if in seconds'})" if longer else ""
    load = f"load {shown('load', '')}"
    if summary["load"] != summary["offered_load"]:
        load += f" on each server ({shown('offered_load', '')} in all)"
    means = f"mean gap {shown('mean_gap')}, mean service time {shown('mean_service')}"
    return f"Time span {shown('span')}{aside}, {means}, {load}"


def _recorded_wait(trace: fp.Recording, warmup: int) -> dict[str, Any] | None:
    """The mean of the waits that the file has, of the customers after the warm-up."""
    waits = trace.recorded_waits
    if waits is None:
        return None
    if warmup:
        waits = waits[warmup:] if trace.arrivals is None else waits[np.argsort(trace.arrivals, kind="stable")[warmup:]]
    known = ~np.isnan(waits)
    return {"value": float(waits.mean(where=known)), "customers": int(known.sum())} if known.any() else None


def _reader_options(given: argparse.Namespace) -> Options:
    values = {field.name: getattr(given, field.name) for field in dataclasses.fields(Options)}
    values["where"] = tuple(given.where)
    if given.delimiter in ("tab", "\\t"):
        values["delimiter"] = "\t"
    return Options(**values)


def _per_customer(path: fp.Path, warmup: int) -> dict[str, Any]:
    """The columns of --output. The derivatives are those of the reported mean wait, which leaves out the warm-up."""
    weights = np.zeros(len(path))
    weights[path.order[int(warmup) :]] = 1 / (len(path) - warmup)
    gradient = path.gradient("wait", weights=weights)
    names = "arrival", "service", "start", "finish", "wait", "system_time", "server", "U", "V"
    return {name: getattr(path, name) for name in names} | {
        "d_wait_d_service": gradient.service,
        "d_wait_d_arrival": gradient.arrival + 0.0,  # turns -0.0 into 0.0
    }
