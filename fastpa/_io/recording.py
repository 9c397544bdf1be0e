"""`read_trace`, and `replay` of a file."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Iterator
from typing import IO, TYPE_CHECKING, Any, ParamSpec

from fastpa._io.traces.options import Options, name_options
from fastpa._paths.trace import Recording
from fastpa._simulation import replay as replaying
from fastpa._simulation.result import Result
from fastpa._stats.estimates import emit_warnings
from fastpa._util.atomic_write import File
from fastpa._util.types import Progress

if TYPE_CHECKING:
    from fastpa._io.traces.reading import TraceReader

_Arguments = ParamSpec("_Arguments")


def read_trace(
    file: File | IO[bytes],
    *,
    arrival: str | int | None = None,
    interarrival: str | int | None = None,
    service: str | int | None = None,
    start: str | int | None = None,
    end: str | int | None = None,
    date: str | int | None = None,
    arrival_unit: str | None = None,
    service_unit: str | None = None,
    service_scale: float = 1.0,
    where: str | Iterable[str] = (),
    timezone: str | None = None,
    repeated_hour: str | None = None,
    overnight: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Recording:
    """Read a trace from a file with one row for each customer.

    Parameters
    ----------
    file
        A file's name, "-" for standard input, or a binary stream. It holds Parquet, xlsx, .npy, or text that may be
        compressed: delimited, in columns between spaces, JSON Lines or the Standard Workload Format.
    arrival, interarrival
        The column of arrival times, or else that of interarrival times. Each column is given by its name or by its
        number from 1. Columns with usual names, such as "arrival" and "duration", are detected.
    service, start, end
        The column of service times, or else those of the times at which service starts and ends. `service` may
        be a weighted sum of columns, such as "0.0002*prompt + 0.03*output". `start` also gives the recorded waits.
    date
        The column of dates, if other columns hold only times of day.
    arrival_unit, service_unit
        The unit of plain numbers: "ns", "us", "ms", "s", "min", "h" or "d". Results are then in seconds.
    service_scale
        A factor that multiplies every service time.
    where
        Conditions that a row must meet to be kept, such as "kind=call", "size>=100" or "end>=start".
    timezone
        The time zone of timestamps that have none, such as "Europe/Berlin".
    repeated_hour
        Whether a local time that occurs twice when daylight saving ends is its "first" or its "second" occurrence.
    overnight
        Whether a time of day in `end` that is before the one in `start` falls on the next day.
    date_order, decimal
        The order within dates ("dmy", "mdy" or "ymd") and the decimal mark ("." or ","), where no row decides them.
    delimiter, encoding, sheet
        The character between cells, the text encoding and the workbook's sheet. By default they are detected.

    Returns
    -------
    Recording
        The arrivals and the service times, for `solve` or `replay`.

    Raises
    ------
    ValueError
        If a cell is ambiguous or invalid. The message gives its row, its column and the remedy.

    Examples
    --------
    >>> import io
    >>> import fastpa as fp
    >>> file = io.BytesIO(b"Time,Duration\\n9:00:00,0:01:30\\n9:01:00,0:00:30\\n")
    >>> trace = fp.read_trace(file)
    >>> trace.columns
    {'arrival': 'Time', 'service': 'Duration'}
    >>> fp.solve(trace).wait
    array([ 0., 30.])
    """
    given: dict[str, Any] = {name: value for name, value in locals().items() if name != "file"}
    for role in "arrival", "interarrival", "service", "start", "end", "date":
        if type(given[role]) is int:
            given[role] = str(given[role])
    given["where"] = (where,) if isinstance(where, str) else tuple(where)
    with open_trace(file, Options(**given), None, as_flags=False) as (recording, _):
        pass
    emit_warnings(recording.notes)
    return recording


@contextlib.contextmanager
def open_trace(
    file: Any, options: Options, progress: Progress | None, *, as_flags: bool
) -> Iterator[tuple[Recording, "TraceReader"]]:
    """Read a trace, and keep its file open so that the reader can go over the rows again.

    With `as_flags`, messages name options as the command line does.
    """
    from fastpa._io.traces import formats, roles  # these need pyarrow, which is slow to import
    from fastpa._io.traces.reading import TraceReader

    if hasattr(file, "read"):
        name = getattr(file, "name", "the file")
    elif isinstance(file, str | os.PathLike):
        name = "standard input" if file == "-" else file
    else:
        raise TypeError(f"file must be a file's name or a binary stream, got {file!r}")
    with contextlib.ExitStack() as stack:
        prefix = ""
        try:
            options.check()
            prefix = f"{name}: "
            with contextlib.ExitStack() as opening:  # so that `opened` translates the errors of reading too
                table = opening.enter_context(
                    formats.opened(file, options, functools.partial(roles.is_header, options))
                )
                reader = TraceReader(table, options)
                arrivals, services, waits = reader.columns(progress)
                stack.enter_context(opening.pop_all())
        except OSError as error:
            raise ValueError(f"cannot read {name}: {error.strerror or error}") from None
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(prefix + name_options(str(error), as_flags=as_flags)) from None
        notes = tuple(f"{name} {name_options(text, as_flags=as_flags)}" for text in reader.notes)
        times, interarrivals = (None, arrivals) if reader.interarrivals else (arrivals, None)
        yield Recording(times, interarrivals, services, reader.used, reader.left_out, notes, waits), reader


def _taking_files(replay: Callable[_Arguments, Result]) -> Callable[_Arguments, Result]:
    @functools.wraps(replay)
    def wrapped(*arguments: Any, **options: Any) -> Result:
        if len(arguments) == 1 and isinstance(arguments[0], str | os.PathLike):
            arguments = (read_trace(arguments[0]),)
        return replay(*arguments, **options)

    return wrapped


replay = _taking_files(replaying.replay)
