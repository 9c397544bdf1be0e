"""The sums of a trace that is given a part at a time, in a bounded number of rows."""

import dataclasses
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from fastpa._engines.queue import job as rows
from fastpa._engines.queue.directions import GAP_SCALE, GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT
from fastpa._engines.queue.job import CUSTOMERS
from fastpa._engines.queue.stepper import Stepper
from fastpa._kernels.queue.block import GAP, LEAST, SERVICE, TIES, WAIT, WORK
from fastpa._measures.moment import PowerSum
from fastpa._paths import decimals
from fastpa._paths.recursion import State
from fastpa._paths.trace import Block, Trace, UnfitBlockError
from fastpa._util.arrays import Floats, frozen
from fastpa._util.clock import Clock
from fastpa._util.columns import Column, snapped

MOST_ROWS = 2**11  # when they are all full, every two are merged


class Stream(NamedTuple):
    """The form in which arrivals are given."""

    has_gaps: bool
    kind: str
    zoned: bool


@dataclasses.dataclass(eq=False)
class OnlineSums:
    rows: Floats
    state: State
    size: int = 1  # the customers in a full row
    seen: int = 0
    early_ties: float = 0.0  # in the warm-up
    ticks: int = 1
    scale: int = 0  # the largest `Column.scale` of the arrivals so far
    stream: Stream | None = None
    latest: Any = None  # the last arrival, as an array of one


def continued(sums: OnlineSums, trace: Trace) -> Trace:
    """Return a trace that follows decimal times, with its own decimals found even if it is a cumulative sum's tail."""
    arrivals = trace.arrivals
    if (
        trace.has_gaps
        or not (sums.scale or sums.ticks > 1)
        or not arrivals.raw.dtype.kind == sums.latest.dtype.kind == "f"
    ):
        return trace
    scale = decimals.scale_of_gaps(np.concatenate([sums.latest, arrivals.values], dtype=np.float64), sums.scale or 1)
    if scale > 1:
        arrivals = dataclasses.replace(arrivals, scale=scale, all_whole=False)
    (services,) = decimals.recognized(trace.services, [], has_gaps=True)
    return Trace(arrivals, services, has_gaps=False)


def with_trace(old: OnlineSums, trace: Trace, warmup: int, stepper: Stepper) -> OnlineSums:
    """Return a copy of the sums that has also taken in a trace."""
    if not len(trace):
        return old
    arrivals = trace.arrivals
    stream = Stream(trace.has_gaps, arrivals.kind, arrivals.zoned)
    if old.stream not in (None, stream):
        raise TypeError(f"{arrivals.name} is not of the kind that was added before; give all arrivals in one way")
    latest = arrivals.values[:1] if old.latest is None else old.latest
    scale = max(old.scale, arrivals.scale)
    new = dataclasses.replace(
        old, rows=old.rows.copy(), state=old.state.copy(), scale=scale, stream=stream, latest=latest
    )
    try:
        with np.errstate(all="ignore"):
            if stepper.job.ticks != old.ticks:
                _refine(new, stepper)
            while (start := new.seen - old.seen) < len(trace):
                _advance(trace, start, stepper, warmup, new)
            if not np.isfinite(new.rows.sum(axis=0)).all():
                raise UnfitBlockError
    except UnfitBlockError:
        arrivals.check(signed=not trace.has_gaps)
        trace.services.check(signed=False)
        early = arrivals.values < np.concatenate([latest, arrivals.values[:-1]])
        if trace.has_gaps or not early.any():
            raise ValueError(f"{arrivals.name} and services are so large that their sums overflow") from None
        raise ValueError(
            f"arrivals[{early.argmax()}] is {arrivals.values[early.argmax()]}, which is before the arrival added "
            "before it; add customers in order of arrival, or use replay, which sorts them"
        ) from None
    return new


def _refine(sums: OnlineSums, stepper: Stepper) -> None:
    """Convert the sums and the state to the finer ticks of a stepper."""
    job, factor = stepper.job, stepper.job.ticks / sums.ticks
    # The powers of time in a time's jet. A derivative in an added constant has one less than its value.
    jet = np.ones(1 + job.directions)
    jet[[1 + GAP_SHIFT, 1 + SERVICE_SHIFT]] = 0
    powers = np.zeros(sums.rows.shape[1])
    powers[[WAIT, SERVICE, GAP, WORK, LEAST]] = 1
    powers[job.columns["drain"]] = jet
    for recorder, columns in stepper.recorders.columns.items():
        if isinstance(recorder, PowerSum) and job.engine.observables[recorder.time].dimension:
            powers[job.width :][columns] = recorder.order - 1 + jet
    sums.rows *= factor**powers
    sums.state.free *= factor
    sums.state.carried[:, 0] *= factor
    sums.state.pushed[..., [GAP_SCALE, SERVICE_SCALE]] *= factor
    sums.ticks = int(job.ticks)


def _advance(trace: Trace, start: int, stepper: Stepper, warmup: int, sums: OnlineSums) -> None:
    """Run as many customers as go into the warm-up, or into the row that is being filled."""
    measured = sums.seen - warmup
    if measured == MOST_ROWS * sums.size:
        sums.rows = sums.rows[::2] + sums.rows[1::2]
        sums.size *= 2
    room = -measured if measured < 0 else sums.size - measured % sums.size
    part, row = slice(start, start + min(room, rows.BLOCK_SIZE)), np.zeros(sums.rows.shape[1])
    arrivals, durations = trace.arrivals.take(part), Clock(sums.ticks)
    if not np.isfinite(arrivals.values).all() or not np.isfinite(trace.services.values[part]).all():
        raise UnfitBlockError
    if trace.has_gaps:
        times, previous = np.array(durations.read(arrivals)), None
        if not sums.seen and times[0] > 0:  # time starts at the first arrival
            times[0] = 0.0
    elif sums.scale and arrivals.raw.dtype.kind == "f":
        times, previous = _decimal_gaps(arrivals, sums), None
    else:
        times, previous = _since(arrivals, Column(arrivals.name, sums.latest, arrivals.zoned), sums.ticks)
    services = durations.read(trace.services.take(part))
    block = Block(
        frozen(np.require(times, requirements=["C", "A"])),
        previous,
        frozen(np.require(services, requirements=["C", "A"])),
    )
    stepper.advance(block, sums.state, row, measured=measured >= 0)
    sums.seen += int(row[CUSTOMERS])
    sums.latest = arrivals.values[-1:].copy()
    if measured < 0:
        sums.early_ties += row[TIES]
    elif measured % sums.size:
        sums.rows[-1] += row
    else:
        sums.rows = np.vstack([sums.rows, row])


def _decimal_gaps(arrivals: Column, sums: OnlineSums) -> Floats:
    """Return the interarrival times in ticks. Each is whole if it is so to within the rounding of its two ends."""
    times = np.concatenate([sums.latest, arrivals.values], dtype=np.float64)
    sizes = np.abs(times) * float(sums.scale)
    return snapped(np.diff(times) * float(sums.scale), sizes[1:] + sizes[:-1]) * float(sums.ticks // sums.scale)


def _since(arrivals: Column, latest: Column, ticks: int) -> tuple[Floats, float]:
    """Return the arrivals and the latest one before them, on a clock that keeps the digits of whole numbers."""
    if arrivals.raw.dtype.kind == "f":
        return Clock(ticks).count(arrivals), Clock(ticks).count(latest).item()
    if arrivals.kind == "instant":
        return Clock(ticks, origin=latest.values[0], zoned=arrivals.zoned).count(arrivals), 0.0
    return Clock(ticks, Fraction(latest.raw.item()) * latest.tick).count(arrivals), 0.0
