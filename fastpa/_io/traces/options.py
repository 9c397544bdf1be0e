"""The reader's options, and its errors, which name them as the caller knows them."""

import codecs
import re
import zoneinfo
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import Any

from fastpa._util import validation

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
CHOICES = {"decimal": (".", ","), "date_order": ("dmy", "mdy", "ymd"), "repeated_hour": ("first", "second")}


@dataclass(frozen=True)
class Options:
    """As `read_trace` describes them."""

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
        for field in (field for field in fields(self) if field.default is None):
            if not isinstance(getattr(self, field.name), str | None):
                raise TypeError(f"{{{field.name}}} must be text, got {getattr(self, field.name)!r}")
        short = ("ns", "us", "ms", "s", "min", "h", "d")
        for name, known in (CHOICES | {"arrival_unit": short, "service_unit": short}).items():
            if (given := getattr(self, name)) not in (None, *known, *(UNITS if known is short else ())):
                raise ValueError(f"{{{name}}} must be one of {', '.join(map(repr, known))}, got {given!r}")
        for first, second in ("arrival", "interarrival"), ("service", "start"), ("service", "end"):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise ValueError(f"give {{{first}}} or {{{second}}}, not both")
        if self.delimiter is not None and (
            len(self.delimiter) != 1 or self.delimiter in '"\r\n' or not self.delimiter.isascii()
        ):
            raise ValueError(
                f"{{delimiter}} must be one ASCII character, and no quote or line end, got {self.delimiter!r}"
            )
        lookups: dict[str, Any] = {"encoding": codecs.lookup, "timezone": zoneinfo.ZoneInfo}
        for name, example in ("encoding", "cp1251"), ("timezone", "Europe/Berlin"):
            try:
                lookups[name](getattr(self, name) or "UTF-8" if name == "encoding" else self.timezone or "UTC")
            except (LookupError, ValueError, OSError):
                if getattr(self, name):
                    raise ValueError(
                        f"{{{name}}} must be a name such as {example}, got {getattr(self, name)!r}"
                    ) from None


def name_options(text: str, *, as_flags: bool) -> str:
    """With each `{option}` as a command's flag or as a keyword."""
    names = "|".join(field.name for field in fields(Options))
    return re.sub(
        rf"\{{({names})\}}", lambda found: f"--{found[1].replace('_', '-')}" if as_flags else f"{found[1]}=", text
    )


class CellError(Exception):
    """The first cell of a chunk's column that is at fault, and the end of a sentence about it."""

    def __init__(self, faults: Any, why: str) -> None:
        super().__init__(why)
        self.index, self.why = int(faults.argmax()), why


def refuse(faults: Any, why: str) -> None:
    if faults.any():
        raise CellError(faults, why)
