"""The `workers` argument, and running tasks on it."""

import contextlib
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
_SECONDS_BETWEEN_LOOKS = 0.1  # on Windows and in some notebooks, Ctrl-C does not wake a thread that waits
_MOST_THREADS = 64  # or twice the cores; more would only take memory, and delay a stop


class _Call:
    """The tasks that one caller has handed to threads. It is `outer`'s if that caller is itself a task."""

    def __init__(self) -> None:
        self.outer: _Call | None = getattr(_thread, "call", None)
        self._has_left, self._under_way, self._changed = False, 0, threading.Condition()

    @property
    def is_abandoned(self) -> bool:
        return self._has_left or (self.outer is not None and self.outer.is_abandoned)

    def run(self, task: Callable[[], _Result]) -> _Result:
        """Run a task on a pool's thread, which may go on to serve others."""
        before, _thread.call = getattr(_thread, "call", None), self
        with self._changed:
            self._under_way += 1
        try:
            stop_if_abandoned()
            return task()
        finally:
            _thread.call = before
            with self._changed:
                self._under_way -= 1
                self._changed.notify_all()

    def leave(self) -> None:
        """Tell the tasks to stop, and wait until they have."""
        self._has_left = True
        with self._changed:
            self._changed.wait_for(lambda: not self._under_way)


def stop_if_abandoned() -> None:
    """End the running task if its caller has left, after an error or Ctrl-C. Long tasks call this now and then."""
    call = getattr(_thread, "call", None)
    if call is not None and call.is_abandoned:
        raise CancelledError


def _wait_for(future: Future[Any]) -> None:
    while isinstance(future, Future) and not future.done():  # an executor may have its own kind, with only `result`
        with contextlib.suppress(TimeoutError):
            future.exception(_SECONDS_BETWEEN_LOOKS)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _useful(threads: int) -> int:
    return threads if threads <= _MOST_THREADS else min(threads, max(_MOST_THREADS, 2 * _cores()))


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
            count = max(getattr(workers, "_max_workers", 0), 0) or _cores()
            if isinstance(workers, ThreadPoolExecutor):
                return cls(_useful(count), workers)
            return cls(_useful(count)) if shared_memory else cls(count, workers)
        try:
            return _threads(_useful(validation.count("workers", workers)))
        except (TypeError, ValueError) as error:
            raise type(error)(
                "workers must be a count of at least 1, None for all cores, an executor or a client, "
                f"got {validation.shown(workers)}"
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

        Close the generator when done. That stops the tasks on threads and waits for them, also in a user's pool. Our
        own threads live for one call, so that a fork finds none.
        """
        if self.serial:
            for task in tasks:
                stop_if_abandoned()
                yield task()
            return
        call, pool = _Call(), self.executor or ThreadPoolExecutor(self.count, "fastpa")

        def submit(task: Callable[[], _Result]) -> Future[_Result]:
            return pool.submit(task) if self.remote else pool.submit(call.run, task)

        waiting = iter(tasks)
        running: deque[Future[_Result]] = deque()
        try:
            first = list(itertools.islice(waiting, self.count + 1))
            if self.executor is None and 0 < len(first) <= self.count:
                # With one task each, the caller takes one. New threads that outnumber the idle cores
                # can share a core for milliseconds, which is all the time that such a job has.
                running.extend(map(submit, first[1:]))
                yield first[0]()
            else:
                running.extend(map(submit, first))
            while True:
                running.extend(map(submit, itertools.islice(waiting, 2 * self.count - len(running))))
                if not running:
                    return
                _wait_for(running[0])
                yield running.popleft().result()
        finally:
            call.leave()
            for future in running:
                future.cancel()
            if self.executor is None:
                pool.shutdown()


_threads = functools.lru_cache(maxsize=16)(Workers)
