"""A model from a TOML file, whose keys are the arguments of the model's classes."""

import difflib
import inspect
import os
import pathlib
import re
import tomllib
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

from fastpa._distributions.base import Distribution
from fastpa._distributions.named import Affine
from fastpa._io import specs
from fastpa._io.encoding import encoding_of
from fastpa._models.base import Model
from fastpa._models.birth_death import BirthDeath
from fastpa._models.line import Line
from fastpa._models.network import Network
from fastpa._models.queue import Queue
from fastpa._models.routing import Shortest
from fastpa._models.stations import Closed, Open, Station

FORMAT_VERSION = 1
_MOST_DEPTH = 100  # of tables and lists within each other
_LONG_KEY = re.compile(
    rf"""^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{_MOST_DEPTH + 1}}}""", re.MULTILINE
)
_Reader = Callable[[str, Any], Any]  # converts a TOML value; it also gets the value's dotted key, for error messages


def load_model(file: str | os.PathLike[str]) -> Model:
    """Read a model from a TOML file, whose keys are the arguments of the model's classes.

    Parameters
    ----------
    file
        The file's name. A distribution in it is text such as "gamma:shape=2,mean=1", or a table with the key
        `distribution` and the distribution's arguments.

    Returns
    -------
    Queue, Line, Network or BirthDeath
        The key `kind` says which. Without it, the other keys decide.

    Raises
    ------
    ValueError
        If the file cannot be read or holds a mistake. The message names the key.

    Examples
    --------
    >>> import pathlib
    >>> import fastpa as fp
    >>> text = 'arrival = "exponential:rate=1" \\n service = "gamma:shape=2,mean=1.5" \\n servers = 2'
    >>> _ = pathlib.Path("model.toml").write_text(text)
    >>> model = fp.load_model("model.toml")
    >>> model.servers, model.service.mean
    (2, 1.5)
    """
    try:
        return _model(_parse(_decode(pathlib.Path(file).read_bytes())))
    except OSError as error:
        raise ValueError(f"cannot read {file}: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{file} is not valid TOML: {error}") from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"{file}: {error}") from None


def _decode(data: bytes) -> str:
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not in UTF-8; save the file in that encoding") from None
    return re.sub(r"\r\n?", "\n", text)


def _parse(text: str) -> dict[str, Any]:
    too_deep = ValueError(f"tables or lists are nested past the limit of {_MOST_DEPTH} deep")
    if _LONG_KEY.search(text):  # for which the parser would take quadratic time
        raise too_deep
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except tomllib.TOMLDecodeError as error:
        error.args = (f"{error}{_odd_character(text, str(error))}",)
        raise
    level: list[Any] = [table]
    for _ in range(_MOST_DEPTH + 1):
        inner = (each for outer in level for each in (outer.values() if isinstance(outer, dict) else outer))
        level = [each for each in inner if isinstance(each, dict | list)]
    if level:
        raise too_deep
    return table


def _odd_character(text: str, error: str) -> str:
    """Name the character at which the parser stopped, if it only looks like a space, a quote or a minus."""
    place = re.search(r"line (\d+), column (\d+)", error)
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if found.isascii():
        return ""
    remedy = "put the name in quotes" if found.isalnum() else "delete it, or type the plain character in its place"
    return f", where it has a {unicodedata.name(found, 'character').lower()} (U+{ord(found):04X}); {remedy}"


def _model(table: dict[str, Any]) -> Model:
    version = table.pop("format_version", FORMAT_VERSION)
    if str(version).strip() not in (f"{FORMAT_VERSION}", f"{FORMAT_VERSION}.0"):
        raise ValueError(f"format_version is {version!r}, and this fastpa reads version {FORMAT_VERSION}")
    kinds: dict[str, tuple[Callable[..., Model], dict[str, _Reader]]] = {
        "queue": (Queue, {"arrival": _distribution, "service": _distribution}),
        "line": (Line, {"arrival": _distribution, "service": _list_of_distributions}),
        "network": (Network, {"stations": _table_of(_station), "classes": _table_of(_customer_class)}),
        "birth_death": (BirthDeath, {}),
    }
    kind = table.pop("kind", None) or _infer_kind(table)
    if not isinstance(kind, str) or kind not in kinds:
        raise ValueError(f"kind is {kind!r}; choose from {', '.join(kinds)}")
    model: Model = _construct("", table, *kinds[kind])
    return model


def _infer_kind(table: dict[str, Any]) -> str:
    if not table:
        raise ValueError("the file describes no model")
    if table.keys() & {"stations", "classes"}:
        return "network"
    if table.keys() & {"births", "deaths"}:
        return "birth_death"
    return "line" if isinstance(table.get("service"), list) or "buffers" in table else "queue"


def _construct(key: str, table: Any, make: Callable[..., Any], readers: Mapping[str, _Reader]) -> Any:
    """Call `make` with a table's entries as keywords. `readers` converts those that are not plain values."""
    prefix = f"{key}." if key else ""
    arguments = {name: each for name, each in inspect.signature(make).parameters.items() if name != "unnamed"}
    for name in _table(key, table):
        if name not in arguments:
            near = difflib.get_close_matches(name.lower(), arguments, 1) or arguments
            raise ValueError(f"{prefix}{name} is not a known key; did you mean {' or '.join(near)}?")
    for name, each in arguments.items():
        if each.default is each.empty and name not in table:
            raise ValueError(f"{prefix}{name} is missing")
    values = {name: readers[name](prefix + name, value) if name in readers else value for name, value in table.items()}
    try:
        return make(**values)
    except (TypeError, ValueError) as error:
        if key and re.split(r"[ .\[]", str(error))[0] not in arguments:
            prefix = f"{key}: "
        quoted_number = re.search(r"got '(?:inf|[-+.]?\d[\d.eE+-]*)'$", str(error))
        raise ValueError(f"{prefix}{error}{'; drop the quotes' if quoted_number else ''}") from None


def _table(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{key} must be a table, got {value!r}")
    return value


def _table_of(read: _Reader) -> _Reader:
    return lambda key, table: {name: read(f"{key}.{name}", value) for name, value in _table(key, table).items()}


def _distribution(key: str, value: Any) -> Distribution:
    """Read a distribution from text as on the command line, or from a table with the key `distribution`."""
    if isinstance(value, str):
        return specs.distribution(key, value)
    if not isinstance(value, dict) or "distribution" not in value:
        raise ValueError(
            f'{key} must be like "exponential:mean=1" or {{ distribution = "exponential", mean = 1 }}, got {value!r}'
        )
    arguments = dict(value)
    kinds = specs.DISTRIBUTIONS | {"affine": Affine}
    name = str(arguments.pop("distribution")).strip().lower()
    if name not in kinds:
        raise ValueError(f"{key}.distribution is {name!r}; choose from {', '.join(kinds)}")
    made: Distribution = _construct(key, arguments, kinds[name], {"base": _distribution})
    return made


def _list_of_distributions(key: str, values: Any) -> list[Distribution]:
    if not isinstance(values, list):
        raise ValueError(f"{key} must be a list with one distribution for each station, got {values!r}")
    return [_distribution(f"{key}[{k}]", value) for k, value in enumerate(values)]


def _station(key: str, table: Any) -> Any:
    return _construct(key, table, Station, {"service": _distribution})


def _customer_class(key: str, table: Any) -> Any:
    if len(_table(key, table).keys() & {"arrival", "population"}) != 1:
        raise ValueError(f"{key} needs either arrival, for an open class, or population, for a closed one")
    readers = {
        "arrival": _distribution,
        "start": _route,
        "routing": _table_of(_route),
        "service": _table_of(_distribution),
    }
    return _construct(key, table, Open if "arrival" in table else Closed, readers)


def _route(key: str, value: Any) -> Any:
    """Read a route: a station's name, or a table of routing probabilities.

    The table may also hold `shortest = [names]` and its `probability`, for joining the shortest of those queues.
    """
    if not isinstance(value, dict) or not isinstance(value.get("shortest"), list | str):
        return value
    if isinstance(value["shortest"], str):
        raise ValueError(f'{key}.shortest must be a list of stations, such as ["a", "b"], got {value["shortest"]!r}')
    if len(value) > 1 and "probability" not in value:
        others = ", ".join(value.keys() - {"shortest"})
        raise ValueError(f"{key}.probability is missing; shortest needs one when the route also has {others}")
    route: dict[Any, Any] = dict(value)
    try:
        return {Shortest(*route.pop("shortest")): route.pop("probability", 1.0), **route}
    except (TypeError, ValueError) as error:
        raise ValueError(f"{key}.shortest: {error}") from None
