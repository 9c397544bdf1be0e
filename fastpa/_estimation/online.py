"""`Online`: a replay that is fed as the customers come."""

import dataclasses
import math
import threading
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from fastpa import _arguments, _measures
from fastpa._arguments import Ties
from fastpa._arrays import Floats, frozen
from fastpa._clock import Clock
from fastpa._columns import Column
from fastpa._estimation import queues
from fastpa._estimation.entry import announced
from fastpa._estimation.plan import BATCHES, Plan
from fastpa._estimation.request import Request
from fastpa._estimation.results import Result
from fastpa._estimation.run import CUSTOMERS, Run, Stepper
from fastpa._estimation.sources import Fed
from fastpa._estimation.tails import design
from fastpa._estimation.tails.survey import Survey
from fastpa._kernels.block import TIES
from fastpa._measures import Derivative, Measure, Moment, Quantile, Tail
from fastpa._paths.recursion import Recursion, State
from fastpa._paths.trace import Block, Trace, UnfitBlockError
from fastpa._paths.workers import Workers

FORMAT_VERSION = 1
ROWS = 2**11  # of sums, at most. When they are all full, every two become one.
_HELD = 1024  # single customers, before they are run together
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Moment, Tail, Derivative)}


@dataclasses.dataclass(eq=False)
class _Progress:
    """All that changes. `stream` says whether arrivals come as gaps, of what kind, and whether with a time zone."""

    rows: Floats
    state: State
    size: int = 1  # the customers in a full row
    seen: int = 0
    early_ties: float = 0.0
    ticks: int = 1
    stream: tuple[bool, str, bool] | None = None
    latest: Any = None  # the last arrival, as an array of one


class Online:
    """A queue on a trace that is not all there yet: `add` customers, and read the `result` at any time.

    That is the result of one `replay` of them all with `method="ipa"`, whose options these are. Standard errors come
    from nearly the same batches. Memory is constant, so there is no `Quantile`. It can be pickled and go on later.
    """

    __module__ = "fastpa"  # so that a pickle names it as users do

    def __init__(
        self, *, servers: int | float = 1, warmup: int = 0, measures: Iterable[Measure] = (), ties: Ties = "join"
    ) -> None:
        self._servers = _arguments.server_count(servers)
        self._request = Request.of((1, 1, _arguments.count("warmup", warmup, 0)), measures, ties, Workers(1), None)
        self._wanted = _measures.requested(self._request.measures, self._servers)
        for measure in self._wanted:
            if isinstance(measure, Quantile) or (warmup and measure in _measures.TIME_AVERAGES):
                cause = "a second pass" if isinstance(measure, Quantile) else "a second pass over a warm-up"
                raise ValueError(f"{measure} needs {cause}, which an online run cannot make; use replay")
        run = self._run(1)
        self._progress = _Progress(np.zeros((0, run.width)), run.empty())
        self._held: list[tuple[float, float]] = []
        self._lock = threading.RLock()

    def __len__(self) -> int:
        with self._lock:
            return self._progress.seen + len(self._held)

    def __repr__(self) -> str:
        return f"Online(servers={self._servers}, customers={len(self)})"

    def add(self, arrivals: Any = None, services: Any = None, *, interarrivals: Any = None) -> None:
        """Add one customer or many, as `solve` takes them but in order of arrival. Bad input changes nothing."""
        with self._lock:
            first, progress = arrivals if interarrivals is None else interarrivals, self._progress
            if (
                isinstance(first, float)
                and isinstance(services, float)
                and (arrivals is None) != (interarrivals is None)
            ):
                gaps = arrivals is None
                if progress.stream == (gaps, "number", False) and progress.latest.dtype == np.float64:
                    least = 0.0 if gaps else self._held[-1][0] if self._held else progress.latest[0]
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
            progress, warmup = self._progress, self._request.warmup
        n = progress.seen - warmup
        if n < 1:
            raise ValueError(
                f"there is no customer to measure yet: {progress.seen} were added, and the warm-up is {warmup}"
            )
        run, batches = self._run(progress.ticks), min(BATCHES, n)
        borders = np.rint(n * np.arange(batches) // batches / progress.size).astype(np.int64)
        totals = np.add.reduceat(progress.rows, borders)
        totals[0, TIES] += progress.early_ties
        if run.drains:
            Stepper(run).drain(progress.state, totals[-1])
        request = dataclasses.replace(self._request, customers=n, parameters=queues.TRACE_PARAMETERS)
        return announced(queues.of_trace(run, totals, request, (self._servers, progress.ticks), self._wanted))

    def _run(self, ticks: int, largest: int = 1) -> Run:
        drains = any(measure in _measures.TIME_AVERAGES for measure in self._wanted) and self._servers < math.inf
        moments, survey = (
            tuple(each for each in self._wanted if isinstance(each, Moment)),
            Survey(design.thresholds(self._wanted, ticks)),
        )
        return Run(
            Fed(), Recursion(self._servers, self._request.ties), Plan(largest, 0, 1, largest), moments, survey, drains
        )

    def _release(self, least: int) -> None:
        if len(self._held) >= least and self._progress.stream is not None:
            first, services = np.array(self._held).T.copy()
            gaps = self._progress.stream[0]
            self._feed(Trace.of(None if gaps else first, first if gaps else None, services))
            self._held = []

    def _feed(self, trace: Trace) -> None:
        """Work on a copy, which takes the place of the progress only if all went well."""
        if not len(trace):
            return
        old, arrivals = self._progress, trace.arrivals
        stream = trace.has_gaps, arrivals.kind, arrivals.zoned
        if old.stream not in (None, stream):
            raise TypeError(f"{arrivals.name} is not of the kind that was added before; give all arrivals in one way")
        new = dataclasses.replace(old, rows=old.rows.copy(), state=old.state.copy(), stream=stream)
        new.ticks, new.latest = (
            old.ticks if old.seen else trace.ticks,
            arrivals.values[:1] if old.latest is None else old.latest,
        )
        stepper = Stepper(self._run(new.ticks, min(len(trace), queues.PIECE)))
        try:
            with np.errstate(all="ignore"):
                while (start := new.seen - old.seen) < len(trace):
                    self._advance(trace, start, stepper, new)
                if not np.isfinite(new.rows.sum(axis=0)).all():
                    raise UnfitBlockError
        except UnfitBlockError:
            arrivals.check(signed=not trace.has_gaps)
            trace.services.check(signed=False)
            before = np.concatenate([arrivals.values[:1] if old.latest is None else old.latest, arrivals.values[:-1]])
            early = arrivals.values < before
            if trace.has_gaps or not early.any():
                raise ValueError(f"{arrivals.name} and services are so large that their sums overflow") from None
            raise ValueError(
                f"arrivals[{early.argmax()}] is {arrivals.values[early.argmax()]}, which is before the arrival added "
                "before it; add customers in order of arrival, or use replay, which sorts them"
            ) from None
        self._progress = new

    def _advance(self, trace: Trace, start: int, stepper: Stepper, progress: _Progress) -> None:
        """Run as many customers as go into the warm-up, or into the row that is being filled."""
        measured = progress.seen - self._request.warmup
        if measured == ROWS * progress.size:
            progress.rows, progress.size = progress.rows[::2] + progress.rows[1::2], 2 * progress.size
        room = -measured if measured < 0 else progress.size - measured % progress.size
        part, row = slice(start, start + min(room, queues.PIECE)), np.zeros(progress.rows.shape[1])
        arrivals, durations = trace.arrivals.take(part), Clock(progress.ticks)
        if not np.isfinite(arrivals.values).all() or not np.isfinite(trace.services.values[part]).all():
            raise UnfitBlockError
        if trace.has_gaps:
            times, previous = np.array(durations.count(arrivals)), None
            times[0] *= bool(progress.seen) or times[0] < 0  # time starts at the first arrival
        else:
            times, previous = _since(arrivals, Column(arrivals.name, progress.latest, arrivals.zoned), progress.ticks)
        services = durations.count(trace.services.take(part))
        block = Block(
            frozen(np.require(times, requirements=["C", "A"])),
            previous,
            frozen(np.require(services, requirements=["C", "A"])),
        )
        stepper.advance(block, progress.state, row, measured=measured >= 0)
        progress.seen, progress.latest = progress.seen + int(row[CUSTOMERS]), arrivals.values[-1:].copy()
        if measured < 0:
            progress.early_ties += row[TIES]
        elif measured % progress.size:
            progress.rows[-1] += row
        else:
            progress.rows = np.vstack([progress.rows, row])

    def __getstate__(self) -> dict[str, Any]:
        """Plain values and arrays alone."""
        with self._lock:
            self._release(1)
            progress = self._progress
        measures = [
            each if isinstance(each, str) else (type(each).__name__, *vars(each).values()) for each in self._wanted
        ]
        options = {"servers": self._servers, "warmup": self._request.warmup, "ties": self._request.ties}
        state = vars(progress) | {"state": dict(vars(progress.state))}
        return {"format_version": FORMAT_VERSION, "options": options, "measures": measures, "progress": state}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        if stored["format_version"] != FORMAT_VERSION:
            raise ValueError(f"this Online has format version {stored['format_version']}; upgrade fastpa to load it")
        measures = [each if isinstance(each, str) else _KINDS[each[0]](*each[1:]) for each in stored["measures"]]
        Online.__init__(self, measures=measures, **stored["options"])
        self._progress = _Progress(**stored["progress"] | {"state": State(**stored["progress"]["state"])})


def _since(arrivals: Column, latest: Column, ticks: int) -> tuple[Floats, float]:
    """The arrivals and the latest before them, on a clock that keeps the digits of whole numbers."""
    if arrivals.raw.dtype.kind == "f":
        return Clock(ticks).count(arrivals), Clock(ticks).count(latest).item()
    if arrivals.kind == "instant":
        return Clock(ticks, origin=latest.values[0], zoned=arrivals.zoned).count(arrivals), 0.0
    return Clock(ticks, Fraction(latest.raw.item()) * latest.tick).count(arrivals), 0.0
