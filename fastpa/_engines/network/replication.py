"""One replication of a network: its state, its supplies of variates and of room, and its sums."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fastpa._engines.base import Ending, overflow_of
from fastpa._engines.network.tables import Lowered
from fastpa._engines.network.tracking import CustomerTracker
from fastpa._engines.sequential import Block, Replication, idle_time
from fastpa._kernels.event_list import EventList
from fastpa._kernels.network import events
from fastpa._kernels.network import state as n
from fastpa._kernels.network.state import NONE, State
from fastpa._kernels.network.weights import Weights
from fastpa._measures.observables import Observable
from fastpa._measures.recording import Recorders
from fastpa._models.base import Model
from fastpa._models.network import DeadlockError
from fastpa._util.arrays import Floats, Integers
from fastpa._util.workers import stop_if_abandoned

VARIATES = 2**14  # kept for each input
_MOST_NUMBERS = 2**27  # in the arrays that grow
_ROUNDING = 16  # units in the clock's last place, by which a difference of two event times may be off


class Setting(NamedTuple):
    """What all replications of a job share."""

    model: Model  # as the user gave it
    stations: list[str]
    visited: frozenset[str]
    lowered: Lowered
    observables: Mapping[str, Observable]  # the network's, for each name that is reported
    places: Integers  # in a jet, of the directions that are reported
    sources: list[int]  # the inputs whose use is reported
    has_atoms: bool
    has_splices: bool


class NetworkReplication(Replication):
    """Between blocks, times and derivatives count from the latest event."""

    def __init__(
        self, setting: Setting, replication: int, recorders: Recorders, weights: Weights | None = None
    ) -> None:
        self.setting, self.replication, self.recorders, self.weights = setting, replication, recorders, weights
        lowered, tables = setting.lowered, setting.lowered.tables
        self.tables, width, inputs = tables, lowered.width, len(lowered.streams)
        stations, classes = len(tables.stations), len(tables.classes)
        opens = int(np.count_nonzero(tables.classes[:, n.ARRIVALS] != NONE))
        size = max(min(VARIATES, 2**22 // inputs), 4 * tables.margin)
        self.drawn = np.full(inputs, -size)  # the position in its stream of each input's first column
        self.elapsed, self.longest_clock = np.zeros(width), 0.0
        self.state = State(
            stations=np.tile([0, 0, 0, 0, NONE, NONE], (stations, 1)),
            classes=np.zeros((classes, n.CLASS_COLUMNS), np.int64),
            events=np.column_stack([np.arange(opens), np.full((opens, n.NEXT), NONE)]),
            event_jets=np.zeros((opens, width)),
            pending=EventList.empty(opens),
            lines=np.full((stations, tables.classes[:, n.PRIORITY].max() + 1, 2), NONE),
            groups=np.zeros((0, 3), np.int64),
            speed_taken=np.zeros(len(tables.speeds), np.int64),
            variates=np.empty((inputs + tables.inputs[:, n.SHAPES].sum(), size + 3)),
            used=np.full(inputs, size),
            registers=np.zeros(8, np.int64),
            now=np.zeros(width),
            class_jets=np.zeros((classes, n.CLASS_JETS, width)),
            station_jets=np.zeros((stations, n.STATION_JETS, width)),
        )
        self.state.registers[[n.FREE_EVENT, n.FREE_GROUP, n.NEEDS_CARE]] = NONE, NONE, 1
        times = {name: setting.observables[name] for name in recorders.times}
        self.tracker = CustomerTracker(lowered, setting.stations, times, self.state) if times else None

    def advance(self, block: Block) -> Floats:
        state, setting = self.state, self.setting
        class_times, station_times = (
            state.class_jets[:, : n.INSIDE_AREA].copy(),
            state.station_jets[:, n.CHANGED].copy(),
        )
        used = self.drawn + state.used
        self._run(block)
        state = self.state
        ratios = self._ratios(
            state.class_jets[:, : n.INSIDE_AREA] - class_times, state.station_jets[:, n.CHANGED] - station_times
        )
        sums = np.zeros((len(ratios) + len(setting.sources) + len(setting.stations), 2, 1 + len(setting.places)))
        sums[: len(ratios), :, 0], sums[: len(ratios), :, 1:] = ratios[..., 0], ratios[..., setting.places]
        probes, draws = sums[len(ratios) :, :, 0], (self.drawn + state.used - used)[setting.sources]
        probes[:, 0], probes[:, 1] = np.append(draws, block.customers * state.stations[:, n.PRESENT]), block.customers
        self._start_anew(block.customers)
        return sums

    def ending(self) -> Ending:
        stations, tables = self.state.stations, self.tables
        unlimited, closed = tables.stations[:, n.CAPACITY] == n.UNLIMITED, tables.classes[:, n.HOME] != NONE
        # With unlimited servers, those who are blocked are the backlog.
        blocked = stations[tables.stations[:, n.SERVERS] == n.UNLIMITED, n.BLOCKED].sum()
        waiting = (stations[:, n.PRESENT] - stations[:, n.ON_SERVERS])[unlimited].sum() + blocked
        backlog = float(waiting - self.state.classes[closed, n.INSIDE].sum())
        return Ending(int(self.state.registers[n.TIES]), backlog, self.longest_clock)

    def fill(self, source: int, start: int, rows: Floats) -> None:
        """Write an input's variates from `start` on, and their derivatives in its shapes, leaving 3 entries spare."""
        size = rows.shape[1] - 3
        rows[0, :size] = self.setting.lowered.streams[source].draw(
            self.replication, start, start + size, None, rows[1:]
        )

    def _run(self, block: Block) -> None:
        deadlocked, status = np.zeros(len(self.state.stations), np.int64), NONE
        while status != events.FINISHED:
            stop_if_abandoned()
            customers = None if self.tracker is None else self.tracker.customers
            status = events.advance(self.tables, self.state, self.weights, customers, block.customers, deadlocked)
            if status == events.NEEDS_SUPPLIES:
                self._refill()
            elif status == events.NEEDS_ROOM:
                self._grow()
            elif status == events.DEADLOCK:
                raise self._deadlock(deadlocked)
            elif status == events.OVERFLOW:
                raise overflow_of(self.setting.model)
            if self.tracker is not None:
                rounding = _ROUNDING * math.ulp(self.state.now[0]) if self.setting.has_atoms else 0.0
                self.tracker.flush(self.recorders, block.recorded, self.setting.places, rounding)
                self.tracker.make_room(self.state)
                self._check_size(self.tracker.customers.records.size)

    def _ratios(self, class_spans: Floats, station_spans: Floats) -> Floats:
        """Return the block's two jets for each observable.

        An area runs until its level last changed, so that unrelated events leave no trace in its derivatives. The
        spans are the times that those moments have moved on by.
        """
        state, setting, width = self.state, self.setting, self.setting.lowered.width
        outcomes, departures = np.zeros((*state.classes.shape, width)), np.zeros((len(state.stations), width))
        if self.weights is not None:
            outcomes[:], departures[:] = self.weights.outcomes, self.weights.departures
        outcomes[..., 0], departures[:, 0] = state.classes, state.stations[:, n.DEPARTED]
        ratios = np.zeros((len(setting.observables), 2, width))
        for ratio, each in zip(ratios, setting.observables.values(), strict=True):
            if each.owner in setting.lowered.classes:
                k = setting.lowered.classes.index(each.owner)
                ratio[:] = _of_class(each.quantity, state.class_jets[k], class_spans[k], outcomes[k])
            elif each.owner in setting.visited:
                k = setting.stations.index(each.owner)
                servers = self.tables.stations[k, n.SERVERS]
                ratio[:] = _of_station(each.quantity, state.station_jets[k], station_spans[k], departures[k], servers)
            elif each.is_over_time:  # of a class with nobody in it, or of a station that nobody visits
                ratio[:, : None if setting.has_splices else 1] = [[float(each.quantity == "starved")], [1.0]]
        return ratios

    def _start_anew(self, customers: int) -> None:
        """Clear the block's sums, and set the clock back to 0."""
        state = self.state
        state.registers[n.COUNTED] -= customers  # a chain of unblocking can count more than one at once
        state.classes[:, n.DONE :] = state.stations[:, n.DEPARTED] = 0
        state.class_jets[:, n.INSIDE_AREA :] = state.station_jets[:, n.BUSY_AREA :] = 0.0
        if self.weights is not None:
            self.weights.outcomes[:] = self.weights.departures[:] = 0.0
        if self.tracker is not None:
            self.tracker.set_clock_back(state.now)
        for jets in state.event_jets, state.class_jets[:, : n.INSIDE_AREA], state.station_jets[:, n.CHANGED]:
            jets -= state.now
        state.pending.times[:] -= state.now[0]
        self.elapsed += state.now
        self.longest_clock = max(self.longest_clock, state.now[0])
        state.now[:] = 0.0

    def _refill(self) -> None:
        state = self.state
        for source in np.flatnonzero(2 * state.used > state.variates.shape[1] - 3).tolist():
            row, _, shapes = self.tables.inputs[source]
            self.drawn[source] += state.used[source]
            self.fill(source, int(self.drawn[source]), state.variates[row : row + 1 + shapes])
            state.used[source] = 0
        state.registers[n.NEEDS_CARE] = 0

    def _grow(self) -> None:
        state, registers = self.state, self.state.registers
        if registers[n.FREE_EVENT] == NONE:
            more = len(state.events) + 16
            self.state = state._replace(
                events=_with_free_rows(state.events, more, n.NEXT, registers, n.FREE_EVENT),
                event_jets=np.pad(state.event_jets, ((0, more), (0, 0))),
                pending=state.pending.enlarged(more),
            )
        else:
            more = len(state.groups) + 64 + self.tables.margin
            self.state = state._replace(groups=_with_free_rows(state.groups, more, n.LINK, registers, n.FREE_GROUP))
            registers[n.FREE_GROUPS] += more
        self._check_size(self.state.groups.size + self.state.event_jets.size)

    def _check_size(self, numbers: int) -> None:
        if numbers > _MOST_NUMBERS:
            present = self.state.stations[:, n.PRESENT]
            raise ValueError(
                f"{present.max():,} customers are at {self.setting.stations[present.argmax()]}, which is more than "
                "can be kept; the network is overloaded, or its population too large"
            )

    def _deadlock(self, deadlocked: Integers) -> DeadlockError:
        names = tuple(name for name, is_stuck in zip(self.setting.stations, deadlocked, strict=True) if is_stuck)
        error = DeadlockError(
            f"deadlock among the stations {', '.join(names)}: all their servers are blocked, each by one of "
            "them that is full; give one an unlimited buffer or when_full='lose', or let fewer in"
        )
        error.stations = names
        return error


def _of_class(quantity: str, jets: Floats, spans: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
    """Return a numerator and a denominator. The mean times are Little's law."""
    done, lost, refused = outcomes[n.DONE :]
    if quantity == "throughput":
        return done, spans[n.EXITED]
    if quantity == "loss":
        return lost + refused, done + lost + refused
    if quantity == "in_system":
        return jets[n.INSIDE_AREA], spans[n.CHANGED]
    return jets[n.WAITING_AREA if quantity == "wait" else n.INSIDE_AREA], done + lost


def _of_station(quantity: str, jets: Floats, span: Floats, departures: Floats, servers: int) -> tuple[Floats, Floats]:
    """Return a numerator and a denominator."""
    busy, blocked, waiting = jets[n.BUSY_AREA :]
    if quantity == "throughput":
        return departures, span
    if quantity in ("wait", "queue_length"):
        return waiting, departures if quantity == "wait" else span
    if quantity in ("system_time", "in_system"):
        return busy + blocked + waiting, departures if quantity == "system_time" else span
    if quantity == "starved":
        return idle_time(servers * span, busy + blocked), servers * span
    return blocked if quantity == "blocked" else busy, servers * span


def _with_free_rows(table: Integers, more: int, link: int, registers: Integers, head: int) -> Integers:
    """Return a table with more rows, which join the list of free ones that starts at `registers[head]`."""
    added = np.zeros((more, table.shape[1]), np.int64)
    added[:, link] = len(table) + 1 + np.arange(more)
    added[-1, link], registers[head] = registers[head], len(table)
    return np.vstack([table, added])


def blank_weights(lowered: Lowered) -> Weights:
    """Return weights that are all 0, for a method to fill in."""
    width = lowered.width
    return Weights(
        spliced=False,
        rates=np.array([stream.sampler.law.rate for stream in lowered.streams]),
        first_choice=lowered.first_choice,
        inputs=np.zeros(0, np.int64),
        factors=np.zeros(0),
        seed=np.zeros(1, np.uint64),
        current=np.zeros(width),
        drift=np.zeros(width),
        drawn=np.zeros(width),
        outcomes=np.zeros((len(lowered.classes), n.CLASS_COLUMNS, width)),
        departures=np.zeros((len(lowered.tables.stations), width)),
        running=np.zeros(len(lowered.streams), np.int64),
        taken=np.zeros(width, np.int64),
        registers=np.zeros(5, np.int64),
        awaited=np.zeros((1, 2), np.uint64),
        log=np.zeros((0, 2), np.uint64),
    )
