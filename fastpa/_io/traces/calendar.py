"""Parse dates, times of day and durations from text into whole nanoseconds."""

import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastpa._io.traces import zones
from fastpa._io.traces.numbers import UnknownConventionError
from fastpa._io.traces.options import REMEDY, UNITS, CellError, refuse
from fastpa._io.traces.tables import to_mask
from fastpa._util.arrays import Flags, Integers

SECOND, DAY = 10**9, 86_400 * 10**9
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_SP = "[ \u00a0\u202f]"  # a space, which may be non-breaking
_TIME = rf"(?P<h>\d{{1,2}}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<f>\d+))?)?{_SP}*(?:(?P<ampm>[ap])\.?m\.?)?"
_ZONE = rf"{_SP}*(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<zh>\d\d?)(?::?(?P<zm>\d\d))?)?"
_DATE = (  # a, b and c are the year, the month and the day in some order
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?{_SP}+)?(?P<a>\d{{1,4}}|[a-z]{{3,9}})(?P<mark>[-/.]|{_SP}){_SP}?"
    rf"(?P<b>\d{{1,2}}|[a-z]{{3,9}})(?:[-/.,]|{_SP}){_SP}?(?P<c>\d{{1,4}})"
)
_TIMESTAMP = rf"^{_DATE}(?:(?:t|,?{_SP}+){_TIME}{_ZONE})?$"
_CLOCK = rf"^{_TIME}$"
_DURATION = (
    rf"^(?:(?P<d>\d{{1,5}})(?:{_SP}*days?,?{_SP}*|-))?(?P<h>\d{{1,6}}):"
    r"(?P<m>\d\d)(?::(?P<s>\d\d))?(?:[.,](?P<f>\d+))?$"
)
_UNIT_WORDS = {
    "d": "d|days?",
    "h": "h|hrs?|hours?",
    "min": "m|mins?|minutes?",
    "s": "s|secs?|seconds?",
    "ms": "ms",
    "us": "us|µs",
}
_DURATION_IN_UNITS = (
    "^p?"
    + "".join(rf"t?(?:(?P<{unit}>\d+(?:\.\d+)?){_SP}*(?:{words}){_SP}*)?" for unit, words in _UNIT_WORDS.items())
    + "$"
)
_ISO = r"^\d{4}-\d\d-\d\d[T ]\d\d:"


def kind_of(cell: str) -> str | None:
    """Classify a cell that is not a number as a "timestamp" or a "duration", which may also be a time of day."""
    lower = _normalised(pa.array([cell.removeprefix("-")]))[0].as_py()
    if re.match(_TIMESTAMP, lower):
        return "timestamp"
    if re.search(r"\d", lower) and any(re.match(each, lower) for each in (_CLOCK, _DURATION, _DURATION_IN_UNITS)):
        return "duration"
    return None


def are_timestamps(cells: Any) -> Flags:
    return to_mask(pc.match_substring_regex(_normalised(cells), _TIMESTAMP))


def _normalised(cells: Any) -> Any:
    """Convert to lower case, and insert the separators that the basic format of ISO 8601 leaves out."""
    lower = pc.utf8_lower(cells)
    if not to_mask(pc.match_substring_regex(lower, r"^\d{8}t")).any():
        return lower
    return pc.replace_substring_regex(lower, r"^(\d{4})(\d\d)(\d\d)t(\d\d)(\d\d)(\d\d)", r"\1-\2-\3t\4:\5:\6")


class _Fields:
    """A pattern's named groups in each cell.

    A cell that does not match is refused as not being `expected`. If that is None, the cell is skipped.
    """

    def __init__(self, cells: Any, pattern: str, expected: str | None) -> None:
        self.groups = pc.extract_regex(_normalised(cells), pattern)
        if expected is None:
            self.groups = self.groups.drop_null()
        refuse(to_mask(self.groups.is_null()), f"which is not {expected}; {REMEDY}")

    def length(self, name: str) -> Integers:
        return np.asarray(pc.binary_length(self.groups.field(name)).to_numpy())

    def equals(self, name: str, text: str) -> Flags:
        return to_mask(pc.equal(self.groups.field(name), text))

    def number(self, name: str) -> Integers:
        """A group as an integer, or 0 if it is absent. A month's name gives its number, and any other word 0."""
        field = self.groups.field(name)
        if not (words := self.is_word(name)).any():
            return np.asarray(pc.utf8_lpad(field, 1, "0").cast(pa.int64()).to_numpy())
        months = pc.index_in(pc.utf8_slice_codeunits(field, 0, 3), pa.array(_MONTHS)).fill_null(-1).to_numpy() + 1
        return np.asarray(
            np.where(words, months, pc.utf8_lpad(pc.if_else(words, "", field), 1, "0").cast(pa.int64()).to_numpy())
        )

    def is_word(self, name: str) -> Flags:
        return to_mask(pc.ascii_is_alpha(self.groups.field(name)))

    def fraction(self) -> Integers:
        """The fraction of a second, in nanoseconds."""
        digits = pc.utf8_rpad(pc.utf8_slice_codeunits(self.groups.field("f"), 0, 9), 9, "0")
        return np.asarray(digits.cast(pa.int64()).to_numpy())

    def time_of_day(self) -> Integers:
        hours, minutes, seconds = (self.number(name) for name in "hms")
        twelve_hour = self.length("ampm") > 0
        midnight = (hours == 24) & (minutes + seconds == 0) & ~twelve_hour
        wrong = (hours > np.where(twelve_hour, 12, 23)) & ~midnight | (minutes > 59) | (seconds > 60)
        refuse(wrong, f"which is not a valid time; {REMEDY}")
        hours = np.where(twelve_hour, hours % 12 + 12 * self.equals("ampm", "p"), hours)
        return np.asarray(((hours * 60 + minutes) * 60 + seconds) * SECOND + self.fraction())

    @property
    def day_month_ambiguous(self) -> Flags:
        """Whether each date could have the day or the month first. A date with dots always has the day first."""
        named = self.is_word("a") | self.is_word("b")
        return np.asarray(
            (self.length("a") <= 2) & ~named & ~self.equals("mark", ".") & (self.number("a") != self.number("b"))
        )


def date_order(columns: Iterable[Any]) -> str | None:
    """Find "dmy" or "mdy" from the first date that is valid in only one of those orders."""
    for cells in columns:
        fields = _Fields(cells, _TIMESTAMP, None)
        first, second = fields.number("a") > 12, fields.number("b") > 12
        if (decisive := fields.day_month_ambiguous & (first != second)).any():
            return "dmy" if first[decisive.argmax()] else "mdy"
    return None


def timestamps(cells: Any, order: str | None, *, searched: bool) -> tuple[Integers, Flags]:
    """Parse timestamps into nanoseconds since 1970, and say which have a time zone and so were converted to UTC.

    `searched` says whether the whole file has already been searched for the date `order`.
    """
    if re.match(_ISO, cells[0].as_py()):
        for zone in None, "UTC":
            try:
                return cells.cast(pa.timestamp("ns", zone)).cast(pa.int64()).to_numpy(), np.full(len(cells), bool(zone))
            except pa.ArrowInvalid:
                pass
    fields = _Fields(cells, _TIMESTAMP, "a date and time such as 2024-03-31 09:05:00.25, as the first row's is")
    if order is None and fields.day_month_ambiguous.any():
        if not searched:
            raise UnknownConventionError("date_order")
        refuse(
            fields.day_month_ambiguous,
            "where the day or the month may come first, and no other row decides it; give {date_order} as dmy or mdy",
        )
    a, b, c = (fields.number(name) for name in "abc")
    year_first = (fields.length("a") > 2) & ~fields.is_word("a") | (order == "ymd") & (fields.length("c") <= 2)
    month_first = fields.is_word("a") | (order == "mdy") & ~fields.is_word("b") & ~year_first
    year, month = np.where(year_first, a, c), np.where(month_first, a, b)
    day = np.where(year_first, c, np.where(month_first, b, a))
    two_digits = np.where(year_first, fields.length("a"), fields.length("c")) == 2
    year = np.where(two_digits, year + np.where(year < 69, 2000, 1900), year)
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    refuse(
        (month < 1) | (month > 12) | (days.astype("M8[M]") != months),
        "which is not a valid date; correct it, or check {date_order}",
    )
    refuse((year < 1678) | (year > 2261), f"whose year is not from 1678 to 2261; {REMEDY}")
    hours, minutes = fields.number("zh"), fields.number("zm")
    refuse((hours > 23) | (minutes > 59), f"whose time zone is not valid; {REMEDY}")
    offsets = np.where(fields.equals("sign", "-"), -1, 1) * (hours * 60 + minutes) * 60 * SECOND
    zoned = fields.length("utc") + fields.length("sign") > 0
    return days.astype(np.int64) * DAY + fields.time_of_day() - offsets, zoned


def durations(cells: Any, unit: Fraction | None, option: str, *, of_day: bool) -> Integers:
    """Parse durations such as 0:02:46 or 2m46s, or with `of_day` times of day, into nanoseconds.

    `unit` decides whether 2:46 starts with hours or with minutes, and `option` is the option that sets it.
    """
    refuse(to_mask(pc.starts_with(cells, "-")), f"but a duration must be 0 or more; {REMEDY}")
    if not to_mask(pc.match_substring(cells, ":"))[0]:
        refuse(
            to_mask(pc.match_substring_regex(cells, "(?i)^p[^t]*m")),
            f"which counts months, and those have no fixed length; {REMEDY}",
        )
        fields = _Fields(cells, _DURATION_IN_UNITS, "a duration such as 2m46s, as the first row's is")
        amounts = (
            pc.utf8_lpad(fields.groups.field(name), 1, "0").cast(pa.float64()).to_numpy() * int(UNITS[name] * SECOND)
            for name in _UNIT_WORDS
        )
        total = np.rint(sum(amounts))
        refuse(
            (sum(fields.length(name) for name in _UNIT_WORDS) == 0) | ~(total < 2**62),
            f"which is not a usable duration; {REMEDY}",
        )
        return np.asarray(total, np.int64)
    if of_day and to_mask(pc.match_substring_regex(cells, "(?i)[ap]\\.?m")).any():
        return _Fields(cells, _CLOCK, "a clock time such as 9:05 PM, as others are").time_of_day()
    fields = _Fields(cells, _DURATION, "a time such as 0:02:46, as the first row's is")
    first, second, third = (fields.number(name) for name in "hms")
    short = fields.length("s") + fields.length("d") == 0  # two numbers, as in 2:46
    refuse((second > 59) | (third > 59), f"which is not a valid time; {REMEDY}")
    in_minutes = short & ((fields.length("f") > 0) | (unit in (UNITS["min"], UNITS["s"])))
    if not of_day and unit != UNITS["h"]:
        refuse(
            short & ~in_minutes, f"which may be minutes and seconds or hours and minutes; give {{{option}}} as min or h"
        )
    seconds = np.where(in_minutes, first * 60 + second, (first * 60 + second) * 60 + third)
    return np.asarray(fields.number("d") * DAY + seconds * SECOND + fields.fraction())


def to_utc(local: Integers, zone: str, repeated: str | None) -> Integers:
    """Convert local times in a time zone to UTC.

    `repeated` picks the "first" or the "second" occurrence of the hour that repeats when daylight saving ends. If it
    is None, the rows must be in order and step back exactly once in that hour, where the second occurrence starts.
    """
    early, late = (local - zones.offsets_at_local(local // SECOND, ZoneInfo(zone), fold) * SECOND for fold in (0, 1))
    refuse(early > late, f"a time that clocks in {zone} skip; correct it, or check {{timezone}}")
    if repeated is not None:
        return late if repeated == "second" else early
    twice = early != late
    second = np.zeros(len(local), bool)
    for day in np.unique(local[twice] // DAY):
        rows = np.flatnonzero(twice & (local // DAY == day))
        back = np.flatnonzero(np.diff(local[rows]) < 0)
        if (
            len(back) != 1
            or (np.diff(local[: rows[0] + 1]) < 0).any()
            or (np.diff(local[rows[-1] :]) < 0).sum() > twice.sum() - len(rows)
        ):
            why = f"a time that clocks in {zone} show twice; give {{repeated_hour}} as first or second"
            raise CellError(rows[0], why)
        second[rows[back[0] + 1 :]] = True
    return np.where(second, late, early)
