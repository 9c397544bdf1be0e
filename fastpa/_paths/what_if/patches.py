"""Recompute a path from each edited customer until it rejoins the old one.

A customer is *moved* if they were edited, if they wait for a different customer than before, or if they wait for one
who is moved. The paths have rejoined once the servers' last customers are the same on both and none of them is moved.
The servers may by then have swapped numbers, which matters only if two of them later become free at once.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastpa._kernels.queue import busy_periods, duals
from fastpa._kernels.queue.block import COLUMNS, DRAWS, TIES
from fastpa._paths.record import Record, packed
from fastpa._paths.recursion import Recursion, State
from fastpa._paths.trace import Block, Trace, UnfitBlockError
from fastpa._paths.what_if.edits import Edit, EditedInputs, edited
from fastpa._util.arrays import Flags, Floats, Integers, frozen

SHORTEST_WINDOW = 32
_LONGEST_WINDOW = 2**16


class _Window(NamedTuple):
    """A block of recomputed customers, from the position `start` on."""

    start: int
    waits: Floats
    bound: Flags
    tied: Flags
    chosen: Integers
    renumbering: Integers | None  # if the paths rejoin after this window, the new number of each old server


@dataclass(frozen=True, eq=False)
class Patched:
    """A path as its differences from another. Whole arrays are copied only when they are asked for."""

    base: Record
    edit: Edit
    windows: list[_Window]
    changed: int  # as in `Path`
    tie_count: int
    has_draws: bool

    @property
    def recomputed(self) -> int:
        return sum(len(window.waits) for window in self.windows)

    @property
    def mean_system_time(self) -> float:
        base, services = self.base, self.base.inputs.trace().floats.services.values
        change = (self.edit.services - services[self.edit.positions]).sum()
        for window in self.windows:
            change += (window.waits - base.waits[window.start : window.start + len(window.waits)]).sum()
        return base.mean_system_time + float(change) / len(base) / base.clock.ticks

    def record(self) -> Record:
        base = self.base
        waits, bound, tied = base.waits.copy(), base.unpacked(base.bound_bits), base.unpacked(base.tied_bits)
        chosen = None if base.chosen is None else base.chosen.copy()
        next_starts = [window.start for window in self.windows[1:]] + [len(base)]
        for window, next_start in zip(self.windows, next_starts, strict=False):
            stop = window.start + len(window.waits)
            span = slice(window.start, stop)
            waits[span], bound[span], tied[span] = window.waits, window.bound, window.tied
            if chosen is not None:
                chosen[span] = window.chosen
                if window.renumbering is not None:
                    chosen[stop:next_start] = window.renumbering[chosen[stop:next_start]]
        return Record(
            EditedInputs(base, self.edit),
            base.servers,
            base.ties,
            waits,
            packed(bound),
            packed(tied),
            chosen,
            self.tie_count,
            self.has_draws,
            base.threads,
        )


def patched(base: Record, trace: Trace, edit: Edit) -> Patched:
    patcher = _Patcher(base, trace, edit)
    done = 0
    while (k := np.searchsorted(edit.positions, done)) < len(edit.positions):
        done = patcher.recompute_from(int(edit.positions[k]))
    ties = max(base.tie_count + patcher.more_ties, sum(int(window.tied.sum()) for window in patcher.windows))
    return Patched(base, edit, patcher.windows, patcher.changed, ties, patcher.has_draws)


class _Patcher:
    """Collects the windows of one edit, with the changes in the binding constraints and in the number of ties."""

    def __init__(self, base: Record, trace: Trace, edit: Edit) -> None:
        self.base, self.trace, self.edit = base, trace, edit
        self.recursion = Recursion(base.usable_servers, base.ties)
        self.renumbering = np.arange(base.usable_servers)  # the new number of each old server
        self.windows: list[_Window] = []
        self.changed = self.more_ties = 0
        self.has_draws = base.has_draws

    def recompute_from(self, start: int) -> int:
        """Recompute windows of doubling length from `start` on, and return the position where the paths rejoin."""
        base, n = self.base, len(self.base)
        last_positions, old_state = self._old_state_before(start)
        old_numbers = np.argsort(self.renumbering)
        state = old_state.renumbered(old_numbers)
        # For each server: the index of its last customer on each path, and a positive number if that one is moved.
        old_last = np.where(last_positions < 0, -1, base.indices(last_positions))
        new_last = old_last[old_numbers]
        moved = np.zeros(base.usable_servers)
        previous = float(self.trace.arrivals.values[max(start - 1, 0)])
        links: list[tuple[Integers, ...]] = []
        size = max(SHORTEST_WINDOW, 2 * base.usable_servers)
        while start < n:
            stop = min(start + size, n)
            edit = self.edit.within(start, stop)
            old_indices = frozen(base.indices(np.arange(start, stop)))
            indices = frozen(edited(old_indices, edit.positions, edit.customers))
            old_block = self.trace.block(start, stop)
            arrivals = frozen(edited(old_block.arrivals, edit.positions, edit.arrivals))
            services = frozen(edited(old_block.services, edit.positions, edit.services))
            if not start:
                previous = float(arrivals[0])
            block = Block(arrivals, None if self.trace.has_gaps else previous, services)
            window = self._run_window(start, block, state, old_block, old_state)

            # A customer's parent is the one whose finish they wait for.
            bound, chosen = frozen(window.bound), frozen(window.chosen)
            old_parents, parents = np.empty((2, stop - start), np.int64)
            busy_periods.find_parents(*self._old_bound_and_chosen(start, stop), old_indices, old_last, old_parents)
            busy_periods.find_parents(bound, chosen, indices, new_last, parents)
            links.append((old_indices, old_parents, indices, parents))
            differs = (parents != old_parents).astype(np.float64)
            differs[edit.positions] = 1.0
            busy_periods.carry(
                bound, chosen, frozen(np.zeros(len(bound))), frozen(differs), moved, np.empty(len(bound))
            )

            rejoined = not moved.any() and self._match_servers(old_last, new_last)
            self.windows.append(window._replace(renumbering=self.renumbering if rejoined else None))
            start = stop
            if rejoined:
                break
            previous = float(arrivals[-1])
            size = max(min(2 * size, _LONGEST_WINDOW), size)
        old_indices, old_parents, indices, parents = map(np.concatenate, zip(*links, strict=True))
        if not np.array_equal(indices, old_indices):
            old_parents, parents = old_parents[np.argsort(old_indices)], parents[np.argsort(indices)]
        self.changed += int(np.count_nonzero(old_parents != parents))
        return start

    def _old_state_before(self, start: int) -> tuple[Integers, State]:
        """On the old path before `start`: the position of each server's last customer (or -1), and the state."""
        last = np.full(self.base.usable_servers, -1)
        if self.base.chosen is None:
            last[0] = start - 1
        else:
            busy_periods.find_last(frozen(self.base.chosen), start, last)
        state = self.recursion.empty()
        used = last[last >= 0]
        arrivals = self.trace.arrivals.values
        if used.size:  # the state counts from the latest arrival, so find how long before it each of these arrived
            if self.trace.has_gaps:
                ago = np.concatenate([[0.0], np.cumsum(arrivals[start - 1 : used.min() : -1])])[start - 1 - used]
            else:
                ago = arrivals[start - 1] - arrivals[used]
            state.free[last >= 0] = (self.base.waits[used] + self.trace.services.values[used]) - ago
        return last, state

    def _run_window(self, start: int, block: Block, state: State, old_block: Block, old_state: State) -> _Window:
        """Run the new block. The old block is run too, to count the ties that it had."""
        n = len(block.services)
        sums, old_sums = np.zeros((2, COLUMNS))
        slacks, chosen = np.empty(n), np.zeros(n, np.int64)
        unused_servers = int(np.count_nonzero(state.free == -np.inf))
        try:
            self.recursion.advance(block, state, sums, slacks, None if self.base.chosen is None else chosen)
        except UnfitBlockError:
            raise ValueError("the step makes the times so large that their sums overflow; take a smaller one") from None
        self.recursion.advance(old_block, old_state, old_sums)
        self.more_ties += int(sums[TIES] - old_sums[TIES])
        self.has_draws |= bool(sums[DRAWS] > min(max(unused_servers - 1, 0), n))
        bits = np.empty((2, -(-n // 8)), np.uint8)
        duals.settle(slacks, block.services, self.recursion.threshold, *bits)
        bound, tied = np.unpackbits(bits, axis=1, count=n, bitorder="little").view(np.bool_)
        return _Window(start, slacks, bound, tied, chosen, None)

    def _old_bound_and_chosen(self, start: int, stop: int) -> tuple[Flags, Integers]:
        bits = np.unpackbits(self.base.bound_bits[start // 8 : stop // 8 + 1], bitorder="little").view(np.bool_)
        chosen = np.zeros(stop - start, np.int64) if self.base.chosen is None else self.base.chosen[start:stop]
        return frozen(bits[start % 8 :][: stop - start]), frozen(chosen)

    def _match_servers(self, old_last: Integers, new_last: Integers) -> bool:
        """Pair old and new servers by their last customers. Return whether the two paths agree from here on."""
        old, new = np.argsort(old_last, kind="stable"), np.argsort(new_last, kind="stable")
        if not np.array_equal(old_last[old], new_last[new]) or (self.base.has_draws and not np.array_equal(old, new)):
            return False
        self.renumbering = new[np.argsort(old)]
        return True
