"""The trace reader's options and errors.

A message writes an option as `{name}`, which `name_options` turns into a keyword or a command-line flag.
"""

import codecs
import re
import zoneinfo
from collections.abc import Callable
from dataclasses import dataclass, fields
from fractions import Fraction

from fastpa._util import validation
from fastpa._util.arrays import Flags

UNITS: dict[str, Fraction] = {
    name: seconds
    for names, seconds in {
        "ns nanos nanosecond nanoseconds": Fraction(1, 10**9),
        "us µs μs micros microsecond microseconds": Fraction(1, 10**6),
        "ms msec millis millisecond milliseconds": Fraction(1, 1000),
        "s sec secs second seconds": Fraction(1),
        "min mins minute minutes": Fraction(60),
        "h hr hrs hour hours": Fraction(3600),
        "d day days": Fraction(86_400),
    }.items()
    for name in names.split()
}
REMEDY = "correct it, or leave the row out with {where}"
CHOICES = {"decimal": (".", ","), "date_order": ("dmy", "mdy", "ymd"), "repeated_hour": ("first", "second")}


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read_trace`, which documents them."""

    arrival: str | None = None
    interarrival: str | None = None
    service: str | None = None
    start: str | None = None
    end: str | None = None
    date: str | None = None
    arrival_unit: str | None = None
    service_unit: str | None = None
    service_scale: float = 1.0
    where: tuple[str, ...] = ()
    timezone: str | None = None
    repeated_hour: str | None = None
    overnight: bool = False
    date_order: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def check(self) -> None:
        validation.positive("{service_scale}", self.service_scale)
        validation.flag("{overnight}", self.overnight)
        for field in fields(self):
            if field.default is None and not isinstance(getattr(self, field.name), str | None):
                raise TypeError(f"{{{field.name}}} must be text, got {getattr(self, field.name)!r}")
        for name, choices in CHOICES.items():
            if (given := getattr(self, name)) not in (None, *choices):
                raise ValueError(f"{{{name}}} must be one of {', '.join(map(repr, choices))}, got {given!r}")
        for name in "arrival_unit", "service_unit":
            if (given := getattr(self, name)) not in (None, *UNITS):
                raise ValueError(f"{{{name}}} must be one of 'ns', 'us', 'ms', 's', 'min', 'h', 'd', got {given!r}")
        for first, second in ("arrival", "interarrival"), ("service", "end"):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise ValueError(f"give {{{first}}} or {{{second}}}, not both")
        if self.delimiter is not None and (
            len(self.delimiter) != 1 or self.delimiter in '"\r\n' or not self.delimiter.isascii()
        ):
            raise ValueError(
                f"{{delimiter}} must be one ASCII character other than a quote or a line end, got {self.delimiter!r}"
            )
        _check_name("encoding", self.encoding, codecs.lookup, "cp1251")
        _check_name("timezone", self.timezone, zoneinfo.ZoneInfo, "Europe/Berlin")


def _check_name(option: str, name: str | None, look_up: Callable[[str], object], example: str) -> None:
    if name:
        try:
            look_up(name)
        except (LookupError, ValueError, OSError):
            raise ValueError(f"{{{option}}} must be a name such as {example}, got {name!r}") from None


def name_options(text: str, *, as_flags: bool) -> str:
    """Replace each `{date_order}` in a message by `--date-order`, or without `as_flags` by `date_order=`."""
    names = "|".join(field.name for field in fields(Options))
    return re.sub(
        rf"\{{({names})\}}", lambda found: f"--{found[1].replace('_', '-')}" if as_flags else f"{found[1]}=", text
    )


class CellError(Exception):
    """A bad cell, by its index in the chunk. `why` continues the sentence "row 3, column 'x' holds 'abc', ..."."""

    def __init__(self, index: int, why: str, column: int | None = None) -> None:
        super().__init__(why)
        self.index, self.why = int(index), why
        self.column = column  # where more than one was being read


def refuse(bad: Flags, why: str) -> None:
    """Raise a `CellError` for the first cell that is `bad`, if any is."""
    if bad.any():
        raise CellError(int(bad.argmax()), why)
