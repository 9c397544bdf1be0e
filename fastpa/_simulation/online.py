"""`Online`: a replay that is fed as the customers come."""

import dataclasses
import math
import threading
from collections.abc import Iterable
from typing import Any

import numpy as np

from fastpa._engines.queue import engine
from fastpa._engines.queue.job import Fed
from fastpa._engines.queue.stepper import Run, Stepper
from fastpa._engines.queue.times import Survey
from fastpa._engines.request import Request
from fastpa._kernels.queue.block import TIES
from fastpa._measures import names
from fastpa._measures.names import Derivative, Measure, Moment, Quantile, Tail
from fastpa._methods import pathwise
from fastpa._paths.recursion import Recursion, State
from fastpa._paths.trace import Trace
from fastpa._simulation.online_sums import Intake, fed
from fastpa._simulation.simulate import announced
from fastpa._stats.batching import BATCHES, Plan
from fastpa._stats.results import Result
from fastpa._util import validation
from fastpa._util.validation import Ties
from fastpa._util.workers import Workers

FORMAT_VERSION = 1
_HELD = 1024  # single customers, before they are run together
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Moment, Tail, Derivative)}


class Online:
    """A queue on a trace that is not all there yet: `add` customers, and read the `result` at any time.

    That is the result of one `replay` of them all with `method="ipa"`, whose options these are. Standard errors come
    from nearly the same batches. Memory is constant, so there is no `Quantile`. It can be pickled and go on later.
    """

    __module__ = "fastpa"  # so that a pickle names it as users do

    def __init__(
        self, *, servers: int | float = 1, warmup: int = 0, measures: Iterable[Measure] = (), ties: Ties = "join"
    ) -> None:
        self._servers = validation.server_count(servers)
        self._request = Request.of((1, 1, validation.count("warmup", warmup, 0)), measures, ties, Workers(1), None)
        self._wanted = names.requested(self._request.measures, self._servers)
        for measure in self._wanted:
            if isinstance(measure, Quantile) or (warmup and measure in names.TIME_AVERAGES):
                cause = "a second pass" if isinstance(measure, Quantile) else "a second pass over a warm-up"
                raise ValueError(f"{measure} needs {cause}, which an online run cannot make; use replay")
        run = self._run(1)
        self._intake = Intake(np.zeros((0, run.width)), run.empty())
        self._held: list[tuple[float, float]] = []
        self._lock = threading.RLock()

    def __len__(self) -> int:
        with self._lock:
            return self._intake.seen + len(self._held)

    def __repr__(self) -> str:
        return f"Online(servers={self._servers}, customers={len(self)})"

    def add(self, arrivals: Any = None, services: Any = None, *, interarrivals: Any = None) -> None:
        """Add one customer or many, as `solve` takes them but in order of arrival. Bad input changes nothing."""
        with self._lock:
            first, intake = arrivals if interarrivals is None else interarrivals, self._intake
            if (
                isinstance(first, float)
                and isinstance(services, float)
                and (arrivals is None) != (interarrivals is None)
            ):
                gaps = arrivals is None
                if intake.stream == (gaps, "number", False) and intake.latest.dtype == np.float64:
                    least = 0.0 if gaps else self._held[-1][0] if self._held else intake.latest[0]
                    if least <= first < 1e150 and 0 <= services < 1e150:
                        self._held.append((first, services))
                        return self._release(_HELD)
            self._release(1)
            given = arrivals, interarrivals, services
            times, between, durations = (
                x if x is None or isinstance(x, list | tuple) or np.ndim(x) else [x] for x in given
            )
            return self._feed(Trace.of(times, between, durations))

    def result(self) -> Result:
        """The estimates and gradients so far. The run can go on."""
        with self._lock:
            self._release(1)
            intake, warmup = self._intake, self._request.warmup
        n = intake.seen - warmup
        if n < 1:
            raise ValueError(
                f"there is no customer to measure yet: {intake.seen} were added, and the warm-up is {warmup}"
            )
        run, batches = self._run(intake.ticks), min(BATCHES, n)
        borders = np.rint(n * np.arange(batches) // batches / intake.size).astype(np.int64)
        totals = np.add.reduceat(intake.rows, borders)
        totals[0, TIES] += intake.early_ties
        if run.drains:
            Stepper(run).drain(intake.state, totals[-1])
        request = dataclasses.replace(self._request, customers=n, parameters=engine.TRACE_PARAMETERS)
        return announced(engine.of_trace(run, totals, request, (self._servers, intake.ticks), self._wanted))

    def _run(self, ticks: int, largest: int = 1) -> Run:
        drains = any(measure in names.TIME_AVERAGES for measure in self._wanted) and self._servers < math.inf
        moments, survey = (
            tuple(each for each in self._wanted if isinstance(each, Moment)),
            Survey(pathwise.thresholds(self._wanted, ticks)),
        )
        plan = Plan(BATCHES * largest, 0, 1, largest)  # which only sizes the scratch arrays, by its full pieces
        return Run(Fed(), Recursion(self._servers, self._request.ties), plan, moments, survey, drains)

    def _release(self, least: int) -> None:
        if len(self._held) >= least and self._intake.stream is not None:
            first, services = np.array(self._held).T.copy()
            gaps = self._intake.stream[0]
            self._feed(Trace.of(None if gaps else first, first if gaps else None, services))
            self._held = []

    def _feed(self, trace: Trace) -> None:
        self._intake = fed(self._intake, trace, self._request.warmup, self._run)

    def __getstate__(self) -> dict[str, Any]:
        """Plain values and arrays alone."""
        with self._lock:
            self._release(1)
            intake = self._intake
        measures = [
            each if isinstance(each, str) else (type(each).__name__, *vars(each).values()) for each in self._wanted
        ]
        options = {"servers": self._servers, "warmup": self._request.warmup, "ties": self._request.ties}
        state = vars(intake) | {"state": dict(vars(intake.state))}
        return {"format_version": FORMAT_VERSION, "options": options, "measures": measures, "progress": state}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        if stored["format_version"] != FORMAT_VERSION:
            raise ValueError(f"this Online has format version {stored['format_version']}; upgrade fastpa to load it")
        measures = [each if isinstance(each, str) else _KINDS[each[0]](*each[1:]) for each in stored["measures"]]
        Online.__init__(self, measures=measures, **stored["options"])
        self._intake = Intake(**stored["progress"] | {"state": State(**stored["progress"]["state"])})
