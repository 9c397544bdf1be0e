"""Consecutive replications of a network, which take turns on one state and its supplies of variates and of room."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fastpa._engines.base import Ending, overflow_of
from fastpa._engines.network.memory import Layout, Records
from fastpa._engines.network.ratios import Reader, taken
from fastpa._engines.network.supplies import Source, Supplies
from fastpa._engines.network.tables import Lowered
from fastpa._engines.network.tracking import CustomerTracker
from fastpa._engines.sequential import BlockSums, Group
from fastpa._kernels.event_list import EventList
from fastpa._kernels.network import checksums, events
from fastpa._kernels.network import controls as controlling
from fastpa._kernels.network import state as n
from fastpa._kernels.network.blocks import CUSTOMERS, IS_MEASURED, START, Blocks
from fastpa._kernels.network.controls import Controls
from fastpa._kernels.network.state import NONE, State
from fastpa._kernels.network.weights import CHANGING, Weights
from fastpa._measures.observables import Observable
from fastpa._measures.recording import Recorders
from fastpa._models.base import Model
from fastpa._models.network import DeadlockError
from fastpa._util.arrays import Floats, Integers
from fastpa._util.workers import stop_if_abandoned

LOG_SIZE = 2**18  # words
_MOST_NUMBERS = 2**27  # in the arrays that grow
_ROUNDING = 16  # units in the clock's last place, by which a difference of two event times may be off


class Setting(NamedTuple):
    """What all replications of a job share."""

    model: Model  # as the user gave it
    lowered: Lowered
    observables: Mapping[str, Observable]  # the network's, for each name that is reported
    reader: Reader
    sources: Sequence[Source]
    expected_draws: float  # by one replication, of the input that it draws most of
    has_atoms: bool
    controls: Controls | None = None  # as each replication starts


class NetworkReplications(Group):
    """Between blocks, times and derivatives count from the latest event. `weights` are as each replication starts."""

    def __init__(
        self, setting: Setting, replications: range, recorders: Recorders, weights: Weights | None = None
    ) -> None:
        self.setting, self.replications, self.recorders = setting, replications, recorders
        lowered, tables = setting.lowered, setting.lowered.tables
        self.tables, self.layout = tables, Layout(tables, lowered.width, weights, setting.controls)
        self.supplies = Supplies(lowered, setting.sources, setting.expected_draws, len(replications))
        self.memory = self.layout.memory()
        self.fields = fields = self.layout.records(self.memory)
        slots = tables.open_classes + 16
        self.state = State(
            events=np.column_stack([np.arange(slots), np.full((slots, n.NEXT), NONE)]),
            event_jets=np.zeros((slots, lowered.width)),
            pending=EventList.empty(slots),
            groups=np.zeros((16 + tables.margin, 3), np.int64),
            variates=self.supplies.variates,
            **{name: fields[name] for name in State._fields if name in fields.dtype.names},
        )
        self.weights = weights and weights._replace(**{name: fields[f"weights.{name}"] for name in CHANGING})
        self.controls = setting.controls and setting.controls._replace(
            **{name: fields[f"controls.{name}"] for name in controlling.CHANGING}
        )
        times = {name: setting.observables[name] for name in recorders.times}
        self.tracker = CustomerTracker(lowered, times, fields["customer_lines"], slots) if times else None
        self.has_begun, self.totals = False, Ending(counts=np.zeros(()))

    def run(self, customers: Sequence[int], rows: Integers, recorded: Floats, threads: int) -> Iterator[BlockSums]:
        """The first replication runs alone, and shows how many variates the others will need."""
        done, backlog, logged = 0, 0.0, max(LOG_SIZE // (2 * self.layout.logged), 1)  # blocks
        while done < len(self.replications):
            some = self.replications[done:][: min(self.supplies.replications, max(logged // len(customers), 1))]
            own_rows, plan = rows[done : done + len(some)], np.full((len(some), len(customers), 3), NONE)
            plan[..., CUSTOMERS], plan[..., IS_MEASURED] = customers, own_rows >= 0
            initial = np.zeros((0, len(self.memory)), np.int64)
            if not self.has_begun:
                plan[:, 0, START], initial = np.arange(len(some)), self._initial(some)
            draws = np.zeros((len(some), len(self.tables.inputs)), np.int64)
            for first in range(0, own_rows.size, logged):  # in several parts only for a single replication
                part = plan.reshape(-1, 3)[first : first + logged]
                log = np.empty((2 * len(part), self.layout.logged), np.int64)
                blocks = Blocks(part, self.memory, initial, log, np.zeros(1, np.int64))
                self._run_blocks(blocks, some, own_rows.ravel()[first : first + logged], recorded)
                before, after = self.layout.records(log)[::2], self.layout.records(log)[1::2]
                draws += taken(before, after).reshape(len(some), -1, draws.shape[1]).sum(axis=1)
                self._add_to_totals(before, after)
                yield from self.read(before, after, part[:, CUSTOMERS])
            self.supplies.expect(draws)
            done, backlog = done + len(some), backlog + self._backlog(after.reshape(len(some), -1)[:, -1])
        self.has_begun, self.totals = True, self.totals._replace(backlog=backlog)

    def ending(self) -> Ending:
        return self.totals

    def prepare(self, replications: range, initial: Records) -> None:
        """A method can write here whatever its weights start with in each replication."""

    def read(self, before: Records, after: Records, customers: Integers) -> Iterator[BlockSums]:
        """Yield the sums of the next blocks."""
        yield self.setting.reader.sums(before, after, customers)

    def counts(self, before: Records, after: Records) -> Floats:
        """Return what some blocks add to `Ending.counts`."""
        return np.zeros(0)

    def _initial(self, replications: range) -> Integers:
        initial = np.tile(self.layout.initial, (len(replications), 1))
        self.supplies.share_out(replications, self.layout.records(initial))
        self.prepare(replications, self.layout.records(initial))
        return initial

    def _add_to_totals(self, before: Records, after: Records) -> None:
        totals, ties = self.totals, after["registers"][:, n.TIES] - before["registers"][:, n.TIES]
        self.totals = Ending(
            tie_count=totals.tie_count + int(ties.sum()),
            longest_clock=max(totals.longest_clock, float(after["now"][:, 0].max())),
            counts=totals.counts + self.counts(before, after),
        )

    def _backlog(self, ends: Records) -> float:
        stations, tables = ends["stations"].sum(axis=0), self.tables
        unlimited, closed = tables.stations[:, n.CAPACITY] == n.UNLIMITED, tables.classes[:, n.HOME] != NONE
        # With unlimited servers, those who are blocked are the backlog.
        blocked = stations[tables.stations[:, n.SERVERS] == n.UNLIMITED, n.BLOCKED].sum()
        waiting = (stations[:, n.PRESENT] - stations[:, n.ON_SERVERS])[unlimited].sum() + blocked
        return float(waiting - ends["classes"][:, closed, n.INSIDE].sum())

    def _run_blocks(self, blocks: Blocks, replications: range, rows: Integers, recorded: Floats) -> None:
        """If customers are followed, the kernel stops wherever their times begin to go to another row."""
        if self.tracker is not None:
            measured = np.flatnonzero(rows >= 0)
            for last in measured[np.diff(rows[measured], append=NONE) != 0].tolist():
                self._run_until(blocks, last + 1, replications, recorded[rows[last]])
        self._run_until(blocks, len(rows), replications, None)

    def _run_until(self, blocks: Blocks, stop: int, replications: range, row: Floats | None) -> None:
        deadlocked, first = np.zeros(len(self.tables.stations), np.int64), blocks.borders.item()
        while blocks.borders[0] < 2 * stop:
            stop_if_abandoned()
            customers = None if self.tracker is None else self.tracker.customers
            status = events.advance(
                self.tables, self.state, self.weights, customers, self.controls, blocks, stop, deadlocked
            )
            if status == events.NEEDS_SUPPLIES:
                under_way = blocks.borders.item() * len(replications) // len(blocks.log)
                self.supplies.refill(replications[under_way], self.fields)
            elif status == events.NEEDS_ROOM:
                self._grow()
            elif status == events.DEADLOCK:
                raise self._deadlock(deadlocked)
            elif status == events.OVERFLOW:
                raise overflow_of(self.setting.model)
            if self.tracker is not None:
                if row is not None:
                    rounding = self._rounding(blocks.log[first : blocks.borders.item()])
                    self.tracker.flush(self.recorders, row, self.setting.reader.columns[1:], rounding)
                self.tracker.make_room(len(self.state.events))
                self._check_size(self.tracker.customers.records.size)
                first = blocks.borders.item()

    def _rounding(self, log: Integers) -> float:
        """Return how far off the times can be that were written during some rows of the log, and since."""
        if not self.setting.has_atoms:
            return 0.0
        return _ROUNDING * math.ulp(self.layout.records(log)["now"][:, 0].max(initial=self.state.now[0]))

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
            present, names = self.state.stations[:, n.PRESENT], list(self.setting.lowered.stations)
            raise ValueError(
                f"{present.max():,} customers are at {names[present.argmax()]}, which is more than "
                "can be kept; the network is overloaded, or its population too large"
            )

    def _deadlock(self, deadlocked: Integers) -> DeadlockError:
        names = tuple(name for name, station in self.setting.lowered.stations.items() if deadlocked[station])
        error = DeadlockError(
            f"deadlock among the stations {', '.join(names)}: all their servers are blocked, each by one of "
            "them that is full; give one an unlimited buffer or when_full='lose', or let fewer in"
        )
        error.stations = names
        return error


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
        multipliers=checksums.multipliers(len(lowered.stations)),
        log=np.zeros((0, 2), np.uint64),
        seed=np.zeros(1, np.uint64),
        numbers=np.zeros(1, np.uint64),
        current=np.zeros(width),
        drift=np.zeros(width),
        drawn=np.zeros(width),
        outcomes=np.zeros((len(lowered.classes), n.CLASS_COLUMNS, width)),
        departures=np.zeros((lowered.tables.stations[:, n.OBSERVED].max() + 1, width)),
        running=np.zeros(len(lowered.streams), np.int64),
        taken=np.zeros(width, np.int64),
        registers=np.zeros(5, np.int64),
        awaited=np.zeros((1, 2), np.uint64),
    )
