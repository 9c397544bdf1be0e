"""A trace from a CSV file with a header. What is not understood is refused, never guessed or dropped."""

import array
import csv
import io
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpa._arrays import Floats
from fastpa._files import cells
from fastpa._files.encoding import encoding_of

_USUAL_NAMES = {
    "arrival": ("arrival", "arrivals", "arrival_time", "timestamp"),
    "service": ("service", "services", "service_time", "duration"),
}
_REPORT_EVERY = 2**15


def read_trace(
    file: str, arrival: str | None, service: str | None, progress: Callable[[int, int], None] | None = None
) -> tuple[NDArray[Any], Floats]:
    """The arrival times, counted from the first row's, and the service times."""
    try:
        with open(file, "rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            # Numbers and timestamps are ASCII, so another code page can only garble cells that are not read.
            with io.TextIOWrapper(stream, encoding_of(stream.peek(2)), errors="replace", newline="") as text:
                reader = csv.reader(text, strict=True, skipinitialspace=True)
                return _read(
                    reader, arrival, service, lambda: progress(stream.tell(), size) if progress and size else None
                )
    except OSError as error:
        raise ValueError(f"cannot read {file}: {error.strerror}") from None
    except csv.Error as error:
        raise ValueError(f"{file}: line {reader.line_num} is not valid CSV: {error}") from None
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _read(
    reader: Any, arrival: str | None, service: str | None, report: Callable[[], None]
) -> tuple[NDArray[Any], Floats]:
    rows = (row for row in reader if any(map(str.strip, row)))
    header = [name.strip() for name in next(rows, [])]
    if not header:
        raise ValueError("the file is empty")
    first, second = _find(header, "arrival", arrival), _find(header, "service", service)
    if first == second:
        raise ValueError(f"--arrival and --service both name the column {header[first]!r}")
    clock = cells.Clock()
    arrivals: Any = None
    services = array.array("d")
    for row in rows:
        if len(row) != len(header):
            raise ValueError(
                f"line {reader.line_num} has {len(row)} cells where the header has {len(header)}; "
                "quote any cell that holds a comma"
            )
        column = first
        try:
            time = clock(row[column].strip())
            column = second
            services.append(cells.duration(row[column].strip()))
        except ValueError as error:
            raise ValueError(
                f"line {reader.line_num}, column {header[column]!r} holds {row[column][:60]!r}, {error}"
            ) from None
        if arrivals is None:
            arrivals = array.array("q" if isinstance(time, int) else "d")
        arrivals.append(time)
        if len(services) % _REPORT_EVERY == 0:
            report()
    if arrivals is None:
        raise ValueError("there are no rows below the header")
    return np.frombuffer(arrivals, clock.dtype), np.frombuffer(services)


def _find(header: list[str], role: str, name: str | None) -> int:
    def plain(text: str) -> str:
        return text.strip().lower().replace(" ", "_")

    wanted = _USUAL_NAMES[role] if name is None else (plain(name),)
    found = [k for k, column in enumerate(header) if column == name] or [
        k for k, column in enumerate(header) if plain(column) in wanted
    ]
    if len(found) == 1:
        return found[0]
    listed = ", ".join(repr(column[:40]) for column in header[:30]) + ", ..." * (len(header) > 30)
    if len(header) == 1:
        raise ValueError(f"the first line has one cell, {listed}; it must be a header, with commas between its names")
    problem = f"{'several columns' if found else 'no column'} for --{role}" + ("" if name is None else f" {name}")
    raise ValueError(f"there {'are' if found else 'is'} {problem}; name one of {listed}")
