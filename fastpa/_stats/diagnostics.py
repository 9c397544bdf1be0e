"""When an interval or a gradient should not be trusted, and why."""

import math

import numpy as np

from fastpa._distributions.law import Law
from fastpa._engines.queue.stepper import CUSTOMERS, Run
from fastpa._kernels.queue.block import BOUND, GAP, SERVICE, SPAN, TIES, WAIT
from fastpa._measures import names
from fastpa._measures.names import Measure
from fastpa._models.queue import Queue
from fastpa._stats.batching import BATCHES, Plan
from fastpa._stats.results import Verdict
from fastpa._util.arrays import Floats

# Intervals keep roughly their level from this many independent spells of congestion on.
ENOUGH_SPELLS = 500
# Independent batches pass this correlation between neighbours in about 1 run of 2,000.
_BATCH_CORRELATION = 0.5
# In standard errors. At this bias a 95% interval covers about 88% of the time.
_MOST_UNSEEN = 0.75
UNSTEADY = "there is no steady state, so this is the derivative of this run alone"
HEAVY = "a tail is so heavy that the steady-state value may be infinite"
TIED = "some events tie, so the value may have a kink here; this is its slope with each tie held as it was resolved"
ROUNDED = "some times lose their digits, so what depends on them may be wrong"
CAVEATS = UNSTEADY, HEAVY, TIED, ROUNDED
_SCHEDULED = (
    "the exact derivative of this trace's value, but a customer who just misses a shift waits for the next, "
    "and no derivative shows such jumps"
)


def overflow(model: object) -> ValueError:
    return ValueError(
        f"{model} draws times that are not finite or whose sums overflow; use a lighter tail or a coarser unit"
    )


def model_verdict(model: Queue, measure: Measure, totals: Floats) -> Verdict:
    if not model.load < 1:
        return None, UNSTEADY
    if model.service._law.tail_index <= _moments_needed(model, measure) + 1e-6:
        return None, HEAVY
    # With a continuous distribution, a tie can only be a coincidence of rounding.
    if totals[:, TIES].any() and all(each._law.has_atoms for each in (model.arrival, model.service)):
        return None, TIED
    return True, "a stable first-come, first-served queue with identical servers (Zazanis and Suri; Fu and Hu)"


def trace_verdict(run: Run, totals: Floats) -> Verdict:
    if run.scheduled:
        return None, _SCHEDULED + (f"; {TIED}" if totals[:, TIES].any() else "")
    return (None, TIED) if totals[:, TIES].any() else (True, "the exact derivative of this trace's value")


def can_wait(model: Queue) -> bool:
    return model.servers < math.inf and model.service._law.highest > model.servers * model.arrival._law.lowest


def model_warnings(model: Queue, measures: tuple[Measure, ...], plan: Plan, totals: Floats) -> list[str]:
    if not model.load < 1:
        return [_overloaded(model.load)]
    arrival, service = model.arrival._law, model.service._law
    found = _too_short(totals, can_wait=can_wait(model))
    if plan.replications > 1 and not found:
        found += _still_warming_up(model, plan, totals)
    total = plan.measured * plan.replications
    found += tail_warnings(
        "service times", service, max(_moments_needed(model, each) for each in measures), total, found
    )
    if any(each in names.TIME_AVERAGES for each in measures):
        found += tail_warnings("gaps between arrivals", arrival, 1, total, found)
    return found


def tail_warnings(what: str, law: Law, order: int, draws: int, others: list[str]) -> list[str]:
    """Whether so many draws show enough of a tail for an interval on what needs its moment of this order."""
    if law.tail_index <= 2 * order + 1e-6:
        return [
            f"the {what} have a heavy tail (index about {law.tail_index:.3g}), and a sound interval needs their "
            f"moments up to order {2 * order}; expect slow convergence and intervals that are too narrow"
        ]
    if not others and law.unseen(order, draws) > _MOST_UNSEEN:
        return [
            f"the run is too short for the tail of the {what}: values too rare to occur in it matter more than "
            "the standard error shows; expect estimates that are too low, and use more customers"
        ]
    return []


def trace_warnings(run: Run, totals: Floats) -> list[str]:
    whole = _whole(totals)
    offered = totals[:, run.columns["offered"]].sum() if run.scheduled else run.recursion.servers * float(whole[GAP])
    if whole[BOUND] and whole[SERVICE] >= offered:
        return [_overloaded(whole[SERVICE] / offered if offered else math.inf)]
    found = _too_short(totals, can_wait=bool(whole[WAIT] and whole[BOUND]))
    if not found and drifts((totals[:, WAIT] + totals[:, SERVICE]) / totals[:, CUSTOMERS]):
        found.append(
            "the trace drifts, or is too short for its batches to be independent; the values are exact "
            "for this trace, but the intervals are too narrow"
        )
    return found


def drifts(means: Floats) -> bool:
    """Whether neighbouring batch means are too much alike."""
    centred = means / (np.abs(means).max() or 1.0)
    centred -= centred.mean()
    spread = (centred**2).sum()
    return len(means) >= BATCHES and bool(1e-20 < spread < (centred[1:] * centred[:-1]).sum() / _BATCH_CORRELATION)


def _moments_needed(model: Queue, measure: Measure) -> int:
    """The order of the service time's moment that must be finite for the measure to be."""
    queues = model.servers < math.inf and names.base(measure) in (*names.DEFAULT, "queue_length")
    return names.order(measure) + queues


def _overloaded(load: float) -> str:
    return (
        f"the queue is overloaded (load {load:.4g}, and a steady state needs less than 1); waits depend on the "
        "length of the run, and the intervals mean nothing"
    )


def _whole(totals: Floats) -> Floats:
    return np.asarray(totals[:, : CUSTOMERS + 1].sum(axis=0))


def memory(totals: Floats) -> float:
    """How many arrivals back a waiting customer's local busy period opened, on average."""
    whole = _whole(totals)
    return float(whole[SPAN] / whole[BOUND]) if whole[BOUND] else 1.0


def _too_short(totals: Floats, *, can_wait: bool) -> list[str]:
    whole = _whole(totals)
    if can_wait and not whole[BOUND]:
        return ["the run is too short for a sound interval on the wait, since nobody waited; use more customers"]
    spells = whole[BOUND] / memory(totals) if can_wait else whole[CUSTOMERS]
    if spells >= ENOUGH_SPELLS:
        return []
    several = "s" * (round(spells) != 1)
    what = f"independent spell{several} of congestion" if can_wait else f"customer{several}"
    return [
        f"the run is too short for sound intervals: it holds about {spells:.0f} {what}, and they need "
        f"{ENOUGH_SPELLS}; use at least {math.ceil(ENOUGH_SPELLS / spells)} times as many customers"
    ]


def _still_warming_up(model: Queue, plan: Plan, totals: Floats) -> list[str]:
    """Many replications shrink the interval, but not the bias of starting each one empty."""
    waits = totals[:, WAIT] / totals[:, CUSTOMERS]
    if not waits.any():
        return []
    # In heavy traffic an empty start is forgotten over about four times the memory, and the servers
    # take a few service times to fill. The mean is then short by about a memory's worth of customers.
    span = memory(totals) + model.service.mean / model.arrival.mean
    bias = span / plan.measured * math.exp(-plan.warmup / (4 * span))
    if bias < 0.5 * np.std(waits / waits.mean()) / math.sqrt(len(waits)):
        return []
    return [
        f"the warm-up of {plan.warmup} is too short for the steady state: each replication still shows its "
        f"empty start; use warmup={math.ceil(20 * span)} or more"
    ]
