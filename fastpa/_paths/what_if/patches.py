"""Recompute a path from each edited customer until it rejoins the old one.

A customer is *moved* if they were edited, follow somebody else than before, or follow one who is moved.
The paths have rejoined once the servers' last customers are the same in both and none is moved. The
servers may by then have traded numbers, which matters only if two of them later free at once.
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
    """Recomputed customers from `start` on. After the last of a stretch, old server k is `renamed[k]`."""

    start: int
    waits: Floats
    bound: Flags
    tied: Flags
    chosen: Integers
    renamed: Integers | None


@dataclass(frozen=True, eq=False)
class Patched:
    """A path as its differences from another. Whole arrays are copied only when they are asked for."""

    base: Record
    edit: Edit
    windows: list[_Window]
    changed: int
    tie_count: int
    has_draws: bool

    @property
    def recomputed(self) -> int:
        return sum(len(window.waits) for window in self.windows)

    @property
    def mean_system_time(self) -> float:
        base, services = self.base, self.base.inputs.trace().floats.services.values
        change = (self.edit.services - services[self.edit.places]).sum()
        for start, waits, *_ in self.windows:
            change += (waits - base.waits[start : start + len(waits)]).sum()
        return base.mean_system_time + float(change) / len(base) / base.clock.ticks

    def record(self) -> Record:
        base = self.base
        waits, bound, tied = base.waits.copy(), base.unpacked(base.bound_bits), base.unpacked(base.tied_bits)
        chosen = None if base.chosen is None else base.chosen.copy()
        following = [window.start for window in self.windows[1:]] + [len(base)]
        for window, next_start in zip(self.windows, following, strict=False):
            part = slice(window.start, window.start + len(window.waits))
            waits[part], bound[part], tied[part] = window.waits, window.bound, window.tied
            if chosen is not None:
                chosen[part] = window.chosen
                if window.renamed is not None:
                    chosen[part.stop : next_start] = window.renamed[chosen[part.stop : next_start]]
        flags = packed(bound), packed(tied)
        return Record(
            EditedInputs(base, self.edit),
            base.servers,
            base.ties,
            waits,
            *flags,
            chosen,
            self.tie_count,
            self.has_draws,
            base.threads,
        )


def patched(base: Record, trace: Trace, edit: Edit) -> Patched:
    patcher, done = _Patcher(base, trace, edit), 0
    while (k := np.searchsorted(edit.places, done)) < len(edit.places):
        done = patcher.stretch(int(edit.places[k]))
    ties = max(base.tie_count + patcher.more_ties, sum(int(window.tied.sum()) for window in patcher.windows))
    return Patched(base, edit, patcher.windows, patcher.changed, ties, patcher.has_draws)


class _Patcher:
    def __init__(self, base: Record, trace: Trace, edit: Edit) -> None:
        self.base, self.trace, self.edit = base, trace, edit
        self.recursion = Recursion(base.width, base.ties)
        self.renamed = np.arange(base.width)
        self.windows: list[_Window] = []
        self.changed = self.more_ties = 0
        self.has_draws = base.has_draws

    def stretch(self, start: int) -> int:
        """Recompute from `start` on, and return where the paths rejoin."""
        base, n = self.base, len(self.base)
        last, old_state = self._before(start)
        source = np.argsort(self.renamed)
        state, old_last = old_state.renumbered(source), np.where(last < 0, -1, base.customers(last))
        new_last, moved = old_last[source], np.zeros(base.width)
        previous = float(self.trace.arrivals.values[max(start - 1, 0)])
        links: list[tuple[Integers, ...]] = []
        size = max(SHORTEST_WINDOW, 2 * base.width)
        while start < n:
            stop = min(start + size, n)
            edit, old_names = self.edit.within(start, stop), frozen(base.customers(np.arange(start, stop)))
            old_block, names = self.trace.block(start, stop), frozen(edited(old_names, edit.places, edit.customers))
            arrivals = frozen(edited(old_block.arrivals, edit.places, edit.arrivals))
            block = Block(
                arrivals,
                None if self.trace.has_gaps else previous if start else float(arrivals[0]),
                frozen(edited(old_block.services, edit.places, edit.services)),
            )
            window = self._window(start, block, state, old_block, old_state)

            bound, chosen = frozen(window.bound), frozen(window.chosen)
            old_parents, parents = np.empty((2, stop - start), np.int64)
            busy_periods.find_parents(*self._old_links(start, stop), old_names, old_last, old_parents)
            busy_periods.find_parents(bound, chosen, names, new_last, parents)
            links.append((old_names, old_parents, names, parents))
            differs = (parents != old_parents).astype(np.float64)
            differs[edit.places] = 1.0
            busy_periods.carry(
                bound, chosen, frozen(np.zeros(len(bound))), frozen(differs), moved, np.empty(len(bound))
            )

            rejoined = not moved.any() and self._rename(old_last, new_last)
            self.windows.append(window._replace(renamed=self.renamed if rejoined else None))
            start, previous, size = stop, float(arrivals[-1]), max(min(2 * size, _LONGEST_WINDOW), size)
            if rejoined:
                break
        old_names, old_parents, names, parents = map(np.concatenate, zip(*links, strict=True))
        if np.array_equal(names, old_names):
            self.changed += int(np.count_nonzero(old_parents != parents))
        else:
            self.changed += int(np.count_nonzero(old_parents[np.argsort(old_names)] != parents[np.argsort(names)]))
        return start

    def _before(self, start: int) -> tuple[Integers, State]:
        """Each server's last place before `start` on the old path, and the state there."""
        last = np.full(self.base.width, -1)
        if self.base.chosen is None:
            last[0] = start - 1
        else:
            busy_periods.find_last(frozen(self.base.chosen), start, last)
        state, used, arrivals = self.recursion.empty(), last[last >= 0], self.trace.arrivals.values
        if used.size:
            if self.trace.has_gaps:
                ago = np.concatenate([[0.0], np.cumsum(arrivals[start - 1 : used.min() : -1])])[start - 1 - used]
            else:
                ago = arrivals[start - 1] - arrivals[used]
            state.free[last >= 0] = (self.base.waits[used] + self.trace.services.values[used]) - ago
        return last, state

    def _window(self, start: int, block: Block, state: State, old_block: Block, old_state: State) -> _Window:
        """Run the new inputs, and the old ones for their count of ties."""
        n, (sums, old_sums) = len(block.services), np.zeros((2, COLUMNS))
        slacks, chosen = np.empty(n), np.zeros(n, np.int64)
        fresh = int(np.count_nonzero(state.free == -np.inf))
        try:
            self.recursion.advance(block, state, sums, slacks, None if self.base.chosen is None else chosen)
        except UnfitBlockError:
            raise ValueError("the step makes the times so large that their sums overflow; take a smaller one") from None
        self.recursion.advance(old_block, old_state, old_sums)
        self.more_ties += int(sums[TIES] - old_sums[TIES])
        self.has_draws |= bool(sums[DRAWS] > min(max(fresh - 1, 0), n))
        bits = np.empty((2, -(-n // 8)), np.uint8)
        duals.settle(slacks, block.services, self.recursion.threshold, *bits)
        bound, tied = np.unpackbits(bits, axis=1, count=n, bitorder="little").view(np.bool_)
        return _Window(start, slacks, bound, tied, chosen, None)

    def _old_links(self, start: int, stop: int) -> tuple[Flags, Integers]:
        bits = np.unpackbits(self.base.bound_bits[start // 8 : stop // 8 + 1], bitorder="little").view(np.bool_)
        chosen = np.zeros(stop - start, np.int64) if self.base.chosen is None else self.base.chosen[start:stop]
        return frozen(bits[start % 8 :][: stop - start]), frozen(chosen)

    def _rename(self, old_last: Integers, new_last: Integers) -> bool:
        """Match the servers by their last customers, if that makes the old path's future the new one's."""
        old, new = np.argsort(old_last, kind="stable"), np.argsort(new_last, kind="stable")
        if not np.array_equal(old_last[old], new_last[new]) or (self.base.has_draws and not np.array_equal(old, new)):
            return False
        self.renamed = new[np.argsort(old)]
        return True
