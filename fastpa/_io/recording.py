"""`read_trace`, and `replay` of a file."""

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, ParamSpec

from fastpa._io.traces.options import Options, name_options
from fastpa._paths.trace import Recording
from fastpa._simulation import simulate
from fastpa._stats.results import ReliabilityWarning, Result

if TYPE_CHECKING:
    from fastpa._io.traces.reading import TraceReader

_Arguments = ParamSpec("_Arguments")


def read_trace(
    file: Any,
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
    """Read a file with a row for each customer, for `solve` or `replay`.

    The `file` is a name, "-" for standard input, or a binary stream: delimited text, which may be compressed, or
    Parquet, xlsx or .npy. What is ambiguous or broken raises a ValueError with its row, its column and the remedy.

    Parameters
    ----------
    arrival, interarrival, service, start, end, date
        Columns, by name or by number from 1: arrivals as times or as gaps, service as a duration or as its start and
        end, and dates to go with clock times. Usual names are found by themselves.
    arrival_unit, service_unit, service_scale
        What plain numbers count: "ns", "us", "ms", "s", "min", "h" or "d". Results are then in seconds. Service times
        are also multiplied by the scale.
    where
        Conditions that a row must meet, such as "kind=call" or "size>=100".
    timezone, repeated_hour
        The zone of timestamps that name none, and whether a time in the hour that clocks repeat is its "first" or its
        "second" showing.
    overnight
        Whether a clock time of `end` that is before that of `start` is on the next day.
    date_order, decimal, delimiter, encoding, sheet
        For when the file does not show them: "dmy", "mdy" or "ymd"; "." or ","; a character; a code page; a name.
    """
    given: dict[str, Any] = {name: value for name, value in locals().items() if name != "file"}
    for role in "arrival", "interarrival", "service", "start", "end", "date":
        given[role] = str(given[role]) if type(given[role]) is int else given[role]
    given["where"] = (where,) if isinstance(where, str) else tuple(where)
    with open_trace(file, Options(**given), None, as_flags=False) as (found, _):
        pass
    for text in found.notes:
        warnings.warn(text, ReliabilityWarning, stacklevel=2)
    return found


@contextlib.contextmanager
def open_trace(
    file: Any, options: Options, progress: Callable[[int, int], object] | None, *, as_flags: bool
) -> Iterator[tuple[Recording, "TraceReader"]]:
    """A file's recording, and the means to read its rows again."""
    from fastpa._io.traces import formats, roles
    from fastpa._io.traces.reading import TraceReader

    if not isinstance(file, str | os.PathLike) and not hasattr(file, "read"):
        raise TypeError(f"file must be a file's name or a binary stream, got {file!r}")
    name = "standard input" if file == "-" else getattr(file, "name", "the file") if hasattr(file, "read") else file
    with contextlib.ExitStack() as stack:
        prefix = ""
        try:
            options.check()
            prefix = f"{name}: "
            with contextlib.ExitStack() as opening:
                source = TraceReader(
                    opening.enter_context(formats.opened(file, options, functools.partial(roles.is_header, options))),
                    options,
                )
                arrivals, services = source.columns(progress)
                stack.enter_context(opening.pop_all())
        except OSError as error:
            raise ValueError(f"cannot read {name}: {error.strerror or error}") from None
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(prefix + name_options(str(error), as_flags=as_flags)) from None
        notes = tuple(f"{name} {name_options(text, as_flags=as_flags)}" for text in source.notes)
        columns = {role: source.table.header[k] for role, k in source.used.items()}
        times, gaps = (None, arrivals) if source.interarrivals else (arrivals, None)
        yield Recording(times, gaps, services, columns, source.left_out, notes), source


def _taking_files(replay: Callable[_Arguments, Result]) -> Callable[_Arguments, Result]:
    @functools.wraps(replay)
    def wrapped(*arguments: Any, **options: Any) -> Result:
        if len(arguments) == 1 and isinstance(arguments[0], str | os.PathLike):
            arguments = (read_trace(arguments[0]),)
        return replay(*arguments, **options)

    return wrapped


replay = _taking_files(simulate.replay)
