"""The engine of a `Line`."""

import math
from functools import cached_property

from fastpa._engines import features
from fastpa._engines.base import Engine, Job, by_name
from fastpa._engines.congestion import Flow, spells_per_visit
from fastpa._engines.features import Feature
from fastpa._engines.line.controls import ControlledLineJob
from fastpa._engines.line.job import LineJob
from fastpa._engines.line.replication import SHARES
from fastpa._engines.network.form import NetworkForm, line_form
from fastpa._engines.network.job import NetworkJob
from fastpa._engines.request import Request
from fastpa._measures.base import Statistic
from fastpa._measures.observables import TIMES, Observable, observable
from fastpa._models.line import Line
from fastpa._stats.verdicts import Code, Verdict
from fastpa._util import validation

_MOST_STATIONS = 2**13  # each thread takes about 250 kB for a station
_CONSISTENT = Verdict(
    Code.CONSISTENT,
    "one class of jobs, identical servers, and each buffer fed by one station, so event times are continuous in "
    "every parameter (the commuting condition of Glasserman)",
)


class LineEngine(Engine):
    """The line's own recursion gives its throughput, its sojourn time and the servers' shares of time.

    Anything else, and any line with unlimited servers, runs in its network form on the same random numbers.
    """

    model: Line
    default_measures = ("throughput", "system_time")
    arrival_roles = frozenset({"arrival"})

    def __init__(self, model: Line) -> None:
        self.model, count = model, len(model.service)
        if count > _MOST_STATIONS:
            raise validation.past_limit("the line's number of stations", count, _MOST_STATIONS)
        stations = [str(k) for k in range(count)]
        limited = [name for name, servers in zip(stations, model.servers, strict=True) if servers < math.inf]
        owners = dict.fromkeys(SHARES, limited)
        owners |= dict.fromkeys(("throughput", *TIMES, "queue_length", "in_system"), stations)
        self.observables = by_name(map(observable, ("throughput", *TIMES, "in_system")))
        self.observables |= by_name(observable(quantity, name) for quantity, names in owners.items() for name in names)
        self.groups = {
            quantity: [f"{quantity}[{name}]" for name in names]
            for quantity, names in owners.items()
            if quantity not in self.observables
        }
        source = "never starved" if model.arrival is None else f"with arrival {model.arrival!r}"
        self.title = f"A line of {count} {'station' if count == 1 else 'stations'}, {source}"
        present = {
            Feature.NETWORK_FORM: True,
            Feature.SEVERAL_SERVERS: max(model.servers) > 1,
            Feature.ROUTING: count > 1,
        }
        self.features = features.declared(present, model._inputs.values())
        # The places between each station and the next. Unlimited servers hold any number of blocked jobs.
        self.room = [size + servers for size, servers in zip(model.buffers, model.servers[1:], strict=True)]
        if limited and (model.arrival is not None or math.inf in self.room):
            self.queued_roles = frozenset(f"service[{name}]" for name in limited)
        self.has_controls = model.arrival is not None and math.inf not in model.servers
        self._find_bottleneck()

    def _find_bottleneck(self) -> None:
        """Where jobs come at a known pace, from outside or from a first station that is never blocked."""
        model = self.model
        self.paces = paces = [
            each.mean / servers if servers < math.inf else 0.0
            for each, servers in zip(model.service, model.servers, strict=True)
        ]
        self.source, first = (model.service[0], 1) if model.arrival is None else (model.arrival, 0)
        if model.arrival is None and self.room[:1] != [math.inf]:
            self.bottleneck = None
            return
        pace = paces[0] if model.arrival is None else model.arrival.mean
        self.bottleneck = slowest = max(range(first, len(paces)), key=paces.__getitem__)
        self.load = paces[slowest] / pace if pace else math.inf
        if self._is_overloaded(is_deterministic=self.has_constant_inputs):
            self.overload = (
                f"the line is overloaded (station {slowest} has load {self.load:.4g}, and a steady state needs less "
                "than 1); sojourn times depend on the length of the run, and their intervals mean nothing; give that "
                "station more servers or shorter service times"
            )

    @cached_property
    def network_form(self) -> NetworkForm:
        return line_form(self.model, self.observables.values())

    def runs_needed(self, measures: tuple[Statistic, ...]) -> list[tuple[Statistic, ...]]:
        """The recursion keeps its measures, so that asking for more does not change them."""
        own = tuple(filter(self._is_in_recursion, measures))
        return [each for each in (own, tuple(measure for measure in measures if measure not in own)) if each]

    def job(self, request: Request) -> Job:
        is_in_recursion = all(map(self._is_in_recursion, request.measures))
        if request.controls:
            return ControlledLineJob(self, self.model, request, can_sweep=is_in_recursion)
        return LineJob(self, self.model, request) if is_in_recursion else NetworkJob(self, request)

    def _is_in_recursion(self, measure: Statistic) -> bool:
        is_known = measure.measure in self.default_measures or self.observables[measure.measure].quantity in SHARES
        return is_known and not measure._reads_each_customer and math.inf not in self.model.servers

    def ipa_verdict(self, observable: Observable, parameter: str, *, per_customer: bool) -> Verdict:
        if not per_customer:
            return _CONSISTENT
        form = self.network_form
        return form.structure.overtaking(form.observables[observable.name]) or _CONSISTENT

    def spells_per_customer(self) -> float | None:
        service, paces = self.model.service, self.paces
        if self.bottleneck is not None:
            return spells_per_visit([Flow(self.source, 1.0, service[self.bottleneck])], self.load)
        # The jobs between the two slowest stations are a queue that the first of them feeds.
        two_slowest = sorted(range(len(paces)), key=paces.__getitem__)[-2:]
        first, second = min(two_slowest), max(two_slowest)
        if first == second or not paces[first]:
            return None
        flow = Flow(service[first], 1.0, service[second])
        return spells_per_visit([flow], paces[second] / paces[first], sum(self.room[first:second]))
