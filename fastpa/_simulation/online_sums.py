"""The sums of a trace that comes in parts, in a bounded number of rows."""

import dataclasses
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from fastpa._engines.queue import engine
from fastpa._engines.queue.stepper import CUSTOMERS, Run, Stepper
from fastpa._kernels.queue.block import TIES
from fastpa._paths.recursion import State
from fastpa._paths.trace import Block, Trace, UnfitBlockError
from fastpa._util.arrays import Floats, frozen
from fastpa._util.clock import Clock
from fastpa._util.columns import Column

ROWS = 2**11  # of sums, at most. When they are all full, every two become one.


@dataclasses.dataclass(eq=False)
class Intake:
    """`stream` says whether arrivals come as gaps, of what kind, and whether with a time zone."""

    rows: Floats
    state: State
    size: int = 1  # the customers in a full row
    seen: int = 0
    early_ties: float = 0.0
    ticks: int = 1
    stream: tuple[bool, str, bool] | None = None
    latest: Any = None  # the last arrival, as an array of one


def fed(old: Intake, trace: Trace, warmup: int, run: Callable[[int, int], Run]) -> Intake:
    """A copy that has taken in a trace too. `run` takes the ticks in a second and the largest block."""
    if not len(trace):
        return old
    arrivals = trace.arrivals
    stream = trace.has_gaps, arrivals.kind, arrivals.zoned
    if old.stream not in (None, stream):
        raise TypeError(f"{arrivals.name} is not of the kind that was added before; give all arrivals in one way")
    new = dataclasses.replace(old, rows=old.rows.copy(), state=old.state.copy(), stream=stream)
    new.ticks, new.latest = (
        old.ticks if old.seen else trace.ticks,
        arrivals.values[:1] if old.latest is None else old.latest,
    )
    stepper = Stepper(run(new.ticks, min(len(trace), engine.PIECE)))
    try:
        with np.errstate(all="ignore"):
            while (start := new.seen - old.seen) < len(trace):
                _advance(trace, start, stepper, warmup, new)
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
    return new


def _advance(trace: Trace, start: int, stepper: Stepper, warmup: int, intake: Intake) -> None:
    """Run as many customers as go into the warm-up, or into the row that is being filled."""
    measured = intake.seen - warmup
    if measured == ROWS * intake.size:
        intake.rows, intake.size = intake.rows[::2] + intake.rows[1::2], 2 * intake.size
    room = -measured if measured < 0 else intake.size - measured % intake.size
    part, row = slice(start, start + min(room, engine.PIECE)), np.zeros(intake.rows.shape[1])
    arrivals, durations = trace.arrivals.take(part), Clock(intake.ticks)
    if not np.isfinite(arrivals.values).all() or not np.isfinite(trace.services.values[part]).all():
        raise UnfitBlockError
    if trace.has_gaps:
        times, previous = np.array(durations.count(arrivals)), None
        times[0] *= bool(intake.seen) or times[0] < 0  # time starts at the first arrival
    else:
        times, previous = _since(arrivals, Column(arrivals.name, intake.latest, arrivals.zoned), intake.ticks)
    services = durations.count(trace.services.take(part))
    block = Block(
        frozen(np.require(times, requirements=["C", "A"])),
        previous,
        frozen(np.require(services, requirements=["C", "A"])),
    )
    stepper.advance(block, intake.state, row, measured=measured >= 0)
    intake.seen, intake.latest = intake.seen + int(row[CUSTOMERS]), arrivals.values[-1:].copy()
    if measured < 0:
        intake.early_ties += row[TIES]
    elif measured % intake.size:
        intake.rows[-1] += row
    else:
        intake.rows = np.vstack([intake.rows, row])


def _since(arrivals: Column, latest: Column, ticks: int) -> tuple[Floats, float]:
    """The arrivals and the latest before them, on a clock that keeps the digits of whole numbers."""
    if arrivals.raw.dtype.kind == "f":
        return Clock(ticks).count(arrivals), Clock(ticks).count(latest).item()
    if arrivals.kind == "instant":
        return Clock(ticks, origin=latest.values[0], zoned=arrivals.zoned).count(arrivals), 0.0
    return Clock(ticks, Fraction(latest.raw.item()) * latest.tick).count(arrivals), 0.0
