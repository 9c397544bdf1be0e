"""Numbers written with either decimal mark, and with or without thousands separators."""

import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastpa._io.traces.options import refuse
from fastpa._io.traces.tables import to_mask
from fastpa._util.arrays import Flags, Floats, Integers

_GROUP_SEPARATOR = "[ \u00a0\u202f'\u2019]"
AMBIGUOUS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_NOT_A_NUMBER = "which is not a finite number such as 12.5"


class UnknownConventionError(Exception):
    """The whole file must be searched for how it writes numbers or dates: the option that would say."""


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
    """The mark that some cell can only be read with. None if every cell could have either."""
    commas = False
    for cells in columns:
        point, comma = (matches(cells, _number_pattern(mark)) for mark in ".,")
        if (point != comma).any():
            return "." if point[(point != comma).argmax()] else ","
        commas |= bool(matches(cells, r"^[^,]*,\d{3}$").any())
    return "," if commas and delimiter == ";" else None  # semicolons are there to leave the comma for this


def normalised(cells: Any, decimal: str | None, delimiter: str, *, searched: bool) -> Any:
    """The cells as Arrow reads numbers. `searched` says whether the file has been searched for its `decimal` mark."""
    if decimal is None:
        doubtful = to_mask(pc.match_substring(cells, ","))
        doubtful = doubtful | matches(cells, AMBIGUOUS) if delimiter == ";" else doubtful
        if doubtful.any() and not searched:
            raise UnknownConventionError("decimal")
        if doubtful.any():
            refuse(
                doubtful & matches(cells, AMBIGUOUS),
                "whose mark may be decimal or part thousands; say which is decimal with {decimal}",
            )
    if decimal != "," and not to_mask(pc.match_substring(cells, ",")).any():
        try:
            if np.isfinite(cells.cast(pa.float64()).to_numpy()).all():
                return cells
        except pa.ArrowInvalid:
            pass
    mark = decimal or "."
    refuse(
        ~matches(cells, _number_pattern(mark)),
        _NOT_A_NUMBER.replace(".", mark) + "; correct it, or leave the row out with {where}",
    )
    bare = pc.replace_substring_regex(cells, f"{_GROUP_SEPARATOR}|{',' if mark == '.' else '[.]'}", "")
    return pc.replace_substring(pc.replace_substring(bare, ",", "."), "\u2212", "-")


def floats(column: Any) -> Floats:
    values: Floats = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    refuse(~np.isfinite(values), _NOT_A_NUMBER + "; correct it, or leave the row out with {where}")
    return values


def nanoseconds(column: Any, unit: Fraction) -> Integers:
    """Large counts of a unit, with the digits that a float would lose."""
    rough, factor = floats(column), int(unit * 10**9)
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
