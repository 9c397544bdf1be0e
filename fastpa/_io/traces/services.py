"""The service times of a chunk of rows: a column, a weighted sum of columns, or the ends less the starts."""

import numpy as np

from fastpa._io.traces.calendar import DAY
from fastpa._io.traces.cells import ParsedTimes
from fastpa._io.traces.options import REMEDY, refuse
from fastpa._io.traces.remarks import Remarks
from fastpa._io.traces.rows import RowParser
from fastpa._io.traces.tables import Chunk
from fastpa._util.arrays import Floats


def service_times(parser: RowParser, chunk: Chunk, start: ParsedTimes | None, remarks: Remarks) -> Floats:
    """`start` is None unless the service times run from it to the ends."""
    columns = parser.roles.columns
    with np.errstate(over="ignore", invalid="ignore"):
        seconds = _weighted_sum(parser, chunk) if start is None else _end_less_start(parser, chunk, start, remarks)
        seconds = seconds * parser.options.service_scale
    with parser.locating_errors(chunk, columns["service" if start is None else "end"]):
        refuse(~np.isfinite(seconds), "which overflows; check {service_scale}")
    return seconds


def _weighted_sum(parser: RowParser, chunk: Chunk) -> Floats:
    total = np.full(len(chunk.rows), parser.roles.constant)
    for role, weight in parser.roles.weights.items():
        seconds = parser.times(chunk, role).seconds
        with parser.locating_errors(chunk, parser.roles.columns[role]):
            refuse(seconds < 0, f"but a service time must be 0 or more; {REMEDY}")
        total += seconds if weight == 1 else weight * seconds
    if (total < 0).any():
        raise ValueError(f"row {chunk.rows[(total < 0).argmax()]} makes {{service}} negative; {REMEDY}")
    return total


def _end_less_start(parser: RowParser, chunk: Chunk, start: ParsedTimes, remarks: Remarks) -> Floats:
    end = parser.times(chunk, "end")
    if start.kind != end.kind or parser["start"].zoned != parser["end"].zoned:
        raise ValueError(
            "the columns of {start} and {end} must be written alike, with or without a date and a time zone"
        )
    lengths = end.values - start.values
    remedy = "leave such rows out with {where} " + parser.in_order("start", "end")
    if parser.is_clock("end", end):
        just_before = (lengths < 0) & (lengths > -DAY // 2)
        if parser.options.overnight:
            remarks.add(
                chunk.rows[just_before],
                "has an end less than 12 hours before its start in {rows}, which {overnight} makes a service of "
                f"up to a day; if that is wrong, {remedy}",
            )
            remarks.add(
                chunk.rows[(lengths <= -DAY // 2) & (lengths > -DAY * 23 // 24) & end.at_midnight],
                "has an end at midnight in {rows}, which may stand for a missing time; if so, use {where}",
            )
            lengths = np.where(lengths < 0, lengths + DAY, lengths)
        elif not just_before[(lengths < 0).argmax()]:
            remedy = "if it is on the next day give {overnight}, or else " + remedy
    seconds = ParsedTimes(end.kind, lengths).seconds
    with parser.locating_errors(chunk, parser.roles.columns["end"]):
        refuse(seconds < 0, f"which is before its start; {remedy}")
    if end.kind == "timestamp":
        remarks.add(
            chunk.rows[lengths > 366 * DAY],
            "has a service of over a year in {rows}, whose start or end may stand for a missing time; "
            "if so, use {where}",
        )
    return seconds
