"""What one more or one fewer server or buffer place does."""

import dataclasses
import math
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from fastpa._engines.request import Progress, Request
from fastpa._measures.names import Measure
from fastpa._methods import finite_difference
from fastpa._models.base import Model
from fastpa._models.kinds import checked_model
from fastpa._models.line import Line
from fastpa._models.network import Network
from fastpa._models.queue import Queue
from fastpa._models.stations import Closed
from fastpa._stats import jackknife
from fastpa._stats.results import Estimate, ReliabilityWarning, Result
from fastpa._util import validation
from fastpa._util.validation import Ties
from fastpa._util.workers import Workers


@dataclass(frozen=True, repr=False)
class Effect:
    """Each measure's change, as an `Estimate` with a paired interval: `effect["wait"]`.

    Attributes
    ----------
    parameter, old, new
        What was changed, and its two values.
    before, after
        The two runs.
    """

    parameter: str
    old: int
    new: int
    before: Result
    after: Result

    __iter__ = None

    @property
    def measures(self) -> tuple[Measure, ...]:
        return tuple(measure for measure in self.before.measures if measure in self.after)

    @property
    def warnings(self) -> tuple[str, ...]:
        sides = (self.old, self.before), (self.new, self.after)
        return tuple(f"at {self.parameter} = {value}, {text}" for value, run in sides for text in run.warnings)

    def __getitem__(self, measure: Measure) -> Estimate:
        return jackknife.estimate(jackknife.left_out(self.after[measure]) - jackknife.left_out(self.before[measure]))

    def __repr__(self) -> str:
        rows = (f"  {each}: {self[each].value:+.6g} ± {self[each].standard_error:.2g}" for each in self.measures)
        title = f"Effect of {self.parameter} from {self.old} to {self.new}, on common random numbers"
        return "\n".join([title, *rows, *(f"Warning: {text}" for text in self.warnings)])


def effect(
    model: Model,
    parameter: str,
    change: int = 1,
    *,
    customers: int = 10**6,
    replications: int = 1,
    warmup: int | None = None,
    measures: Iterable[Measure] = (),
    ties: Ties = "join",
    rng: Any = None,
    workers: Any = None,
    progress: Progress | None = None,
) -> Effect:
    """Estimate how each measure changes when a count does, from two runs on common random numbers.

    The `parameter` is a queue's "servers", a line's "servers[0]" or "buffers[0]", or a network's "STATION.servers",
    "STATION.buffer" or "CLASS.population". The `change` may be negative. The other options are those of `simulate`.
    """
    request = Request.of((customers, replications, warmup), measures, ties, Workers.of(workers), progress)
    finite = {name: int(count) for name, count in counts(checked_model(model)).items() if count < math.inf}
    if not isinstance(parameter, str) or parameter not in finite:
        raise ValueError(f"there is no finite count {parameter!r}; this model has {', '.join(finite) or 'none'}")
    if not validation.real("change", change).is_integer() or not change:
        raise ValueError(f"change must be a whole number other than 0, such as 1 or -1, got {change}")
    old, new = finite[parameter], finite[parameter] + int(change)
    try:
        changed = with_count(model, parameter, new)
    except ValueError as error:
        raise ValueError(f"there is no model with {parameter} = {new}: {error}") from None
    found = Effect(
        parameter,
        old,
        new,
        *finite_difference.values(
            [model, changed], finite_difference.plain(model, request), validation.stream_key(rng)
        ),
    )
    for text in found.warnings:
        warnings.warn(text, ReliabilityWarning, stacklevel=2)
    return found


def counts(model: Model) -> dict[str, float]:
    found: dict[str, float] = {}
    if isinstance(model, Queue):
        found["servers"] = model.servers
    elif isinstance(model, Line):
        found = {f"{name}[{k}]": size for name in ("servers", "buffers") for k, size in enumerate(getattr(model, name))}
    elif isinstance(model, Network):
        found = {
            f"{name}.{what}": getattr(each, what)
            for name, each in model.stations.items()
            for what in ("servers", "buffer")
        }
        found |= {
            f"{name}.population": each.population for name, each in model.classes.items() if isinstance(each, Closed)
        }
    return found


def with_count(model: Any, parameter: str, count: float) -> Model:
    changed: Model
    if isinstance(model, Network):
        owner, _, what = parameter.partition(".")
        stations, classes = dict(model.stations), dict(model.classes)
        parts: dict[str, Any] = classes if what == "population" else stations
        parts[owner] = dataclasses.replace(parts[owner], **{what: count})
        changed = Network(stations, classes)
    elif isinstance(model, Line):
        what, index, _ = re.split(r"[][]", parameter)
        sizes = list(getattr(model, what))
        sizes[int(index)] = count
        changes: dict[str, Any] = {what: sizes}
        changed = dataclasses.replace(model, **changes)
    else:
        changed = dataclasses.replace(model, servers=count)
    return changed
