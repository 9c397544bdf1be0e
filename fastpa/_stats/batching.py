"""How a run is cut into batches and blocks. The cuts never depend on the workers."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastpa._util.arrays import Integers

BATCHES = 32
SUB_BATCHES = 128


@dataclass(frozen=True)
class Batching:
    """Each replication is a warm-up followed by `customers` measured customers, in blocks of at most `block_size`.

    The scatter among the *batches* gives the standard errors. A single replication is cut into `BATCHES`. Otherwise
    each replication is a batch, and beyond `most_batches` neighbouring replications share one. Replications that
    are `separate` are each cut as a single one is.

    A run that is `subdivided` is also summed by *sub-batch*, for the diagnostics: at least `SUB_BATCHES` in all, and
    four in each replication. In any other run, the sub-batches of a replication are its batches.
    """

    customers: int
    warmup: int
    replications: int
    block_size: int
    most_batches: float = math.inf
    subdivided: bool = False
    separate: bool = False

    @cached_property
    def batches_per_replication(self) -> int:
        return min(BATCHES, self.customers) if self.replications == 1 or self.separate else 1

    @cached_property
    def batches(self) -> int:
        return int(min(self.batches_per_replication * self.replications, self.most_batches))

    @property
    def warmup_rows(self) -> int:
        """All warm-ups are summed together, unless the replications are separate."""
        return self.replications if self.separate else 1

    @cached_property
    def sub_batches_per_replication(self) -> int:
        if not self.subdivided:
            return self.batches_per_replication
        return min(max(-(-SUB_BATCHES // self.replications), 4), self.customers)

    @cached_property
    def _blocks_per_sub_batch(self) -> int:
        sub_batches = self.sub_batches_per_replication
        return min(-(-self.customers // (sub_batches * self.block_size)), self.customers // sub_batches)

    @cached_property
    def warmup_blocks(self) -> int:
        return -(-self.warmup // self.block_size)

    @cached_property
    def blocks(self) -> int:
        """The number of blocks in one replication."""
        return self.warmup_blocks + self.sub_batches_per_replication * self._blocks_per_sub_batch

    @property
    def longest_block(self) -> int:
        return max(min(self.warmup, self.block_size), -(-self.customers // (self.blocks - self.warmup_blocks)))

    def first_customer(self, block: int) -> int:
        if block < self.warmup_blocks:
            return block * self.block_size
        return self.warmup + (block - self.warmup_blocks) * self.customers // (self.blocks - self.warmup_blocks)

    @cached_property
    def cuts(self) -> Integers:
        """The first customer of each block of a replication, and then their number. It is for runs of few blocks."""
        return np.array([self.first_customer(block) for block in range(self.blocks + 1)], np.int64)

    def size_of(self, block: int) -> int:
        return self.first_customer(block + 1) - self.first_customer(block)

    def sub_batch_of(self, block: int) -> int:
        """Return a block's sub-batch within its replication, which is negative in the warm-up."""
        return (block - self.warmup_blocks) // self._blocks_per_sub_batch

    def batch_of(self, replication: int, sub_batch: int) -> int:
        within = sub_batch * self.batches_per_replication // self.sub_batches_per_replication
        return replication * self.batches // self.replications + within

    def batches_of(self, first: int, count: int) -> Integers:
        """Return the batches of `count` blocks, numbered through all replications. A warm-up's is negative.

        The warm-ups' rows thus follow those of the batches.
        """
        replications, blocks = np.divmod(np.arange(first, first + count), self.blocks)
        sub_batches = self.sub_batch_of(blocks)  # type: ignore[arg-type]
        warmups = replications - self.replications if self.separate else -1
        return np.where(sub_batches < 0, warmups, self.batch_of(replications, sub_batches))  # type: ignore[arg-type]


def batch_starts(observations: int) -> Integers:
    """Return where each batch starts among the observations of a single run."""
    batches = min(BATCHES, observations)
    return observations * np.arange(batches) // batches
