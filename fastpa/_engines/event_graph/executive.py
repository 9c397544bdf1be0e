"""The simulation executive of an event graph: its state, its supply of variates, and what can go wrong."""

import math
from collections.abc import Mapping

import numpy as np

from fastpa._engines.base import overflow_of
from fastpa._engines.event_graph.tables import Lowered
from fastpa._kernels import event_graph as kernel
from fastpa._kernels.event_graph import COUNTED, CURRENT, FIRED, LAST_MOVED, PENDING, SCHEDULED, SINCE, State
from fastpa._kernels.event_list import EventList
from fastpa._kernels.jets import LANES
from fastpa._models.event_graph import EventGraph
from fastpa._models.event_graph_parts import Delay, Rate
from fastpa._util.arrays import Floats, Integers, aligned
from fastpa._util.workers import stop_if_abandoned

VARIATES = 2**14  # kept for each input
MOST_PENDING, _MOST_NUMBERS = 2**20, 2**26
MOST_AT_ONCE, MOST_UNCOUNTED, MOST_LOGGED = 2**21, 2**25, 2**26


class Executive:
    """If there is a `given`, every event is logged, and it has the values of the inputs that are not drawn."""

    def __init__(
        self,
        graph: EventGraph,
        lowered: Lowered,
        replication: int,
        given: Mapping[int, Floats] | None = None,
    ) -> None:
        self.graph, self.replication, self.given = graph, replication, given or {}
        self.tables, self.streams = lowered
        tables, width, logs = self.tables, self.tables.slopes.shape[1], given is not None
        size, events = max(min(VARIATES, 2**22 // max(len(self.streams), 1)), 4 * tables.margin), len(tables.counted)
        levels = sum(not isinstance(each, Rate) for each in graph.measures.values())
        self.drawn = np.full(len(self.streams), -size)  # the place in its stream of each input's first column
        self.state = State(
            variables=graph._code.first_values(),
            held=np.zeros(levels),
            level_jets=_zeros(levels, 2, width),
            counts=np.zeros(events, np.int64),
            last_jets=_zeros(events, width),
            pending=EventList.empty(),
            events=np.zeros(0, np.int64),
            event_jets=np.zeros((0, width)),
            variates=np.empty((len(self.streams) + tables.inputs[:, kernel.SHAPES].sum(), size + 3)),
            used=np.full(len(self.streams), size),
            registers=np.zeros(6, np.int64),
            now=_zeros(width),
            log=np.zeros((int(logs), 3), np.int64),
            log_delays=np.zeros(int(logs)),
        )

    def run(self, customers: int) -> bool:
        """Run until so many customers are counted. Return False if the events run out first."""
        tables, registers = self.tables._replace(routines=self.graph._code.address()), self.state.registers
        narrow = True if self.state.now.size == LANES else None
        status, counted, fired_by_then = kernel.NEEDS_CARE, 0, registers[FIRED]
        while status == kernel.NEEDS_CARE:
            stop_if_abandoned()
            self._refill()
            self._grow()
            before = self.state.counts.copy()
            status = kernel.advance(tables, self.state, customers, narrow)
            self._check(status, before)
            if registers[COUNTED] != counted:
                counted, fired_by_then = registers[COUNTED], registers[FIRED]
            if registers[FIRED] - fired_by_then > MOST_UNCOUNTED:
                raise ValueError(
                    f"{self.graph.customer!r}, which customers counts, has not occurred in {MOST_UNCOUNTED:,} events; "
                    f"{self.described()}"
                )
        registers[COUNTED] = 0
        return status != kernel.EMPTY

    def described(self) -> str:
        return f"the state is {self.graph._code.describe(self.state.variables) or 'empty'}"

    def _refill(self) -> None:
        state, size = self.state, self.state.variates.shape[1] - 3
        for k in np.flatnonzero(2 * state.used > size).tolist():
            row, shapes, _ = self.tables.inputs[k]
            start = self.drawn[k] = int(self.drawn[k] + state.used[k])
            if k in self.given:
                values = self.given[k][start : start + size]
                state.variates[row] = -1.0
            else:
                slopes = state.variates[row + 1 : row + 1 + shapes]
                values = self.streams[k].draw(self.replication, start, start + size, slopes=slopes)
            state.variates[row, : len(values)] = values
            state.used[k] = 0

    def _grow(self) -> None:
        state, margin = self.state, self.tables.margin
        if 0 < len(state.log) < state.registers[SCHEDULED] + margin:
            if len(state.log) >= MOST_LOGGED:
                raise ValueError(
                    f"the run has passed {MOST_LOGGED:,} events, the most that are kept; give fewer customers"
                )
            more = len(state.log) + 1024 + margin
            state = state._replace(
                log=np.pad(state.log, ((0, more), (0, 0))), log_delays=np.pad(state.log_delays, (0, more))
            )
        if state.registers[PENDING] + margin > len(state.pending.slots):
            if len(state.pending.slots) >= max(min(MOST_PENDING, _MOST_NUMBERS // state.now.size), 2 * margin):
                pending = np.bincount(state.events[state.pending.slots[: state.registers[PENDING]]])
                raise ValueError(
                    f"the event list grows without bound: {pending.sum():,} events are pending, most of them "
                    f"{list(self.graph.events)[pending.argmax()]!r}; look for an edge that schedules more than occur"
                )
            more = len(state.pending.slots) + 16 + margin
            jets = _zeros(len(state.pending.slots) + more, state.now.size)
            jets[: len(state.pending.slots)] = state.event_jets
            state = state._replace(
                pending=state.pending.enlarged(more),
                events=np.pad(state.events, (0, more)),
                event_jets=jets,
            )
        self.state = state

    def _check(self, status: int, before: Integers) -> None:
        """Raise whatever went wrong in a call of the kernel. `before` has each event's count before that call."""
        graph, state, registers, costs = self.graph, self.state, self.state.registers, len(self.tables.costs)
        if not np.isfinite(state.now[0]):
            raise overflow_of(graph)
        if status == kernel.FAILED:
            name = [*map(repr, graph.events), "the start"][registers[CURRENT]]
            raise ValueError(
                f"at {name}, a function of the graph raised an exception, such as for an index out of range or a "
                f"division by zero, or a cost is not finite; {self.described()}"
            )
        if (overtaken := (state.held < 0) & (state.level_jets[:, SINCE, 0] < state.now[0]))[costs:].any():
            pairs = [(name, each) for name, each in graph.measures.items() if isinstance(each, Delay)]
            name, pair = pairs[int(overtaken[costs:].argmax())]
            raise ValueError(f"measures.{name} has seen more of {pair.end!r} than of {pair.start!r}, so it is no delay")
        if registers[FIRED] - registers[LAST_MOVED] > MOST_AT_ONCE:
            names = (name for name, more in zip(graph.events, state.counts - before, strict=False) if more)
            raise ValueError(
                f"a zero-delay loop: {MOST_AT_ONCE:,} events occurred without time passing, lately "
                f"{', '.join(map(repr, names))}; give an edge among them a delay or a condition; {self.described()}"
            )


def _zeros(*shape: int) -> Floats:
    room = aligned(math.prod(shape))
    room[:] = 0.0
    return room.reshape(shape)
