"""Find the column and the unit of each role: arrival, interarrival, service, start, end, date and wait."""

import contextlib
import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction

from fastpa._io.traces import sums
from fastpa._io.traces.options import UNITS, Options

# Each role's usual column names. A later group is tried only if no column has a name from an earlier one.
_USUAL_NAMES = {
    "arrival": [
        "arrival arrivals arrivaltime arrivaltimes arrived arrivedat arrivalat arrivaltimestamp arrivaldatetime",
        "timestamp datetime time ts submitted submittime submittedat created createdat received receivedat",
        "submit",
    ],
    "interarrival": ["interarrival interarrivals interarrivaltime interarrivaltimes gap gaps iat"],
    "service": [
        "service services servicetime servicetimes serviceduration",
        "duration handletime processingtime runtime",
    ],
    "start": ["servicestart servicestarttime startofservice", "start starttime started startedat begin begintime"],
    "end": [
        "serviceend serviceendtime endofservice",
        "end endtime ended endedat finish finishtime finished finishedat departure departuretime completedat",
    ],
    "date": ["arrivaldate", "date day"],
    "wait": ["wait waittime waitingtime"],
}


class _SeveralColumnsError(ValueError):
    """More than one column fits a role."""


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold())


def _camel_words(name: str) -> list[str]:
    return _words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def name_and_unit(name: str) -> tuple[str, Fraction | None]:
    """Split "Service time (ms)" into "servicetime" and its unit in seconds, which is None if the name has no unit."""
    words = _camel_words(name)
    if len(words) > 1 and words[-1] in UNITS:
        return "".join(words[: -2 if words[-2] == "in" else -1]), UNITS[words[-1]]
    if len(words) == 1 and len(words[0]) > 1:
        return words[0], UNITS.get(words[0])
    return "".join(words[:-1] if len(words) > 1 and words[-1] in ("utc", "local") else words), None


def date_columns(header: list[str]) -> list[int]:
    """The columns whose names contain a word for a date, such as "Call date"."""
    return [k for k, name in enumerate(header) if {"date", "day", "datum", "fecha"} & set(_camel_words(name))]


def listed(header: list[str]) -> str:
    """The columns' names, shortened for an error message."""
    names = ", ".join(repr(name[:40]) for name in header[:30])
    return f"{names}, ..." if len(header) > 30 else names


def columns_named(header: list[str], name: str) -> list[int]:
    """The columns that have a name exactly, or else in another letter case and spacing, or else before their unit."""
    found = [k for k, column in enumerate(header) if column == name]
    if letters := "".join(_words(name)):
        found = found or [k for k, column in enumerate(header) if "".join(_words(column)) == letters]
        found = found or [k for k, column in enumerate(header) if name_and_unit(column)[0] == letters]
    return found


def find_column(header: list[str], option: str, name: str) -> int:
    """The index of a column, from its name or from its number counted from 1."""
    found = columns_named(header, name)
    if len(found) == 1:
        return found[0]
    if not found and name.isdecimal() and 0 < int(name) <= len(header):
        return int(name) - 1
    rest = f"{name!r} for {{{option}}}; give the name or the number of one of {listed(header)}"
    if found:
        raise _SeveralColumnsError(f"there are several columns {rest}")
    raise ValueError(f"there is no column {rest}")


def _find_by_usual_name(header: list[str], role: str, taken: list[int]) -> int | None:
    for names in _USUAL_NAMES[role]:
        found = [k for k, column in enumerate(header) if name_and_unit(column)[0] in names.split() and k not in taken]
        if len(found) > 1:
            raise _SeveralColumnsError(
                f"there are several columns for {{{role}}}; name one of {listed([header[k] for k in found])}"
            )
        if found:
            return found[0]
    return None


def _service_sum(header: list[str], text: str) -> sums.WeightedSum:
    """The columns of `service`. A name that has a sign in it, such as "talk+hold", is still that one column."""
    named = columns_named(header, text)
    if sums.is_sum(text) and not any(sums.is_sum(header[k]) for k in named):
        try:
            return sums.parse(text, lambda name: find_column(header, "service", name), len(header))
        except ValueError:
            if not named or header[named[0]].isdecimal():
                raise
    return sums.WeightedSum([(find_column(header, "service", text), 1.0)])


@dataclass(frozen=True)
class Roles:
    """The column index of each role that is used, and its unit in seconds, from the options or the column's name.

    The terms of a service time have the roles "service", "service 2" and so on. `recorded` is the role that gives the
    recorded waits, if any does, and `optional` says that it was neither asked for nor is needed.
    """

    columns: dict[str, int]
    units: dict[str, Fraction | None]
    weights: dict[str, float]
    constant: float  # seconds that are added to each service time
    recorded: str | None
    optional: bool

    @property
    def needed(self) -> dict[str, int]:
        return {role: k for role, k in self.columns.items() if not (self.optional and role == self.recorded)}

    @classmethod
    def of(cls, header: list[str], options: Options) -> "Roles":
        columns: dict[str, int] = {}
        weights, constant = {"service": 1.0}, 0.0
        for role in _USUAL_NAMES:
            name = getattr(options, role, None)
            if name is not None and role == "service":
                terms, constant = _service_sum(header, name)
                for place, (k, weight) in enumerate(terms, 1):
                    term = f"service {place}" if place > 1 else "service"
                    columns[term], weights[term] = k, weight
            elif name is not None:
                columns[role] = find_column(header, role, name)

        def find(*roles: str) -> bool:
            """Add the columns of these roles if all of them can be found, and say whether they were."""
            found = {role: columns.get(role) for role in roles}
            found |= {
                role: _find_by_usual_name(header, role, list(columns.values()))
                for role, k in found.items()
                if k is None
            }
            if None in found.values():
                return False
            columns.update({role: k for role, k in found.items() if k is not None})
            return True

        if not ("interarrival" in columns or find("arrival") or find("interarrival")):
            raise ValueError(f"there is no column for {{arrival}} or {{interarrival}}; name one of {listed(header)}")
        has_service = "service" in columns or (not columns.keys() & {"start", "end"} and find("service"))
        if not (has_service or find("start", "end")):
            starts_on_arrival = "start" not in columns and _find_by_usual_name(header, "start", []) == columns.get(
                "arrival", -1
            )
            if starts_on_arrival and find("end"):
                columns["start"] = columns["arrival"]
            elif "end" in columns or not find("service"):
                raise ValueError(
                    f"there is no column for {{service}}, or for {{start}} and {{end}}; name one of {listed(header)}"
                )
        find("date")
        for first, second in ("arrival", "service"), ("interarrival", "service"), ("start", "end"):
            if columns.get(first, -1) == columns.get(second):
                raise ValueError(f"{{{first}}} and {{{second}}} both name the column {header[columns[first]]!r}")

        recorded, given_roles = None, set(columns)
        with contextlib.suppress(_SeveralColumnsError):
            if "arrival" in columns and find("start") and columns["start"] != columns["arrival"]:
                recorded = "start"
            elif find("wait"):
                recorded = "wait"

        units = {}
        for role, k in columns.items():
            given = options.arrival_unit if "arrival" in role else options.service_unit
            if role in ("start", "end"):
                given = (given if "end" in columns else None) or options.arrival_unit
            own = name_and_unit(header[k])[1]
            units[role] = UNITS[given] if given and not (own and role not in given_roles) else own
        weights = {role: weight for role, weight in weights.items() if role in columns}
        if len(common := {units[role] for role in weights}) == 1:
            constant *= float(common.pop() or 1)
        return cls(columns, units, weights, constant, recorded, optional=recorded not in given_roles)


def is_header(options: Options, row: list[str]) -> bool:
    """Whether a row names the columns that are needed. It also does if it has several columns for one role."""
    try:
        Roles.of(row, options)
    except ValueError as error:
        return isinstance(error, _SeveralColumnsError)
    return True
