"""Jobs whose replications each run from start to end, and report each observable as a ratio of two jets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fastpa._engines.base import Ending, Engine, Job, Sums
from fastpa._engines.features import Feature
from fastpa._engines.request import Request
from fastpa._measures.recording import Recorders
from fastpa._measures.totals import Ratio
from fastpa._stats import jackknife
from fastpa._stats.diagnostics import Evidence, Series
from fastpa._util.arrays import Floats, Integers


class Block(NamedTuple):
    customers: int
    recorded: Floats | None  # the recorders' row to add to, or None in the warm-up


class BlockSums(NamedTuple):
    """What some consecutive blocks found. Each array is by block, then by name, then numerator and denominator."""

    jets: Floats  # of the `observed` names; any more are ignored
    values: Floats  # of those and then of the probes


class Group(ABC):
    """Consecutive replications of a `SequentialJob`, under way. Several are given all their blocks at once."""

    @abstractmethod
    def run(self, customers: Sequence[int], rows: Integers, recorded: Floats, threads: int) -> Iterable[BlockSums]:
        """Run blocks with so many customers in each replication, and return their sums in that order.

        `rows` has, by replication and block, the row of `recorded` that the recorders add to, or -1 in the warm-up.
        """

    def ending(self) -> Ending:
        """The backlog too is added over the replications."""
        return Ending()


class Replication(Group):
    """A group of one, which runs a block at a time."""

    def run(self, customers: Sequence[int], rows: Integers, recorded: Floats, threads: int) -> Iterable[BlockSums]:
        pairs = zip(customers, rows[0].tolist(), strict=True)
        blocks = [Block(size, None if row < 0 else recorded[row]) for size, row in pairs]
        for ratios in self.advance_over(blocks, threads):
            yield BlockSums(ratios[None], ratios[None, ..., 0])

    @abstractmethod
    def advance(self, block: Block) -> Floats:
        """Run a block. Return the jets of the numerator and the denominator of each `observed` name and each probe."""

    def advance_over(self, blocks: Sequence[Block], threads: int) -> Iterable[Floats]:
        """Run several blocks. Most replications have no use for more than one thread."""
        return map(self.advance, blocks)


class Probe(NamedTuple):
    """A ratio that a replication reports only for the diagnostics."""

    description: str
    must_occur: bool  # or else it must be steady


class SequentialJob(Job):
    """A subclass calls `_lay_out` when it knows its jets, and starts replications.

    Attributes
    ----------
    observed
        The names of the observables that the measures read.
    probes
        What a replication reports after those.
    always_zero
        The names of the observables that the model's structure holds at 0.
    may_drift
        Whether the model could lack a steady state, or forget slowly, without its engine knowing.
    pace
        As many customers as take about a tenth of a second. Progress is reported that often.
    group_size
        The replications that are started together. It is above 1 only if they all fit in a `pace`.
    """

    probes: Sequence[Probe] = ()
    always_zero: frozenset[str] = frozenset()
    may_drift = False
    group_size = 1

    def __init__(self, engine: Engine, request: Request) -> None:
        super().__init__(engine, request)
        observables = (engine.observables[measure.measure] for measure in request.measures)
        self.observed = list(dict.fromkeys(name for each in observables for name in each.terms or [each.name]))

    @abstractmethod
    def start(self, replication: int, recorders: Recorders) -> Group:
        """Start the `group` that begins with this replication."""

    def group(self, first: int) -> range:
        return range(first, min(first + self.group_size, self.request.replications))

    def _lay_out(self, directions: int, block_size: int) -> None:
        """Fix the shape of a row and the cuts of the run."""
        self.directions, self.batching = directions, self._batching(block_size, subdivided=True)
        self.width = len(self.observed) * 2 * (1 + directions)
        self.value_columns = slice(0, self.width, 1 + directions)
        self.pace = block_size

    def ratios(self, batches: Floats) -> Callable[[str], Ratio]:
        jets = batches.reshape(len(batches), -1, 2, 1 + self.directions)
        places = {name: k for k, name in enumerate(self.observed)}
        return lambda name: Ratio(*np.moveaxis(jackknife.leave_out(jets[:, places[name]]), 1, 0))

    def evidence(self, sums: Sums) -> Evidence:
        assert sums.sub_batches is not None
        engine, request, ending = self.engine, self.request, sums.ending
        pairs = np.moveaxis(sums.sub_batches.reshape(*sums.sub_batches.shape[:2], -1, 2), (2, 3), (0, 1))
        demands = [(name, name not in self.always_zero, True) for name in self.observed]
        demands += [(name, must_occur, not must_occur) for name, must_occur in self.probes]
        series = [
            Series(name, pair[0], pair[1], must_occur, must_be_steady)
            for (name, must_occur, must_be_steady), pair in zip(demands, pairs, strict=True)
        ]
        rate, has_atoms = engine.spells_per_customer(), Feature.ATOMS in engine.features
        return Evidence(
            request.customers,
            request.replications,
            request.warmup,
            engine.described_inputs(),
            may_drift=self.may_drift,
            overload=engine.overload,
            backlog=ending.backlog,
            spells=None if rate is None else rate * request.total,
            series=series,
            longest_clock=ending.longest_clock / self.ticks,
            tie_count=ending.tie_count if has_atoms else 0,
            ties_matter=has_atoms,
        )


def idle_time(available: Floats, occupied: Floats) -> Floats:
    """Return the jets of the time that is not occupied. One is exactly 0 if only rounding leaves some."""
    idle = available - occupied
    return np.where(idle[..., :1] > 1e-10 * available[..., :1], idle, 0.0)
