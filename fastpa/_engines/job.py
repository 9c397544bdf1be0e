"""What each kind of system must provide."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Protocol

import numpy as np

from fastpa._engines.request import Request
from fastpa._models.base import Model
from fastpa._stats.results import Verdict
from fastpa._util.arrays import Floats


class Walker(Protocol):
    """One replication under way."""

    longest_clock: float  # how far its clock has run at most before being set back, or 0 if it adds to none

    @property
    def ties(self) -> int: ...

    @property
    def backlog(self) -> float:
        """The customers who are now in lines that have no limit."""

    def advance(self, customers: int) -> Floats:
        """Run on, and return the jets of each measure's numerator and denominator over that stretch."""


class System(ABC):
    """A model, made ready for one request.

    Attributes
    ----------
    measures
        What is measured.
    probes
        What else a walker returns after the measures, only to judge the run by: each with its description,
        and whether it must be seen often, or else must not drift.
    zeros
        The measures that the model's structure holds at 0.
    parameters
        Those that the jets give a derivative in.
    weights
        Each of them as a combination of the directions of the jets, unless those are the parameters.
    steps
        Or else a step in each, if the jets hold the sums of the models at minus and plus that step.
    stretch
        As many customers as take about a tenth of a second.
    overload
        Why there is no steady state, if the model shows that before any run.
    """

    model: Model
    title: str
    measures: tuple[str, ...]
    probes: tuple[tuple[str, bool], ...] = ()
    zeros: frozenset[str] = frozenset()
    parameters: tuple[str, ...]
    weights: Floats | None = None
    steps: Mapping[str, float] = MappingProxyType({})
    stretch: int
    method = "ipa"
    overload: str | None = None

    @abstractmethod
    def walker(self, replication: int) -> Walker: ...

    def advance(self, walker: Any, stretches: Sequence[int], threads: int) -> Iterable[Floats]:
        """Run one of its walkers over some stretches. Most have no use for more than one thread."""
        return map(walker.advance, stretches)

    @abstractmethod
    def verdicts(self, measure: str) -> Mapping[str, Verdict | str]:
        """For each of `parameters`, what the model's structure says of the derivative, or why there is none."""

    def lack(self, parameter: str) -> str:
        """Why a parameter is not among `parameters`."""
        return f"method={self.method!r} has no derivative in {parameter}"

    def notes(self, walker: Any) -> Floats:
        """What a finished replication adds to the evidence on its method."""
        return np.zeros(0)

    def doubt(self, notes: Floats) -> str | None:
        """Why that evidence puts every gradient in doubt."""
        return None

    def tail_orders(self) -> Mapping[str, int]:
        """For each of the model's inputs that is used, the order of the moment that the measures need."""
        return dict.fromkeys(self.model._inputs, 1)


def chosen(request: Request, default: Iterable[str], groups: Mapping[str, list[str]]) -> tuple[str, ...]:
    """The default measures and those asked for. A group's name, such as "busy", asks for all of it."""
    wanted, known = list(default), {name for group in groups.values() for name in group}
    for index, measure in enumerate(request.measures):
        if not isinstance(measure, str) or not (measure in known or groups.get(measure)):
            names = (
                name if group == [name] else f"{name} or one such as {group[0]}"
                for name, group in groups.items()
                if group
            )
            error = ValueError if isinstance(measure, str) else TypeError
            raise error(f"measures[{index}] is {measure!r}; this model has {', '.join(names)}")
        wanted += groups.get(measure, [measure])
    return tuple(dict.fromkeys(wanted))


def idle(whole: Floats, taken: Floats) -> Floats:
    """The jet of the server time that is not `taken`: exactly none, if only rounding leaves some."""
    left: Floats = (whole - taken) * (whole[0] - taken[0] > 1e-10 * whole[0])
    return left
