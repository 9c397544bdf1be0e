"""Threads that share one replication block by block, and take turns where the blocks must come in order.

With two threads, a line of 5 stations and 10^7 jobs, or of 20 and 10^6, runs about 1.5 times as fast as with one.
"""

import contextlib
import functools
import itertools
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from fastpa._util.workers import Workers, stop_if_abandoned

_Result = TypeVar("_Result")


class _CalledOffError(Exception):
    """Another thread has failed."""


class Relay:
    def __init__(self, stages: int) -> None:
        self._changed, self._due, self._off = threading.Condition(), [0] * stages, False

    @contextlib.contextmanager
    def turn(self, stage: int, block: int) -> Iterator[None]:
        """Wait until every earlier block has been through a stage."""
        with self._changed:
            self._changed.wait_for(lambda: self._off or self._due[stage] == block)
            if self._off:
                raise _CalledOffError
        yield
        with self._changed:
            self._due[stage] += 1
            self._changed.notify_all()

    def run(self, work: Callable[[int, int], _Result], blocks: int, threads: int) -> list[_Result]:
        """Return `work(block, thread)` for each block."""
        found: dict[int, _Result] = {}
        numbers = itertools.count()

        def runner(thread: int) -> None:
            try:
                with np.errstate(all="ignore"), contextlib.suppress(_CalledOffError):  # overflow shows in the sums
                    while (block := self._take(numbers)) < blocks:
                        stop_if_abandoned()
                        found[block] = work(block, thread)
                        self._pass_the_rest(block)
            except BaseException:
                with self._changed:
                    self._off = True
                    self._changed.notify_all()
                raise

        list(Workers(threads).results(functools.partial(runner, thread) for thread in range(threads)))
        return [found[block] for block in range(blocks)]

    def _pass_the_rest(self, block: int) -> None:
        """Later blocks must not wait for a turn that this one had no use for."""
        for stage in range(len(self._due)):
            if self._due[stage] <= block:
                with self.turn(stage, block):
                    pass

    def _take(self, numbers: Iterator[int]) -> int:
        with self._changed:
            return next(numbers)
