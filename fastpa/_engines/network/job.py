"""A `Network`, whose customers are its exits, its losses and its completed rounds."""

import math
from collections.abc import Mapping

import numpy as np

from fastpa._distributions.sampling import Sampler
from fastpa._engines.job import System, Walker, chosen, idle
from fastpa._engines.network import structure
from fastpa._engines.network.tables import Lanes, lowered
from fastpa._engines.request import Request
from fastpa._kernels.network import events
from fastpa._kernels.network import state as n
from fastpa._kernels.network.state import NONE, State
from fastpa._kernels.network.weights import Weights
from fastpa._models.network import DeadlockError, Network
from fastpa._models.stations import Open
from fastpa._stats import diagnostics
from fastpa._stats.results import Verdict
from fastpa._util.arrays import Floats, Integers, Words
from fastpa._util.workers import abandoned

VARIATES = 2**14  # kept for each input
_OF_CLASSES = ("throughput", "system_time", "loss")
_MOST_NUMBERS = 2**27  # in the state's arrays that grow


class NetworkSystem(System):
    model: Network

    def __init__(
        self,
        model: Network,
        request: Request,
        key: Words,
        subjects: Mapping[str, tuple[str, str]] | None = None,
        lanes: Lanes | None = None,
    ) -> None:
        """`subjects` has what each measure is, and of which class or station, if they are not the request's."""
        active, stations, subjects = model._active, model.stations, subjects or _subjects(model, request)
        self.model, self.measures, self.subjects = model, tuple(subjects), list(subjects.values())
        self.parameters = tuple(model.parameters) * request.gradients
        self.title = f"A network of {_counted(stations, 'station', 's')} and {_counted(model.classes, 'class', 'es')}"
        watched = {name for what, name in self.subjects if what not in _OF_CLASSES}
        self.lowered = lowered(model, request, key, watched, lanes or Lanes())
        self.weights, self.structure = self.lowered.weights, structure.Structure(model)
        visits = max(sum(model._visits(name).values()) for name in active)
        self.stretch = max(int(2**25 / (visits * (24 + self.lowered.width))), 1)
        self.overload, self.zeros = self.structure.overload(), self._zeros()
        roles = [f"{name}.arrival" for name, each in active.items() if isinstance(each, Open)]
        self.roles = list(
            dict.fromkeys(roles + [model._role(name, at) for name in active for at in active[name]._routes])
        )
        self.sources = [list(model._inputs).index(role) for role in self.roles]
        self.probes = (
            *((f"the times of {role}", True) for role in self.roles),
            *((f"the number of customers at {name}", False) for name in stations),
        )

    def walker(self, replication: int) -> Walker:
        return NetworkWalker(self, replication, None)

    def verdicts(self, measure: str) -> Mapping[str, Verdict | str]:
        return self.structure.verdicts(*self.subjects[self.measures.index(measure)]) if self.parameters else {}

    def lack(self, parameter: str) -> str:
        return f"{parameter} changes the path only in jumps, which {self.method} does not see; use method='auto'"

    def fill(self, source: int, replication: int, start: int, rows: Floats) -> None:
        """An input's variates from `start` on, and their derivatives in its shapes. Rows have 3 entries to spare."""
        size, feed = rows.shape[1] - 3, self.lowered.feeds[source]
        rows[0, :size] = feed.draw(replication, start, start + size, Sampler.scratch(size), rows[1:])

    def blank_weights(self) -> Weights:
        _, feeds, classes, width, _, first_choice = self.lowered
        return Weights(
            spliced=False,
            rates=np.array([feed.sampler.law.rate for feed in feeds]),
            first_choice=first_choice,
            inputs=np.zeros(0, np.int64),
            factors=np.zeros(0),
            seed=np.zeros(1, np.uint64),
            weights=np.zeros(width),
            drift=np.zeros(width),
            pending=np.zeros(width),
            counts=np.zeros((len(classes), 4, width)),
            running=np.zeros(len(feeds), np.int64),
            taken=np.zeros(width, np.int64),
            registers=np.zeros(5, np.int64),
            awaited=np.zeros((1, 2), np.uint64),
            log=np.zeros((0, 2), np.uint64),
        )

    def tail_orders(self) -> Mapping[str, int]:
        model, orders = self.model, dict.fromkeys(self.roles, 1)
        for name, kind in model._active.items():
            for station in kind._routes if isinstance(kind, Open) else ():
                if model.stations[station].servers < math.inf == model.stations[station].buffer:
                    orders[model._role(name, station)] = 2
        return orders

    def _zeros(self) -> frozenset[str]:
        model, blockable = self.model, self.model._blockable
        zeros = [f"blocked[{name}]" for name in model.stations if name not in blockable]
        for name, each in model.stations.items():
            zeros += [f"queue_length[{name}]"] * (not each.buffer or model._most_at(name) <= each.servers)
        for name in model.classes:
            zeros += [f"loss[{name}]"] * (not structure.can_lose(model, name))
            zeros += [f"throughput[{name}]"] * (name not in model._active)
        return frozenset(zeros)


def _subjects(model: Network, request: Request) -> dict[str, tuple[str, str]]:
    active, limited = model._active, [name for name, each in model.stations.items() if each.servers < math.inf]
    owners = {"throughput": list(model.classes), "system_time": list(active)}
    owners |= {"loss": [name for name, each in active.items() if isinstance(each, Open)]}
    owners |= dict.fromkeys(("busy", "blocked", "starved"), limited) | {"queue_length": list(model.stations)}
    groups = {what: [f"{what}[{name}]" for name in names] for what, names in owners.items()}
    default = [f"{what}[{name}]" for name in active for what in _OF_CLASSES[: 2 + structure.can_lose(model, name)]]
    measures = chosen(request, default + groups["throughput"], groups)
    return {name: (name.partition("[")[0], name[:-1].partition("[")[2]) for name in measures}


def _counted(items: Mapping[str, object], word: str, plural: str) -> str:
    return f"{len(items)} {word}{plural * (len(items) > 1)}"


class NetworkWalker:
    """Between calls, times and derivatives count from the latest event."""

    longest_clock = 0.0

    def __init__(self, system: NetworkSystem, replication: int, weights: Weights | None) -> None:
        self.system, self.replication, self.weights = system, replication, weights
        tables, feeds, classes, width, *_ = system.lowered
        self.elapsed = np.zeros(width)
        stations, opens = len(tables.stations), int(np.count_nonzero(tables.placement[:, 1] == NONE))
        size = max(min(VARIATES, 2**22 // len(feeds)), 4 * tables.margin)
        self.drawn = np.full(len(feeds), -size)  # the place in its stream of each input's first column
        self.state = State(
            stations=np.tile([0, 0, 0, NONE, NONE], (stations, 1)),
            classes=np.zeros((len(classes), 4), np.int64),
            events=np.column_stack([np.arange(opens), np.full((opens, n.NEXT), NONE)]),
            event_jets=np.zeros((opens, width)),
            heap=np.zeros(opens, np.int64),
            heap_times=np.zeros(opens),
            lines=np.full((stations, tables.classes[:, n.LEVEL].max() + 1, 2), NONE),
            runs=np.zeros((0, 3), np.int64),
            speed_taken=np.zeros(len(tables.speeds), np.int64),
            variates=np.empty((len(feeds) + tables.inputs[:, n.SHAPES].sum(), size + 3)),
            used=np.full(len(feeds), size),
            registers=np.zeros(8, np.int64),
            now=np.zeros(width),
            class_jets=np.zeros((len(classes), 3, width)),
            station_jets=np.zeros((stations, 4, width)),
        )
        self.state.registers[[n.FREE_EVENT, n.FREE_RUN, n.RUNNING_LOW]] = NONE, NONE, 1

    @property
    def ties(self) -> int:
        return int(self.state.registers[n.TIES])

    @property
    def backlog(self) -> float:
        stations, closed = self.state.stations, self.system.lowered.tables.classes[:, n.HOME] != NONE
        unlimited = self.system.lowered.tables.stations[:, n.CAPACITY] == n.UNLIMITED
        waiting = (stations[:, n.PRESENT] - stations[:, n.SERVING])[unlimited].sum()
        return float(waiting - self.state.classes[closed, n.INSIDE].sum())

    def advance(self, customers: int) -> Floats:
        system, state = self.system, self.state
        before = state.class_jets[:, n.EXITED].copy(), state.station_jets[:, n.CHANGED].copy()
        drawn, knot, status = self.drawn + state.used, np.zeros(len(state.stations), np.int64), NONE
        while status != events.FINISHED and not abandoned():
            status = events.advance(system.lowered.tables, self.state, self.weights, customers, knot)
            if status == events.NEEDS_VARIATES:
                self._refill()
            elif status == events.NEEDS_ROOM:
                self._grow()
            elif status == events.DEADLOCK:
                raise self._deadlock(knot)
            elif status == events.OVERFLOW:
                raise diagnostics.overflow(system.model)
        state, probes = self.state, np.zeros((len(system.probes), 2, system.lowered.width))
        probes[:, 1, 0] = customers
        probes[:, 0, 0] = (
            *(self.drawn + state.used - drawn)[system.sources],
            *(customers * state.stations[:, n.PRESENT]),
        )
        sums = np.concatenate([self._sums(*before), probes])
        state.registers[n.COUNTED] -= customers  # a chain of unblocking can count more than one at once
        state.classes[:, n.DONE :] = state.class_jets[:, n.AREA] = state.station_jets[:, n.BUSY :] = 0
        for jets in state.event_jets, state.class_jets[:, ::2], state.station_jets[:, n.CHANGED]:
            jets -= state.now
        state.heap_times[:] -= state.now[0]
        self.elapsed += state.now
        self.longest_clock = max(self.longest_clock, state.now[0])
        state.now[:] = 0.0
        return sums

    def _sums(self, exited: Floats, changed: Floats) -> Floats:
        state, (tables, _, classes, width, *_) = self.state, self.system.lowered
        sums, stations = np.zeros((len(self.system.subjects), 2, width)), list(self.system.model.stations)
        counts = np.zeros((len(classes), 4, width))
        if self.weights is not None:
            counts[:], self.weights.counts[:] = self.weights.counts, 0.0
        counts[..., 0] = state.classes
        for (top, bottom), (what, name) in zip(sums, self.system.subjects, strict=True):
            if what in ("wait", "time_after"):  # of a single class: in one station's line, or anywhere else
                waiting = state.station_jets[stations.index(name), n.WAITING]
                top[:], bottom[:] = (
                    waiting if what == "wait" else state.class_jets[0, n.AREA] - waiting,
                    counts[0, n.DONE],
                )
            elif what not in _OF_CLASSES:
                k = stations.index(name)
                since, busy, blocked, waiting = state.station_jets[k]
                bottom[:] = (since - changed[k]) * (1 if what == "queue_length" else tables.stations[k, n.SERVERS])
                top[:] = {"busy": busy, "blocked": blocked, "queue_length": waiting}.get(
                    what, idle(bottom, busy + blocked)
                )
            elif name not in classes:  # with nobody in it
                bottom[: None if self.system.steps else 1] = 1.0
            else:
                k = classes.index(name)
                _, done, lost, refused = counts[k]
                if what == "throughput":
                    top[:], bottom[:] = done, state.class_jets[k, n.EXITED] - exited[k]
                elif what == "system_time":
                    top[:], bottom[:] = state.class_jets[k, n.AREA], done + lost
                else:
                    top[:], bottom[:] = lost + refused, done + lost + refused
        return sums

    def _refill(self) -> None:
        state, tables = self.state, self.system.lowered.tables
        for k in np.flatnonzero(2 * state.used > state.variates.shape[1] - 3).tolist():
            row, _, shapes = tables.inputs[k]
            self.drawn[k] += state.used[k]
            self.system.fill(k, self.replication, int(self.drawn[k]), state.variates[row : row + 1 + shapes])
            state.used[k] = 0
        state.registers[n.RUNNING_LOW] = 0

    def _grow(self) -> None:
        state, registers, margin = self.state, self.state.registers, self.system.lowered.tables.margin
        if registers[n.FREE_EVENT] == NONE:
            more = len(state.events) + 16
            self.state = state._replace(
                events=_chained(state.events, more, n.NEXT, registers, n.FREE_EVENT),
                event_jets=np.pad(state.event_jets, ((0, more), (0, 0))),
                heap=np.pad(state.heap, (0, more)),
                heap_times=np.pad(state.heap_times, (0, more)),
            )
        else:
            more = len(state.runs) + 64 + margin
            self.state = state._replace(runs=_chained(state.runs, more, n.LINK, registers, n.FREE_RUN))
            registers[n.FREE_RUNS] += more
        if self.state.runs.size + self.state.event_jets.size > _MOST_NUMBERS:
            name = list(self.system.model.stations)[state.stations[:, n.PRESENT].argmax()]
            raise ValueError(
                f"{state.stations[:, n.PRESENT].max():,} customers are at {name}, which is more than can be kept; "
                "the network is overloaded, or its population too large"
            )

    def _deadlock(self, knot: Integers) -> DeadlockError:
        names = tuple(name for name, stuck in zip(self.system.model.stations, knot, strict=True) if stuck)
        error = DeadlockError(
            f"deadlock among the stations {', '.join(names)}: all their servers are blocked, each by one of "
            "them that is full; give one an unlimited buffer or when_full='lose', or let fewer in"
        )
        error.stations = names
        return error


def _chained(table: Integers, more: int, link: int, registers: Integers, head: int) -> Integers:
    """A table with more rows, which join the list of free ones."""
    added = np.zeros((more, table.shape[1]), np.int64)
    added[:, link] = len(table) + 1 + np.arange(more)
    added[-1, link], registers[head] = registers[head], len(table)
    return np.vstack([table, added])
