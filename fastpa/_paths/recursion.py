"""The queue's recursion: a block of inputs and a small state go in, the state and sums come out."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastpa._kernels import stretches
from fastpa._kernels.queue import few_servers, many_servers, one_server, sorted_servers, two_servers
from fastpa._kernels.queue.block import BOUND, CARRIED, COLUMNS, GAP, LEAST, SERVICE, TIES, WAIT, WORK
from fastpa._kernels.queue.ipa import GROUP
from fastpa._kernels.stretches import STRETCHES
from fastpa._paths.trace import Block, UnfitBlockError
from fastpa._util.arrays import Floats, Integers
from fastpa._util.validation import MOST_SERVERS, Ties

FEWEST_IN_LANES = 2**13  # customers in a block, on several servers


@dataclass(eq=False)
class State:
    """All that a queue's future depends on, counted from the latest arrival."""

    free: Floats  # (servers,), as in `_kernels.queue.block`
    carried: Floats  # (servers, CARRIED), likewise
    pushed: Floats  # (groups, servers, GROUP), for `_kernels.queue.ipa`

    def copy(self) -> "State":
        return self.renumbered(np.arange(self.free.size))

    def renumbered(self, source: Integers) -> "State":
        """The state in which server k does what server `source[k]` does here."""
        return State(self.free[source], self.carried[source], self.pushed.take(source, axis=1))

    def equals(self, other: "State") -> bool:
        return all(
            np.array_equal(mine, theirs) for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True)
        )

    def renumbering_to(self, other: "State") -> Integers | None:
        """What to give `renumbered` to get `other`, if the two differ only in their servers' numbers."""
        source = np.empty(self.free.size, np.int64)
        source[np.argsort(other.free, kind="stable")] = np.argsort(self.free, kind="stable")
        return source if self.renumbered(source).equals(other) else None


def tie_threshold(ties: Ties) -> float:
    """A customer is bound when their slack is above this."""
    # The least normal float, since a library may have told the CPU to read subnormals as zero.
    return -(2.0**-1022) if ties == "join" else 0.0


@dataclass(frozen=True)
class Recursion:
    """A first-come, first-served queue's rule, which picks the kernel that suits its servers."""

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
        size = int(self.servers) if self.tracks_servers else 1
        free = np.empty(size)
        free.fill(-math.inf)
        return State(free, np.zeros((size, CARRIED)), np.zeros((groups, size, GROUP)))

    def advance(
        self, block: Block, state: State, sums: Floats, slacks: Floats | None = None, chosen: Integers | None = None
    ) -> None:
        """Run a block of at least one customer, as `_kernels.queue.block` describes."""
        if self.servers == math.inf:
            _advance_unlimited(block, sums, slacks)
        else:
            run = self._in_lanes if self._suits_lanes(block) else self._in_turn
            run(block, state, sums, slacks, chosen)
        if sums[LEAST] < 0 or not all(map(math.isfinite, sums[: WORK + 1].tolist())):
            raise UnfitBlockError

    def _in_turn(
        self, block: Block, state: State, sums: Floats, slacks: Floats | None, chosen: Integers | None
    ) -> None:
        _kernel(int(self.servers))(*block, self.threshold, state.free, state.carried, sums, slacks, chosen)

    def _suits_lanes(self, block: Block) -> bool:
        return 1 < self.servers <= few_servers.SIZES[-1] and len(block.services) >= FEWEST_IN_LANES

    def _in_lanes(
        self, block: Block, state: State, sums: Floats, slacks: Floats | None, chosen: Integers | None
    ) -> None:
        """As `_kernels.queue.few_servers` describes."""

        def run(start: int, stop: int) -> None:
            if start < stop:
                own = np.zeros(COLUMNS)
                outputs: list[Any] = [each if each is None else each[start:stop] for each in (slacks, chosen)]
                self._in_turn(block.part(start, stop), state, own, *outputs)
                sums[:COLUMNS] += own

        n, servers = len(block.services), int(self.servers)
        lead = min(n // 128, 512) * 2
        stretch, done = stretches.length(min(n - lead - 2, STRETCHES * (few_servers.LONGEST - lead))), lead + 2
        run(0, done)
        if sums[BOUND] < done and not sums[TIES]:  # or else few guesses would be of use
            findings, size = np.empty(few_servers.FINDINGS), next(size for size in few_servers.SIZES if servers <= size)
            few_servers.guess((0.0,) * size, servers, *block, lead, stretch, findings, slacks, chosen)
            taken = -1
            while (
                taken := few_servers.adopt(findings, taken + 1, lead, stretch, state.free, state.carried, sums, chosen)
            ) < STRETCHES:
                run(done + taken * stretch, done + (taken + 1) * stretch)
            done += STRETCHES * stretch
        run(done, n)


@functools.cache
def _kernel(servers: int) -> Callable[..., None]:
    if servers <= 2:
        return one_server.advance if servers == 1 else two_servers.advance
    for width in sorted_servers.WIDTHS:
        if servers <= width:
            return functools.partial(sorted_servers.advance, tuple(map(float, range(width))))
    return many_servers.advance


def _advance_unlimited(block: Block, sums: Floats, slacks: Floats | None) -> None:
    with np.errstate(all="ignore"):  # the caller looks for NaN and infinity
        gaps = block.gaps()
        sums[WAIT], sums[GAP], sums[SERVICE] = 0.0, gaps.sum(), block.services.sum()
        sums[LEAST] = min(gaps.min(), block.services.min())
    if slacks is not None:
        slacks[:] = -np.inf
