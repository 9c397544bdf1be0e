"""How a path keeps its inputs: as its own copy, or as the caller's arrays with checksums that reveal any change."""

from dataclasses import replace

import numpy as np

from fastpa._kernels.checksum import fingerprint
from fastpa._paths.lazy import lazy
from fastpa._paths.trace import Block, Trace
from fastpa._util.arrays import Floats, Integers
from fastpa._util.clock import Clock
from fastpa._util.columns import Column


class InputsChangedError(ValueError):
    """The caller has overwritten arrays that a path had borrowed."""


def block_checksums(block: Block) -> tuple[float, float]:
    return fingerprint(block.arrivals), fingerprint(block.services)


class Inputs:
    """A trace in arrival order. With `checksums`, a row for each block, its arrays still belong to the caller."""

    def __init__(self, trace: Trace, block_size: int = 0, checksums: Floats | None = None) -> None:
        self.held = trace
        self.clock = trace.clock
        self.piece = block_size  # named as in the pickles of release 0.1
        self.checksums = checksums
        # Blocks of integer times are relative to the first arrival, so no checksum covers it.
        self._first = trace.arrivals.values[:1].copy()

    @lazy
    def order(self) -> Integers | None:
        """The customers' indices in order of arrival, or None if the input was in that order."""
        return self.held.order

    def trace(self, *, keep: bool = True) -> Trace:
        """The trace as it was solved. Borrowed arrays are checked, and copied if the caller will `keep` them."""
        held, checksums = self.held, self.checksums
        if checksums is not None:
            held = held.copy() if keep else replace(held)
            starts = range(0, len(held), self.piece)
            found = [block_checksums(held.as_given().block(start, start + self.piece)) for start in starts]
            if not np.array_equal(found, checksums) or held.arrivals.values[0] != self._first[0]:
                raise InputsChangedError(
                    f"{held.arrivals.name} or services changed after solve(), which does not copy the inputs of so "
                    "long a path; pass it copies, or read path.finish before you reuse the arrays"
                )
            if keep:
                self.held, self.checksums = held, None
        return held


class BlockInputs(Inputs):
    """A path's own arrival and service times, as read-only floats in arrival order. They become a trace on demand."""

    clock = Clock()
    order = None
    checksums = None

    def __init__(self, block: Block) -> None:
        self.block = block

    @lazy
    def held(self) -> Trace:  # type: ignore[override]
        arrivals, services = Column("arrivals", self.block.arrivals), Column("services", self.block.services)
        return Trace(arrivals, services, has_gaps=False, counted_on=self.clock)
