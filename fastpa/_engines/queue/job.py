"""Where a run's customers come from: a model's random streams, or a trace."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from fastpa._distributions.sampling import Sampler
from fastpa._distributions.streams import Feed
from fastpa._paths.trace import Block, Trace
from fastpa._util.arrays import Floats

# (replication, start, stop, rows that receive the inputs' derivatives in their shapes) -> block
Reader = Callable[[int, int, int, Floats], Block]


class Source(Protocol):
    @property
    def shapes(self) -> tuple[int, int]:
        """How many shape derivatives the gaps have, and the service times. Rows come in that order."""

    def reader(self, largest: int) -> Reader | None:
        """A reader with scratch arrays of its own. A block lasts until the next call."""


@dataclass(frozen=True, eq=False)
class Streams:
    arrival: Feed
    service: Feed
    shapes: tuple[int, int]

    def reader(self, largest: int) -> Reader:
        for_gaps, for_services = Sampler.scratch(largest), Sampler.scratch(largest)
        first, second = self.shapes

        def read(replication: int, start: int, stop: int, rows: Floats) -> Block:
            gaps = self.arrival.draw(replication, start, stop, for_gaps, rows[:first])
            services = self.service.draw(replication, start, stop, for_services, rows[first : first + second])
            return Block(gaps, None, services)

        return read


@dataclass(frozen=True, eq=False)
class Recorded:
    trace: Trace

    shapes = (0, 0)

    def reader(self, largest: int) -> Reader:
        return lambda replication, start, stop, rows: self.trace.block(start, stop)


class Fed:
    """Blocks that the caller hands to the stepper."""

    shapes = (0, 0)

    def reader(self, largest: int) -> None:
        return None
