"""A path's hold on its inputs, which the caller may go on to change."""

from dataclasses import dataclass, replace

import numpy as np

from fastpa._kernels.checksum import fingerprint
from fastpa._paths.trace import Block, Trace
from fastpa._util.arrays import Floats, Integers


def prints(block: Block) -> tuple[float, float]:
    return fingerprint(block.arrivals), fingerprint(block.services)


@dataclass(eq=False)
class Inputs:
    """A trace that is either the path's own, or borrowed with a checksum of each piece."""

    held: Trace
    piece: int = 0
    checksums: Floats | None = None

    def __post_init__(self) -> None:
        self._first = self.held.arrivals.values[:1].copy()  # blocks of integers are relative to it
        self.clock = self.held.clock

    @property
    def order(self) -> Integers | None:
        return self.held.order

    def trace(self, *, keep: bool = True) -> Trace:
        """The trace as it was when it was solved, in arrival order. Unless you `keep` it, it may be borrowed."""
        held, checksums = self.held, self.checksums
        if checksums is not None:
            held = held.copy() if keep else replace(held)
            found = [prints(held.block(start, start + self.piece)) for start in range(0, len(held), self.piece)]
            if not np.array_equal(found, checksums) or held.arrivals.values[0] != self._first[0]:
                raise ValueError(
                    f"{held.arrivals.name} or services changed after solve(), which does not copy the inputs of so "
                    "long a path; pass it copies, or read path.finish before you reuse the arrays"
                )
            if keep:
                self.held, self.checksums = held, None
        return held
