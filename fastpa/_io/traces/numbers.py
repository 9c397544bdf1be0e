"""Numbers written with either decimal mark, and with or without thousands separators."""

import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastpa._io.traces.options import REMEDY, refuse
from fastpa._io.traces.tables import may_hold, to_mask
from fastpa._util.arrays import Flags, Floats, Integers

_GROUP_SEPARATOR = "[ \u00a0\u202f'\u2019]"
AMBIGUOUS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"  # such as 1,500, whose mark may be decimal or a thousands separator
_NOT_A_NUMBER = "which is not a finite number such as 12.5"


class UnknownConventionError(Exception):
    """Asks for a search of the whole file for its decimal mark or its date order. The argument names that option."""


def matches(cells: Any, pattern: str) -> Flags:
    return to_mask(pc.match_substring_regex(cells, pattern))


def _number_pattern(decimal: str) -> str:
    point, group = re.escape(decimal), f"(?:{_GROUP_SEPARATOR}|{',' if decimal == '.' else '[.]'})"
    return (
        rf"^[+\-\x{{2212}}]?(?:(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?$"
    )


def looks_numeric(cell: str) -> bool:
    return any(matches(pa.array([cell]), _number_pattern(mark))[0] for mark in ".,")


def decimal_mark(columns: Iterable[Any], delimiter: str) -> str | None:
    """Find the decimal mark from the first number that is valid with only one of the two, or else return None."""
    commas = False
    for cells in columns:
        point, comma = (matches(cells, _number_pattern(mark)) for mark in ".,")
        if (point != comma).any():
            return "." if point[(point != comma).argmax()] else ","
        commas |= bool(matches(cells, r"^[^,]*,\d{3}$").any())
    return "," if commas and delimiter == ";" else None  # files with decimal commas are delimited by semicolons


def normalised(cells: Any, decimal: str | None, delimiter: str, *, searched: bool) -> Any:
    """Rewrite numbers as text that Arrow can cast: with a decimal point, and without thousands separators.

    `searched` says whether the whole file has already been searched for its `decimal` mark.
    """
    has_commas = may_hold(cells, b",")
    if decimal is None and (has_commas or delimiter == ";"):
        doubtful = to_mask(pc.match_substring(cells, ","))
        if delimiter == ";":
            doubtful = doubtful | matches(cells, AMBIGUOUS)
        if doubtful.any():
            if not searched:
                raise UnknownConventionError("decimal")
            refuse(
                doubtful & matches(cells, AMBIGUOUS),
                "whose mark may be decimal or a thousands separator; give the decimal mark with {decimal}",
            )
    if decimal != "," and not has_commas:
        try:
            if np.isfinite(cells.cast(pa.float64()).to_numpy()).all():
                return cells
        except pa.ArrowInvalid:
            pass
    mark = decimal or "."
    refuse(~matches(cells, _number_pattern(mark)), f"{_NOT_A_NUMBER.replace('.', mark)}; {REMEDY}")
    ungrouped = pc.replace_substring_regex(cells, f"{_GROUP_SEPARATOR}|{',' if mark == '.' else '[.]'}", "")
    return pc.replace_substring(pc.replace_substring(ungrouped, ",", "."), "\u2212", "-")


def floats(column: Any) -> Floats:
    values: Floats = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    refuse(~np.isfinite(values), f"{_NOT_A_NUMBER}; {REMEDY}")
    return values


def nanoseconds(column: Any, unit: Fraction) -> Integers:
    """Convert Unix times in a unit to whole nanoseconds, keeping the digits that a float would lose."""
    rough = floats(column)
    factor = int(unit * 10**9)
    refuse(
        np.abs(rough) * factor >= 2**63 - 2**11, "which is out of range for a time in this unit; check {arrival_unit}"
    )
    if pa.types.is_integer(column.type):
        return np.asarray(column.cast(pa.int64()).to_numpy() * factor)
    whole = np.floor(rough)
    if pa.types.is_string(column.type):
        parts = pc.extract_regex(column, r"^\+?(?P<whole>\d+)(?:\.(?P<fraction>\d*))?$")
        if not parts.null_count:
            fraction = pc.binary_join_element_wise("0.", parts.field("fraction"), "0", "").cast(pa.float64()).to_numpy()
            return np.asarray(
                parts.field("whole").cast(pa.int64()).to_numpy() * factor + np.rint(fraction * factor).astype(np.int64)
            )
    return np.asarray(whole.astype(np.int64) * factor + np.rint((rough - whole) * factor).astype(np.int64))
