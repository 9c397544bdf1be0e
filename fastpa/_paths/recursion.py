"""The FCFS recursion: it takes a block of customers and a small state, and gives the next state and some sums."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastpa._kernels import stretches
from fastpa._kernels.queue import few_servers, many_servers, one_server, sorted_servers, two_servers
from fastpa._kernels.queue.block import BOUND, CARRIED, COLUMNS, GAP, LEAST, SERVICE, TIES, WAIT, WORK
from fastpa._kernels.queue.ipa import GROUP
from fastpa._kernels.stretches import STRETCHES
from fastpa._paths.trace import Block, UnfitBlockError
from fastpa._util.arrays import Floats, Integers
from fastpa._util.validation import MOST_SERVERS, Ties

FEWEST_IN_LANES = 2**13  # the fewest customers in a block for which `few_servers` pays off


@dataclass(eq=False)
class State:
    """The state of a queue after its latest arrival, with times counted from that arrival."""

    free: Floats  # (servers,): when each server becomes free
    carried: Floats  # (servers, CARRIED): each server's local busy period, as in `_kernels.queue.block`
    pushed: Floats  # (groups, servers, GROUP): further derivatives of `free`, as in `_kernels.queue.ipa`

    def copy(self) -> "State":
        return self.renumbered(np.arange(self.free.size))

    def renumbered(self, source: Integers) -> "State":
        """A copy in which server k has the state that server `source[k]` has here."""
        return State(self.free[source], self.carried[source], self.pushed.take(source, axis=1))

    def equals(self, other: "State") -> bool:
        return all(
            np.array_equal(mine, theirs) for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)
        )

    def renumbering_to(self, other: "State") -> Integers | None:
        """The `source` for which `renumbered` gives `other`, or None if there is none."""
        source = np.empty(self.free.size, np.int64)
        source[np.argsort(other.free, kind="stable")] = np.argsort(self.free, kind="stable")
        return source if self.renumbered(source).equals(other) else None


def tie_threshold(ties: Ties) -> float:
    """The slack above which a customer is bound, so that they continue their server's busy period."""
    # The normal float nearest to zero, since a library may have told the CPU to read subnormals as zero.
    return -(2.0**-1022) if ties == "join" else 0.0


@dataclass(frozen=True)
class Recursion:
    """The recursion of a FCFS queue, which picks the kernel for its number of servers."""

    servers: int | float
    ties: Ties

    def __post_init__(self) -> None:
        if MOST_SERVERS < self.servers < math.inf:
            raise ValueError(f"servers is {self.servers}, past the limit of {MOST_SERVERS}; use math.inf for unlimited")

    @property
    def threshold(self) -> float:
        return tie_threshold(self.ties)

    @property
    def tracks_servers(self) -> bool:
        """Whether `advance` has a choice of servers to report."""
        return 1 < self.servers < math.inf

    def empty(self, groups: int = 0) -> State:
        """The state of an empty queue, with so many groups of further derivatives."""
        size = int(self.servers) if self.tracks_servers else 1
        free = np.empty(size)
        free.fill(-math.inf)
        return State(free, np.zeros((size, CARRIED)), np.zeros((groups, size, GROUP)))

    def advance(
        self, block: Block, state: State, sums: Floats, slacks: Floats | None = None, chosen: Integers | None = None
    ) -> None:
        """Run a block of at least one customer, as `_kernels.queue.block` describes.

        Raises `UnfitBlockError` if an interarrival or service time is negative or not finite, or a sum overflows.
        """
        if self.servers == math.inf:
            _advance_unlimited(block, sums, slacks)
        elif 1 < self.servers <= few_servers.SIZES[-1] and len(block.services) >= FEWEST_IN_LANES:
            self._advance_in_lanes(block, state, sums, slacks, chosen)
        else:
            self._advance_serially(block, state, sums, slacks, chosen)
        if sums[LEAST] < 0 or not all(map(math.isfinite, sums[: WORK + 1].tolist())):
            raise UnfitBlockError

    def _advance_serially(
        self, block: Block, state: State, sums: Floats, slacks: Floats | None, chosen: Integers | None
    ) -> None:
        kernel_for(int(self.servers))(*block, self.threshold, state.free, state.carried, sums, slacks, chosen)

    def _advance_in_lanes(
        self, block: Block, state: State, sums: Floats, slacks: Floats | None, chosen: Integers | None
    ) -> None:
        """Run stretches in the lanes of `few_servers`, and serially the block's ends and any rejected stretch."""

        def run_serially(start: int, stop: int) -> None:
            if start < stop:
                own_sums = np.zeros(COLUMNS)
                own_slacks = None if slacks is None else slacks[start:stop]
                own_chosen = None if chosen is None else chosen[start:stop]
                self._advance_serially(block.part(start, stop), state, own_sums, own_slacks, own_chosen)
                sums[:COLUMNS] += own_sums

        n = len(block.services)
        lead = min(n // 128, 512) * 2
        done = lead + 2
        run_serially(0, done)
        # If those customers had a tie, or all had to wait, most stretches would be rejected.
        if sums[BOUND] < done and not sums[TIES]:
            stretch = stretches.length(min(n - done, STRETCHES * (few_servers.LONGEST - lead)))
            size = next(size for size in few_servers.SIZES if self.servers <= size)
            results = np.empty(few_servers.RESULTS_SHAPE)
            few_servers.guess((0.0,) * size, int(self.servers), *block, lead, stretch, results, slacks, chosen)
            first = 0
            while first < STRETCHES:
                rejected = few_servers.adopt(results, first, lead, stretch, state.free, state.carried, sums, chosen)
                if rejected < STRETCHES:
                    run_serially(done + rejected * stretch, done + (rejected + 1) * stretch)
                first = rejected + 1
            done += STRETCHES * stretch
        run_serially(done, n)


@functools.cache
def kernel_for(servers: int) -> Callable[..., None]:
    if servers <= 2:
        return one_server.advance if servers == 1 else two_servers.advance
    for width in sorted_servers.WIDTHS:
        if servers <= width:
            return functools.partial(sorted_servers.advance, tuple(map(float, range(width))))
    return many_servers.advance


def _advance_unlimited(block: Block, sums: Floats, slacks: Floats | None) -> None:
    """With unlimited servers nobody waits, so only the inputs are summed."""
    with np.errstate(all="ignore"):  # the caller looks for NaN and infinity
        gaps = block.gaps()
        sums[WAIT], sums[GAP], sums[SERVICE] = 0.0, gaps.sum(), block.services.sum()
        sums[LEAST] = min(gaps.min(), block.services.min())
    if slacks is not None:
        slacks[:] = -np.inf
