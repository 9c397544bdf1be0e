"""The sums of a trace that is given a part at a time, in a bounded number of rows."""

import dataclasses
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from fastpa._engines.queue import job as rows
from fastpa._engines.queue.job import CUSTOMERS
from fastpa._engines.queue.stepper import Stepper
from fastpa._kernels.queue.block import TIES
from fastpa._paths.recursion import State
from fastpa._paths.trace import Block, Trace, UnfitBlockError
from fastpa._util.arrays import Floats, frozen
from fastpa._util.clock import Clock
from fastpa._util.columns import Column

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
    stream: Stream | None = None
    latest: Any = None  # the last arrival, as an array of one


def with_trace(old: OnlineSums, trace: Trace, warmup: int, stepper: Stepper) -> OnlineSums:
    """Return a copy of the sums that has also taken in a trace."""
    if not len(trace):
        return old
    arrivals = trace.arrivals
    stream = Stream(trace.has_gaps, arrivals.kind, arrivals.zoned)
    if old.stream not in (None, stream):
        raise TypeError(f"{arrivals.name} is not of the kind that was added before; give all arrivals in one way")
    latest = arrivals.values[:1] if old.latest is None else old.latest
    new = dataclasses.replace(
        old, rows=old.rows.copy(), state=old.state.copy(), ticks=int(stepper.job.ticks), stream=stream, latest=latest
    )
    try:
        with np.errstate(all="ignore"):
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
        times, previous = np.array(durations.count(arrivals)), None
        if not sums.seen and times[0] > 0:  # time starts at the first arrival
            times[0] = 0.0
    else:
        times, previous = _since(arrivals, Column(arrivals.name, sums.latest, arrivals.zoned), sums.ticks)
    services = durations.count(trace.services.take(part))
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


def _since(arrivals: Column, latest: Column, ticks: int) -> tuple[Floats, float]:
    """Return the arrivals and the latest one before them, on a clock that keeps the digits of whole numbers."""
    if arrivals.raw.dtype.kind == "f":
        return Clock(ticks).count(arrivals), Clock(ticks).count(latest).item()
    if arrivals.kind == "instant":
        return Clock(ticks, origin=latest.values[0], zoned=arrivals.zoned).count(arrivals), 0.0
    return Clock(ticks, Fraction(latest.raw.item()) * latest.tick).count(arrivals), 0.0
