"""A path's hold on its inputs, which the caller may go on to change."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastpa._arrays import Floats, Integers
from fastpa._kernels.fingerprint import fingerprint
from fastpa._paths.trace import Block, Trace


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

    @property
    def order(self) -> Integers | None:
        return self.held.order

    @cached_property
    def origin(self) -> np.datetime64 | None:
        """The first arrival, if arrivals are timestamps."""
        return self._first[0] if self.held.arrivals.kind == "instant" and self._first.size else None

    def trace(self) -> Trace:
        """The trace as it was when it was solved, in arrival order."""
        held, checksums = self.held, self.checksums
        if checksums is not None:
            held = held.copy()
            found = [prints(held.block(start, start + self.piece)) for start in range(0, len(held), self.piece)]
            if not np.array_equal(found, checksums) or held.arrivals.values[0] != self._first[0]:
                raise ValueError(
                    f"{held.arrivals.name} or services changed after solve(), which does not copy the inputs of so "
                    "long a path; pass it copies, or read path.finish before you reuse the arrays"
                )
            self.held, self.checksums = held, None
        return self.held
