"""The text of one cell as a time. Each parser raises ValueError with the end of a sentence."""

import datetime as dt
import decimal
import math
import re

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_TIMESTAMP = re.compile(
    r"(?P<whole>\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?)(?:(?<=:\d\d:\d\d)[.,](?P<fraction>\d{1,9}))?"
    r"(?:(?<=\d)\s?(?P<zone>Z|[+-]\d\d(?::?\d\d)?))?",
    re.ASCII,
)
_SECOND = dt.timedelta(seconds=1)
_EXACT = decimal.Context(prec=40)


def _finite(text: str) -> float:
    if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
        raise ValueError("which is not a finite number written like 12.5")
    return value


def duration(text: str) -> float:
    value = _finite(text)
    if value < 0:
        raise ValueError("but a service time must be 0 or more")
    return value


class Clock:
    """Reads arrival times as offsets from the first, exactly, before any digit is lost to a float.

    The first cell decides whether the column holds numbers or timestamps. Those come out in nanoseconds.
    """

    def __init__(self) -> None:
        self._number: decimal.Decimal | None = None
        self._moment: dt.datetime | None = None

    @property
    def dtype(self) -> str:
        return "float64" if self._moment is None else "timedelta64[ns]"

    def __call__(self, text: str) -> float | int:
        if self._moment is None and (self._number is not None or _NUMBER.fullmatch(text)):
            _finite(text)
            value = decimal.Decimal(text)
            if self._number is None:
                self._number = value
            return float(_EXACT.subtract(value, self._number))
        return self._timestamp(text)

    def _timestamp(self, text: str) -> int:
        match = _TIMESTAMP.fullmatch(text)
        if match is None or (match["zone"] and ":" not in match["whole"]):
            numbers = "a number or " if self._moment is None else ""
            raise ValueError(f"which is not {numbers}an ISO 8601 timestamp written like 2024-03-31 09:05:00.25")
        try:
            moment = dt.datetime.fromisoformat(match["whole"] + (match["zone"] or ""))
        except ValueError as error:
            raise ValueError(f"which is no valid time: {error}") from None
        if self._moment is None:
            self._moment = moment
        if (moment.tzinfo is None) != (self._moment.tzinfo is None):
            raise ValueError("but either every timestamp must have a time zone, or none")
        seconds = (moment - self._moment) // _SECOND
        if abs(seconds) > 2**32:
            raise ValueError("which is over 136 years from the first row")
        return seconds * 10**9 + int((match["fraction"] or "").ljust(9, "0"))
