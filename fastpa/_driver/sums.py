"""Run a system's replications side by side."""

import contextlib
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastpa._engines.job import System
from fastpa._engines.request import Request
from fastpa._stats import soundness
from fastpa._stats.batching import BATCHES
from fastpa._util.arrays import Floats
from fastpa._util.workers import Workers

Stretches = list[tuple[int | None, int]]  # each with its part, or None in the warm-up, and its customers


class Sums(NamedTuple):
    units: Floats  # for each batch or replication, what `Walker.advance` gives
    parts: Floats  # for each replication and each part of it, the same for the values alone
    ties: int
    backlog: float
    longest_clock: float
    notes: Floats


class _Layout(NamedTuple):
    warmup: int
    customers: int
    batches: int
    parts: int

    def rounds(self, longest: int, most: int = 8) -> Iterator[Stretches]:
        """The stretches of one replication, at `most` so many at a time."""
        n, parts = self.customers, self.parts
        sizes = {None: self.warmup} | {k: n * (k + 1) // parts - n * k // parts for k in range(parts)}
        stretches: Stretches = []
        for part, size in sizes.items():
            for start in range(0, size, longest):
                stretches.append((part, min(longest, size - start)))
                if len(stretches) == most or sum(size for _, size in stretches) >= longest:
                    yield stretches
                    stretches = []
        if stretches:
            yield stretches


class _Replication:
    def __init__(self, system: System, number: int, layout: _Layout) -> None:
        self.system, self.layout, self.walker = system, layout, system.walker(number)
        self.units, self.parts = np.zeros(0), np.zeros((layout.parts, len(system.measures) + len(system.probes), 2))

    @np.errstate(all="ignore")  # what overflows is reported from the sums
    def advance(self, stretches: Stretches, threads: int = 1) -> None:
        measures = len(self.system.measures)
        found = self.system.advance(self.walker, [size for _, size in stretches], threads)
        for (part, _), sums in zip(stretches, found, strict=True):
            if not self.units.size:
                self.units = np.zeros((self.layout.batches, measures, *sums.shape[1:]))
            if part is not None:
                self.units[part * self.layout.batches // self.layout.parts] += sums[:measures]
                self.parts[part] += sums[:, :, 0]

    def sums(self) -> Sums:
        walker, notes = self.walker, self.system.notes(self.walker)
        return Sums(self.units, self.parts[None], walker.ties, walker.backlog, walker.longest_clock, notes)


def run(system: System, request: Request) -> Sums:
    n, count = request.customers, request.replications
    layout = _Layout(
        request.warmup, n, min(BATCHES, n) if count == 1 else 1, min(max(-(-soundness.PARTS // count), 4), n)
    )
    workers, found = request.workers if count > 1 else Workers(1), []
    threads = 1 if count > 1 or request.workers.remote else request.workers.count

    def report(done: int) -> None:
        if request.progress is not None:
            request.progress(done, request.work)

    if workers.remote:  # a task is a whole replication, so that only its sums travel
        with contextlib.closing(
            workers.results(functools.partial(_whole, system, k, layout) for k in range(count))
        ) as results:
            for sums in results:
                found.append(sums)
                report(len(found) * (request.warmup + n))
    else:  # short tasks, for the reports and for Ctrl-C
        done = 0
        for first in range(0, count, 2 * workers.count):
            some = [_Replication(system, k, layout) for k in range(first, min(first + 2 * workers.count, count))]
            for stretches in layout.rounds(system.stretch, 8 if threads == 1 else 64):  # threads are slow to start
                list(workers.results([functools.partial(each.advance, stretches, threads) for each in some]))
                done += sum(size for _, size in stretches) * len(some)
                report(done)
            found += [each.sums() for each in some]
    units, parts, ties, backlogs, clocks, notes = zip(*found, strict=True)
    return Sums(
        np.concatenate(units),
        np.concatenate(parts),
        sum(ties),
        sum(backlogs) / count,
        max(clocks),
        np.sum(notes, axis=0),
    )


def _whole(system: System, number: int, layout: _Layout) -> Sums:
    replication = _Replication(system, number, layout)
    for stretches in layout.rounds(system.stretch):
        replication.advance(stretches)
    return replication.sums()
