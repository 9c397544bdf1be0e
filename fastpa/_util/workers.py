"""The `workers` argument, and running tasks on it."""

import functools
import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from fastpa._util import validation

_Result = TypeVar("_Result")
_thread = threading.local()


def stop_if_abandoned() -> None:
    """End the running task if its caller has left, after an error or Ctrl-C. Long tasks call this now and then."""
    event = getattr(_thread, "abandoned", None)
    if event is not None and event.is_set():
        raise CancelledError


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    count: int
    executor: Executor | None = None

    @classmethod
    def of(cls, workers: Any, *, shared_memory: bool = False) -> "Workers":
        """Check the `workers` argument.

        Work on given arrays needs `shared_memory`: copying them out would cost more than the work.
        """
        if workers is None:
            return _threads(_cores())
        if hasattr(workers, "get_executor") and hasattr(workers, "nthreads"):  # a Dask client
            count = max(sum(workers.nthreads().values()), 2)
            return cls(_cores()) if shared_memory else cls(count, workers.get_executor(pure=False))
        if callable(getattr(workers, "submit", None)):
            usable = isinstance(workers, ThreadPoolExecutor) or not shared_memory
            return cls(max(getattr(workers, "_max_workers", 0), 0) or _cores(), workers if usable else None)
        try:
            return _threads(validation.count("workers", workers))
        except (TypeError, ValueError) as error:
            raise type(error)(
                f"workers must be a count of at least 1, None for all cores, an executor or a client, got {workers!r}"
            ) from None

    @property
    def serial(self) -> bool:
        return self.count == 1 and self.executor is None

    @property
    def remote(self) -> bool:
        """Whether tasks may be pickled and sent to another process."""
        return self.executor is not None and not isinstance(self.executor, ThreadPoolExecutor)

    def results(self, tasks: Iterable[Callable[[], _Result]]) -> Generator[_Result, None, None]:
        """Yield the tasks' results in order, with only a few tasks under way at a time.

        Close the generator when done. Threads live for one call, so that a fork finds none.
        """
        if self.serial:
            yield from (task() for task in tasks)
            return
        left = threading.Event()
        pool = self.executor or ThreadPoolExecutor(self.count, "fastpa", setattr, (_thread, "abandoned", left))
        waiting = iter(tasks)
        running: deque[Future[_Result]] = deque()
        try:
            first = list(itertools.islice(waiting, self.count + 1))
            if self.executor is None and 0 < len(first) <= self.count:
                # With one task each, the caller takes one. New threads that outnumber the idle cores
                # can share a core for milliseconds, which is all the time that such a job has.
                running.extend(map(pool.submit, first[1:]))
                yield first[0]()
            else:
                running.extend(map(pool.submit, first))
            while True:
                running.extend(map(pool.submit, itertools.islice(waiting, 2 * self.count - len(running))))
                if not running:
                    return
                yield running.popleft().result()
        finally:
            left.set()
            for future in running:
                future.cancel()
            if self.executor is None:
                pool.shutdown()


_threads = functools.lru_cache(maxsize=16)(Workers)
