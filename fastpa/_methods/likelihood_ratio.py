"""The regenerative likelihood-ratio method (Glynn; Reiman and Weiss), for a `Network`."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fastpa._distributions.base import Distribution
from fastpa._distributions.law import Law
from fastpa._distributions.sampling import Sampler
from fastpa._engines.network import structure
from fastpa._engines.network.job import NetworkSystem, NetworkWalker
from fastpa._engines.network.tables import Lanes
from fastpa._engines.request import Request, UnsuitedError
from fastpa._kernels.network.state import FIRST_CHOICE, NONE
from fastpa._kernels.network.weights import CYCLES, LOGGED
from fastpa._models.network import Network
from fastpa._stats.results import Verdict
from fastpa._util.arrays import Floats, Words

ENOUGH_CYCLES = 1000
_ENOUGH_CHOICES = 100
CONSISTENT = True, "the path regenerates, and its likelihood is smooth in this parameter (Glynn; Reiman and Weiss)"
# The variance grows with the length of a cycle. Beyond this many customers, finite differences have less.
_LONGEST_CYCLE = 500
_PILOT = 4000
_MOVES_SUPPORT = (
    "the likelihood-ratio method refuses a parameter that moves the support of a distribution, since the likelihood "
    "then jumps; use method='auto' or 'finite_difference'"
)


def few_cycles(cycles: float) -> str | None:
    if cycles >= ENOUGH_CYCLES:
        return None
    return (
        f"the run regenerated {cycles:.0f} times, and the likelihood-ratio method needs {ENOUGH_CYCLES} cycles for a "
        "sound interval; use more customers, or method='finite_difference'"
    )


class ScoredNetwork(NetworkSystem):
    """It regenerates in the state that a pilot run was in most often, among those where every clock is as new."""

    method = "likelihood_ratio"

    def __init__(
        self, model: Network, request: Request, key: Words, subjects: Mapping[str, tuple[str, str]] | None = None
    ) -> None:
        routed = any(name in model.routing_parameters for name in request.parameters)
        super().__init__(model, request, key, subjects, Lanes(scored=True, choices=routed))
        self.parameters = request.parameters
        self.refused = {name for name in self.parameters if _moves_support(model, name)}
        if len(self.refused) == len(self.parameters):
            raise UnsuitedError(f"no parameter is left to differentiate in: {_MOVES_SUPPORT}")
        rows = self._combinations()
        self.weights = np.array([rows[name] * (name not in self.refused) for name in self.parameters])
        self.units = [
            replace(feed, sampler=replace(feed.sampler, law=Law(feed.sampler.law.family, 1.0, math.nan)))
            for feed in self.lowered.feeds
        ]

        self.home, customers = np.zeros((1, 2), np.uint64), min(_PILOT, request.work)
        pilot = self.walker(request.replications, log=16 * customers)
        assert pilot.weights is not None
        pilot.advance(customers)
        states, counts = np.unique(pilot.weights.log[: pilot.weights.registers[LOGGED]], axis=0, return_counts=True)
        self.home = states[[counts.argmax()]]
        rate = counts.max() / customers
        if request.may_decline and (rate * _LONGEST_CYCLE < 1 or rate * request.work < ENOUGH_CYCLES):
            raise UnsuitedError("the network seldom regenerates")

    def walker(self, replication: int, log: int = 0) -> NetworkWalker:
        weights = self.blank_weights()._replace(awaited=self.home, log=np.zeros((log, 2), np.uint64))
        return NetworkWalker(self, replication, weights)

    def verdicts(self, measure: str) -> Mapping[str, Verdict | str]:
        return {
            name: _MOVES_SUPPORT if name in self.refused else structure.even_speeds(self.model, name) or CONSISTENT
            for name in self.parameters
        }

    def notes(self, walker: NetworkWalker) -> Floats:
        assert walker.weights is not None
        return np.append(walker.weights.registers[CYCLES], walker.weights.taken[1:]).astype(np.float64)

    def doubt(self, notes: Floats) -> str | None:
        assert self.weights is not None
        for name, row in zip(self.parameters, self.weights, strict=True):
            least = notes[1:][row != 0].min(initial=math.inf) if name in self.model.routing_parameters else math.inf
            if least < _ENOUGH_CHOICES:
                return (
                    f"a route that {name} moves was taken {least:.0f} times, and the likelihood-ratio method needs "
                    f"{_ENOUGH_CHOICES} for a sound interval; use more customers, or leave that parameter out"
                )
        return few_cycles(notes[0])

    def fill(self, source: int, replication: int, start: int, rows: Floats) -> None:
        """Scores come from the variates before their shift, which would round the smallest away."""
        law, size = self.lowered.feeds[source].sampler.law, rows.shape[1] - 3
        if len(rows) == 1 or law.has_atoms or law.rate:
            super().fill(source, replication, start, rows[:1])
            rows[1:] = 0.0
            return
        units = self.units[source].draw(replication, start, start + size, Sampler.scratch(size))
        rows[0, :size] = np.maximum(law.scale * units + law.shift, law.lowest)
        with np.errstate(all="ignore"):  # far out, a density can underflow
            rows[1:, :size] = np.nan_to_num(law.family.scores(np.maximum(units, 1e-300)), posinf=0.0, neginf=0.0)
        rows[2:] /= law.scale

    def _combinations(self) -> dict[str, Floats]:
        """A factor's score is about the law's shift, which is where every allowed parameter stretches it from."""
        model, (tables, _, classes, width, weights, first_choice) = self.model, self.lowered
        assert weights is not None
        rows = dict(zip(model.parameters, weights, strict=True))
        for name, (kind, station, index) in model._choices.items() if first_choice != NONE else ():
            place = -1 if station is None else list(model.stations).index(station)
            start = first_choice - 1 + tables.visits[classes.index(kind), place, FIRST_CHOICE]
            direction = model._route(kind, station).direction(index)
            rows[name] = np.pad(direction, (start, width - 1 - start - len(direction)))
        return rows


def _moves_support(model: Network, parameter: str) -> bool:
    if parameter in model.routing_parameters:
        return False
    for role, each in model._inputs.items():
        if (name := parameter.removeprefix(f"{role}.")) in each.parameters and name != parameter:
            return _is_moved_by(each, name)
    station = parameter.partition(".")[0]  # a speed stretches its station's times from 0
    laws = [
        model._inputs[model._role(name, station)]._law
        for name, each in model._active.items()
        if station in each._routes
    ]
    return any(law.has_atoms or law.shift or law.lowest or law.highest < math.inf for law in laws)


def _is_moved_by(distribution: Distribution, name: str) -> bool:
    law, slope = distribution._law, distribution._law.slopes[name]
    ends = [end for end in (law.shift, law.lowest, law.highest) if end < math.inf]
    if law.has_atoms or any(abs(slope.factor * end + slope.constant) > 1e-12 * abs(slope.constant) for end in ends):
        return True
    if slope.shape is None:
        return False
    value = distribution.parameters[name]
    for step in 1e-6 * (abs(value) or 1.0) * np.array([1, -1]):  # a SciPy shape may set an end
        try:
            moved = distribution._with({name: value + step})._law
        except ValueError:
            continue
        return (moved.lowest, moved.highest) != (law.lowest, law.highest)
    return True
