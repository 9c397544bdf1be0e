"""How a run is cut into batches and pieces. The cuts depend on nothing but its length."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastpa._util.arrays import Integers

BATCHES = 32


@dataclass(frozen=True)
class Plan:
    """Each replication is a warm-up and then `measured` customers, in pieces of at most `largest`.

    The units whose scatter gives the standard error are the replications or, in a single run, batches.
    Beyond `most_units`, neighbouring replications share one.
    """

    measured: int
    warmup: int
    replications: int
    largest: int
    most_units: float = math.inf

    @cached_property
    def _batches(self) -> int:
        return min(BATCHES, self.measured) if self.replications == 1 else 1

    @cached_property
    def _pieces_per_batch(self) -> int:
        return -(-self.measured // (self._batches * self.largest))

    @cached_property
    def warmup_pieces(self) -> int:
        return -(-self.warmup // self.largest)

    @cached_property
    def pieces(self) -> int:
        """The pieces in one replication."""
        return self.warmup_pieces + self._batches * self._pieces_per_batch

    @property
    def longest_piece(self) -> int:
        return max(min(self.warmup, self.largest), -(-self.measured // (self.pieces - self.warmup_pieces)))

    @property
    def units(self) -> int:
        return int(min(self._batches * self.replications, self.most_units))

    def border(self, piece: int) -> int:
        """The first customer of a replication's piece."""
        if piece < self.warmup_pieces:
            return piece * self.largest
        return self.warmup + (piece - self.warmup_pieces) * self.measured // (self.pieces - self.warmup_pieces)

    def units_of(self, pieces: Integers) -> Integers:
        """The unit of each piece of the whole run. The warm-up goes to a spare one past the last."""
        replication, piece = np.divmod(pieces, self.pieces)
        batch = (piece - self.warmup_pieces) // self._pieces_per_batch
        return np.where(batch < 0, self.units, replication * self.units // self.replications + batch)
