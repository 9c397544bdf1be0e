"""Share one long path among workers, with the very bits that one worker would get.

A job is a fixed sequence of blocks, and a block's row of sums depends only on its inputs and on the
state before it. A worker runs a segment of blocks from an empty queue. The caller then reruns the
first blocks from the true state, until that state equals the one the worker had there: from then on
the worker's rows are the true ones. If they never meet, as in an overloaded queue, the caller has
run the segment itself, and it stops handing out guesses.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fastpa._kernels.queue.block import DRAWS
from fastpa._paths.recursion import State
from fastpa._util.arrays import Floats
from fastpa._util.workers import Workers, stop_if_abandoned

# Both take the number of a block, and the state before it, which they update. A step fills that block's row.
# A walk runs a block for each of its rows, and returns the states at its `checkpoints`.
Step = Callable[[int, State, Floats], None]
Walk = Callable[[int, State, Floats], dict[int, State]]

# In customers. Below the first a thread does not pay; the second bounds memory and the time between reports.
SHORTEST_SEGMENT = 2**18
LONGEST_SEGMENT = 2**23
MOST_BLOCKS = 512


class Job(Protocol):
    @property
    def blocks(self) -> int:
        """The blocks in one path."""

    @property
    def paths(self) -> int:
        """How many independent paths follow one another."""

    @property
    def customers(self) -> int:
        """The customers in one path."""

    @property
    def width(self) -> int:
        """The length of a block's row, which starts with the kernel's sums."""

    def empty(self) -> State: ...

    def walker(self) -> Walk:
        """A walk with scratch arrays of its own. Its rows start at zero."""


@dataclass(eq=False)
class _Guess:
    rows: Floats
    checkpoints: dict[int, State]  # after 1, 2, 4, ... blocks
    end: State


def run(job: Job, workers: Workers, most_blocks: int = MOST_BLOCKS) -> Generator[tuple[int, Floats], None, None]:
    """Yield the blocks' rows in order, a segment at a time, each with the number of its first block."""
    total = job.blocks * job.paths
    block_size = max(job.customers // job.blocks, 1)
    # The caller repairs the borders one by one, which makes more than sqrt(blocks) segments a loss.
    shortest = max(SHORTEST_SEGMENT // block_size, math.isqrt(job.blocks))
    longest = max(min(LONGEST_SEGMENT // block_size, most_blocks), 1)
    rounds = -(-total // (longest * workers.count))  # of equal segments, one for each worker
    length = max(-(-total // (rounds * workers.count)), min(shortest, longest))
    walk, state, done = job.walker(), job.empty(), 0

    if not workers.serial and total > length:
        starts = range(0, total, length)
        tasks = (functools.partial(_guess, job, start, min(start + length, total)) for start in starts)
        with contextlib.closing(workers.results(tasks)) as guesses:
            for guess in guesses:
                state, met = _repair(job, walk, done, state, guess)
                yield done, guess.rows
                done += len(guess.rows)
                if not met and job.paths == 1 and len(guess.rows) > 4:
                    break

    for start in range(done, total, length):
        rows = np.zeros((min(length, total - start), job.width))
        stop_if_abandoned()
        walk(start, state, rows)
        yield start, rows


def checkpoints(job: Job, start: int, count: int) -> list[int]:
    """After how many of `count` blocks a guess may be compared with the true path: 1, 2, 4 and so on."""
    return [1 << k for k in range(min(count, -start % job.blocks).bit_length())]


def block_by_block(job: Job, step: Step) -> Walk:
    def walk(start: int, state: State, rows: Floats) -> dict[int, State]:
        blocks, wanted, states = job.blocks, checkpoints(job, start, len(rows)), {}
        for block, row in enumerate(rows, start):
            if block and block % blocks == 0:
                vars(state).update(vars(job.empty()))
            stop_if_abandoned()
            step(block, state, row)
            if block + 1 - start in wanted:
                states[block + 1 - start] = state.copy()
        return states

    return walk


def _guess(job: Job, start: int, stop: int) -> _Guess:
    rows, state = np.zeros((stop - start, job.width)), job.empty()
    return _Guess(rows, job.walker()(start, state, rows), state)


def _repair(job: Job, walk: Walk, start: int, state: State, guess: _Guess) -> tuple[State, bool]:
    """Correct the guess's rows. Returns the true state after them, and whether the guess was of use."""
    to_next_path = -start % job.blocks
    ends_later = to_next_path < len(guess.rows)
    for before, ran in itertools.pairwise(sorted({0, *guess.checkpoints, min(to_next_path, len(guess.rows))})):
        guess.rows[before:ran] = 0.0
        walk(start + before, state, guess.rows[before:ran])
        guessed = guess.checkpoints.get(ran)
        if guessed is None:
            continue
        if guessed.equals(state):
            return guess.end, True
        # Servers' numbers matter only in a draw. Without one, renumbering commutes with running.
        source = guessed.renumbering_to(state)
        if source is not None and not guess.rows[ran:to_next_path, DRAWS].any():
            return guess.end if ends_later else guess.end.renumbered(source), True
    return (guess.end, True) if ends_later else (state, False)
