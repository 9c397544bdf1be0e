"""Find the header among a file's first rows, past titles and comments, and with the row of units below it."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fastpa._io.traces.options import UNITS
from fastpa._io.traces.tables import SPACE

HEAD_ROWS = 100  # the header must be among this many first rows, comments aside
COMMENT_MARK = "(?:#+|%+|//)"
_LOOKS_LIKE_DATA = re.compile(
    r"[+-]?[.,]?\d|pt?\d+[.dhms]|(?:[a-z]{3,9}[ ,./-]+){1,2}\d\d?[ ,./-]+\w{2,9}\b.*\d", re.IGNORECASE
)
_TIME_FORMAT = re.compile(r"[ymdhs]+(?:[-:/. t][ymdhsf]+)+", re.IGNORECASE)  # such as hh:mm:ss

HeaderTest = Callable[[list[str]], bool]  # whether a row names the columns that are wanted


class Header(NamedTuple):
    names: list[str]  # "1", "2", ... if the file has no header
    rows_before_data: int
    has_columns: bool  # whether the columns that are needed were found


def count_data(row: Sequence[str]) -> int:
    """How many cells look like numbers or times."""
    return sum(bool(_LOOKS_LIKE_DATA.match(cell)) for cell in row)


def find_header(rows: Sequence[Sequence[str]], is_header: HeaderTest, delimiter: str = "") -> Header:
    """Find the header. A title above it is skipped, but a row that looks like data is not.

    Without another header, a comment above the data may be one, as `numpy.savetxt` writes it.
    """
    cleaned = [[cell.strip(SPACE) for cell in row] for row in rows]
    plain = [[] if _is_comment(row, delimiter) else row for row in cleaned]
    header = _plain_header(plain, is_header)
    if not header.has_columns or header.names[0] == "1":
        first = next((k for k, row in enumerate(plain) if count_data(row) > 1), len(plain))
        for k in range(header.rows_before_data if header.names[:1] == ["1"] else first)[::-1][:HEAD_ROWS]:
            is_candidate = not plain[k] and 2 * count_data(cleaned[k]) < len(cleaned[k])
            names = _names_in_comment(cleaned[k], plain[k + 1 :], delimiter) if is_candidate else []
            if names and is_header(names):
                header = Header(names, k + 1, has_columns=True)
                break
            if names and header.names[:1] == ["1"] and not header.has_columns:
                header = Header(names, k + 1, has_columns=False)
    names, below = header.names, header.rows_before_data
    units = cleaned[below] if below < len(cleaned) else []
    if delimiter in (" ", "\t") and len(units) == len(names) + 1 and re.fullmatch(COMMENT_MARK, units[0]):
        units = units[1:]
    if _are_units(units) and (delimiter != " " or len(units) == len(names)):
        names, below = list(map(_with_unit, names, [*units, *[""] * len(names)])), below + 1
    elif delimiter == " " and _has_row_numbers(plain[below:], len(names)):
        names = ["", *names]
    if below < len(cleaned) and re.fullmatch(r"[-=+:]+", "".join(cleaned[below])):  # a rule, or units that are none
        below += 1
    return Header(names, below, header.has_columns and is_header(names))


def _is_comment(row: list[str], delimiter: str) -> bool:
    """A row such as "#17,0,5" is data, whose first cell is a ticket's number."""
    mark = re.match(rf"{COMMENT_MARK}(\s|$)?", row[0]) if row else None
    return mark is not None and (bool(mark[1]) or (mark[1] == "" and delimiter == " ") or not count_data(row))


def _names_in_comment(row: list[str], data: list[list[str]], delimiter: str) -> list[str]:
    """The names of the columns, if a comment fits the data. A mark on its own may be the name of the first column."""
    width = max(map(len, data), default=0)
    if row and delimiter in (" ", "\t") and re.fullmatch(COMMENT_MARK, row[0]):
        if len(row) == width + 1:
            return row[1:]
        if delimiter == " " and not _has_row_numbers(data, len(row) - 1):
            return []
    return (
        row
        if sum(map(bool, row)) > 1 and width > 1 and len(row) >= min((len(each) for each in data if each), default=0)
        else []
    )


def _has_row_numbers(data: list[list[str]], names: int) -> bool:
    """Whether each row has one cell more than there are names, and that cell counts the rows, as in R and pandas."""
    firsts = [row[0] if len(row) == names + 1 else "" for row in data if any(row)]
    return len(firsts) > 1 and any(firsts == [str(k + start) for k in range(len(firsts))] for start in (0, 1))


def _unit(cell: str) -> str:
    return cell.strip("[]()#% .").lower().removeprefix("in ")


def _are_units(row: list[str]) -> bool:
    return not count_data(row) and any(_unit(cell) in UNITS or _TIME_FORMAT.fullmatch(_unit(cell)) for cell in row)


def _with_unit(name: str, cell: str) -> str:
    """Append a unit to a name. One that is unknown is kept too, so that its column is not taken to hold seconds."""
    unit = {"mm:ss": "min", "hh:mm": "h"}.get(_unit(cell), _unit(cell))
    return name if not unit.strip("-") or _TIME_FORMAT.fullmatch(unit) else f"{name} ({unit})"


def _plain_header(rows: list[list[str]], is_header: HeaderTest) -> Header:
    filled = [sum(map(bool, row)) for row in rows]
    if not any(filled):
        return Header([], len(rows), has_columns=False)
    usual = max(set(filled) - {0}, key=lambda count: (filled.count(count), count))  # the commonest number of cells
    for k, row in enumerate(rows):
        if not filled[k]:
            continue
        numbers = count_data(row)
        numbered = [str(place + 1) for place in range(max(map(len, rows[k:])))]
        is_wide = filled[k] >= min(usual, 2)
        is_full = filled[k] >= usual
        is_data = (
            (is_wide and numbers == filled[k])
            or (is_full and 2 * numbers >= filled[k] > 1 and not is_header(row))
            # Columns that are given by number fit any row, so then a number or two mark a row as data.
            or (numbers >= (1 if is_full else 2) and is_header(numbered))
        )
        if is_data:
            least = usual if is_header(numbered) else min(usual, max(2, usual // 2))  # an index has no name
            above = [j for j in range(k) if filled[j] >= least and not _are_units(rows[j])]
            if not above:
                return Header(numbered, k, has_columns=is_header(numbered))
            return Header(rows[above[-1]], above[-1] + 1, has_columns=False)
        if is_wide and is_header(row):
            return Header(row, k + 1, has_columns=True)
    first = next(k for k, row in enumerate(rows) if filled[k] + (row[:1] == [""] and filled[k] > 1) >= usual)
    return Header(rows[first], first + 1, has_columns=False)
