"""`Online`: a replay that is fed as the customers come."""

import dataclasses
import math
import threading
from collections.abc import Iterable
from typing import Any

import numpy as np

from fastpa._driver import run as driver
from fastpa._engines.base import Sums
from fastpa._engines.queue import job as rows
from fastpa._engines.queue.stepper import QueueSegments, Stepper
from fastpa._engines.queue.trace import TraceEngine, TraceJob
from fastpa._kernels.queue.block import TIES
from fastpa._measures import Measure
from fastpa._methods import pathwise
from fastpa._paths.per_customer import TimeLike, TimesLike
from fastpa._paths.trace import Trace
from fastpa._simulation import online_pickle
from fastpa._simulation.online_sums import OnlineSums, continued, with_trace
from fastpa._simulation.options import validate_request
from fastpa._simulation.replay import NO_KEY
from fastpa._simulation.result import Result
from fastpa._stats.batching import batch_starts
from fastpa._stats.estimates import emit_warnings
from fastpa._util import validation
from fastpa._util.validation import Ties

_MOST_HELD = 1024  # single customers, before they are run together


class Online:
    """A queue on a trace that is not all there yet: `add` customers, and read the `result` at any time.

    The result is that of one `replay` of them all with `method="ipa"`, and its standard errors come from nearly the
    same batches. Memory is constant. It can be pickled, and go on later.

    Parameters
    ----------
    servers
        The number of identical servers, or `math.inf`.
    warmup, ties
        As in `replay`.
    measures
        As in `replay`, but for those that need a second pass: a `Quantile`, and time averages after a warm-up.

    Examples
    --------
    >>> import fastpa as fp
    >>> queue = fp.Online()
    >>> for k in range(2000):
    ...     queue.add(k, 0.5 if k % 2 else 1.25)
    >>> len(queue), queue.result()["wait"].value
    (2000, 0.125)
    """

    def __init__(
        self,
        *,
        servers: int | float = 1,
        warmup: int = 0,
        measures: Iterable[Measure] | Measure = (),
        ties: Ties = "join",
    ) -> None:
        self._servers = validation.server_count(servers)
        engine, warmup = TraceEngine(None, self._servers), validation.count("warmup", warmup, 0)
        self._request = validate_request(
            engine, NO_KEY, customers=1, warmup=warmup, measures=measures, ties=ties, method="ipa"
        )
        for measure in self._request.measures:
            if measure._needs_distribution or (warmup and engine.observables[measure.measure].is_over_time):
                cause = "a second pass" if measure._needs_distribution else "a second pass over a warm-up"
                raise ValueError(f"{measure} needs {cause}, which an online run cannot make; use replay")
        self._runs: dict[int, QueueSegments] = {}  # by the ticks in a second
        self._sums = OnlineSums(np.zeros((0, self._run(1).width)), self._run(1).empty())
        self._held: list[tuple[float, float]] = []
        self._lock = threading.RLock()

    def __len__(self) -> int:
        with self._lock:
            return self._sums.seen + len(self._held)

    def __repr__(self) -> str:
        return f"Online(servers={self._servers}, customers={len(self)})"

    def add(
        self,
        arrivals: TimesLike | TimeLike | None = None,
        services: TimesLike | TimeLike | None = None,
        *,
        interarrivals: TimesLike | TimeLike | None = None,
    ) -> None:
        """Add one customer or many, in order of arrival. Bad input changes nothing.

        Parameters
        ----------
        arrivals, services, interarrivals
            As in `solve`, or one value of each for a single customer.
        """
        with self._lock:
            if self._hold(arrivals, services, interarrivals):
                return
            self._release()
            times, gaps, durations = (
                each if each is None or isinstance(each, list | tuple) or np.ndim(each) else [each]  # type: ignore[arg-type]
                for each in (arrivals, interarrivals, services)
            )
            self._take(Trace.of(times, gaps, durations))

    def result(self) -> Result:
        """Return the estimates and gradients so far. The run can go on.

        Returns
        -------
        Result
            As from `replay`.
        """
        with self._lock:
            self._release()
            sums, warmup = self._sums, self._request.warmup
        if sums.seen <= warmup:
            raise ValueError(
                f"there is no customer to measure yet: {sums.seen} were added, and the warm-up is {warmup}"
            )
        request, run = dataclasses.replace(self._request, customers=sums.seen - warmup), self._run(sums.ticks)
        batches = np.add.reduceat(sums.rows, np.rint(batch_starts(request.customers) / sums.size).astype(np.int64))
        batches[0, TIES] += sums.early_ties
        if run.job.drains:
            Stepper(run, 1).drain(sums.state, batches[-1])
        job, estimators = pathwise.prepare(run.job.engine, request, [pathwise.IPA])
        found = driver.summarize(job, estimators, run.recorders, Sums(batches))
        result = Result._of(found, request, job.engine.title, "replay")
        emit_warnings(result.warnings)
        return result

    def _run(self, ticks: int) -> QueueSegments:
        if ticks not in self._runs:
            job, estimators = pathwise.prepare(TraceEngine(None, self._servers, ticks), self._request, [pathwise.IPA])
            assert isinstance(job, TraceJob)
            self._runs[ticks] = job.segments(driver.recorders_of(job, estimators))
        return self._runs[ticks]

    def _hold(self, arrivals: object, services: object, interarrivals: object) -> bool:
        """Put off a single customer who is plainly valid, since running one alone costs as much as a thousand."""
        sums, has_gaps = self._sums, arrivals is None
        first = interarrivals if has_gaps else arrivals
        if not isinstance(first, float) or not isinstance(services, float) or not (has_gaps or interarrivals is None):
            return False
        if sums.stream != (has_gaps, "number", False) or sums.latest.dtype != np.float64:
            return False
        latest = self._held[-1][0] if self._held else sums.latest[0]
        if not ((0.0 if has_gaps else latest) <= first < 1e150 and 0 <= services < 1e150):
            return False
        self._held.append((first, services))
        if len(self._held) >= _MOST_HELD:
            self._release()
        return True

    def _release(self) -> None:
        if self._held and self._sums.stream is not None:
            first, services = np.array(self._held).T.copy()
            has_gaps = self._sums.stream.has_gaps
            self._take(Trace.of(None, first, services) if has_gaps else Trace.of(first, None, services))
            self._held = []

    def _take(self, trace: Trace) -> None:
        trace = continued(self._sums, trace)
        ticks = math.lcm(self._sums.ticks, trace.ticks)
        stepper = Stepper(self._run(ticks), min(len(trace), rows.BLOCK_SIZE))
        self._sums = with_trace(self._sums, trace, self._request.warmup, stepper)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            self._release()
            return online_pickle.stored(self._servers, self._run(self._sums.ticks), self._sums)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        stored = online_pickle.migrated(stored)
        Online.__init__(self, measures=online_pickle.measures(stored), **stored["options"])
        self._sums = online_pickle.sums(stored, self._run(stored["progress"]["ticks"]))
