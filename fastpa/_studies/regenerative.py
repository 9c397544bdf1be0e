"""Section 2 of Heidelberger et al.: what IPA leaves out of a queue's cycles, and whether it cancels."""

import math
import warnings
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fastpa._distributions.streams import InputStream
from fastpa._measures import Tail
from fastpa._measures.observables import TIMES
from fastpa._methods import steps
from fastpa._models.queue import Queue
from fastpa._paths.path import Path
from fastpa._paths.solve import solve
from fastpa._stats import jackknife
from fastpa._stats.batching import BATCHES
from fastpa._stats.estimates import Estimate, ReliabilityWarning
from fastpa._stats.table import aligned
from fastpa._studies.checks import limit
from fastpa._util import validation
from fastpa._util.arrays import Flags, Floats, Words

BLOCK = 2**18
_ENOUGH_CHANGES = 500


@dataclass(frozen=True, repr=False)
class RegenerativeTerms:
    """A cycle runs from one arrival to an empty system until the next. Y sums a measure over its τ customers.

    Attributes
    ----------
    value, ipa
        The ratio E[Y] / E[τ] of equation 2.1, and IPA's estimate of its derivative, equation 2.3.
    mean_y, mean_tau
        E[Y] and E[τ].
    p_theta
        The probability that a step changes a cycle's course, divided by the step.
    d_y, d_tau
        The mean change in Y and in τ, given that it does, beyond what IPA sees.
    condition
        The left side of equation 2.8, `d_y * mean_tau - mean_y * d_tau`. IPA is consistent if it is 0.
    missed
        What IPA's limit lacks: the second term of equation 2.10.
    """

    value: Estimate
    ipa: Estimate
    mean_y: Estimate
    mean_tau: Estimate
    p_theta: Estimate
    d_y: Estimate
    d_tau: Estimate
    condition: Estimate
    missed: Estimate

    @property
    def holds(self) -> bool:
        """Whether the condition is 0 to within its sampling error."""
        return abs(self.missed.value) <= limit(self.missed, 1) * self.missed.standard_error

    def __repr__(self) -> str:
        terms = ((field.name, getattr(self, field.name)) for field in fields(self))
        rows = [(f"  {name}", f"{each.value:.5g}", f"± {each.standard_error:.2g}") for name, each in terms]
        return "\n".join([f"Condition 2.8 {'holds' if self.holds else 'fails'}", *aligned(rows)])


def regenerative_terms(
    model: Queue,
    parameter: str,
    *,
    measure: str | Tail = "system_time",
    step: float | None = None,
    customers: int = 10**6,
    rng: Any = None,
) -> RegenerativeTerms:
    """Estimate the terms by their definitions: each cycle is run again from its start with a small `step`.

    A cycle's course changes if somebody in it starts or stops waiting, or crosses a `Tail`'s threshold, or if it ends
    elsewhere. The default step shrinks as the run grows. The `measure` is "wait", "system_time" or a `Tail`.
    """
    if not isinstance(model, Queue):
        raise TypeError(f"model must be a Queue, got {model!r}; check_ipa takes any model")
    if not isinstance(measure, Tail) and not (isinstance(measure, str) and measure in TIMES):
        raise ValueError(f"measure must be 'wait', 'system_time' or a Tail, got {measure!r}")
    if not model.load < 1:
        raise ValueError(f"the load is {model.load:.6g}, and the queue regenerates only below 1")
    n, value, key = (
        validation.count("customers", customers, BATCHES),
        model._value(parameter),
        validation.stream_key(rng),
    )
    if step is None:
        step = steps.natural_scale(model, parameter) * (1 - model.load) * min(n**-0.4, 0.05)
    step = steps.checked(model, parameter, step)
    moved, blocks = model.replace({parameter: value + step}), math.ceil(n / BATCHES / BLOCK)
    totals = np.zeros((BATCHES, 7))
    for k in range(BATCHES * blocks):
        totals[k // blocks] += _block((model, moved), parameter, measure, (key, k, n // (BATCHES * blocks)), step)

    cycles, y, tau, slope, changes, more_y, more_tau = jackknife.leave_out(totals).T
    if not cycles[0]:
        raise ValueError("the queue was never empty twice; use more customers, or check_ipa")
    if changes[0] < _ENOUGH_CHANGES:
        text = (
            f"the step changed {changes[0]:.0f} cycles, and sound intervals need {_ENOUGH_CHANGES}; use more customers"
        )
        warnings.warn(text, ReliabilityWarning, stacklevel=2)
    with np.errstate(all="ignore"):
        lack = more_y * tau - y * more_tau
        terms = y / tau, slope / tau, y / cycles, tau / cycles, changes / cycles / step, more_y / changes
        rest = more_tau / changes, lack / changes / cycles, lack / tau**2 / step
    return RegenerativeTerms(*map(jackknife.estimate, (*terms, *rest)))


def _block(
    models: tuple[Queue, Queue], parameter: str, measure: str | Tail, part: tuple[Words, int, int], step: float
) -> Floats:
    """The sums over the cycles that start where both paths are empty, which says nothing about what follows."""
    (key, replication, n), paths = part, []
    rates: dict[str, Floats] = {}
    for model in models:
        feeds = {role: InputStream.of(each, key, slot) for slot, (role, each) in enumerate(model._inputs.items())}
        drawn = {
            role: feed.with_derivatives(replication, n, parameter.removeprefix(f"{role}."))
            for role, feed in feeds.items()
        }
        paths.append(solve(interarrivals=drawn["arrival"][0], services=drawn["service"][0], servers=model.servers))
        rates = rates or {role: pair[1] for role, pair in drawn.items()}
    values = [getattr(path, measure.measure if isinstance(measure, Tail) else measure) for path in paths]
    differs = (paths[0].V > 0) != (paths[1].V > 0)
    if isinstance(measure, Tail):
        values = [1.0 * (each > measure.threshold) for each in values]
        differs |= values[0] != values[1]
    empties = [_finds_it_empty(path) for path in paths]
    starts = np.flatnonzero(empties[0] & empties[1])[:-1]
    ends = [(some := np.flatnonzero(empty))[np.searchsorted(some, starts, "right")] for empty in empties]

    def summed(terms: Floats | Flags, until: Any) -> Floats:
        running = np.append(0.0, np.cumsum(terms))
        return np.asarray(running[until] - running[starts])

    def slope(among: Flags) -> float:
        if isinstance(measure, Tail):
            return 0.0
        inside = np.cumsum(np.bincount(starts[among], minlength=n) - np.bincount(ends[0][among], minlength=n))
        found = paths[0].gradient(measure, weights=inside)
        return float((found.service * rates["service"]).sum() + (found.arrival * np.cumsum(rates["arrival"])).sum())

    (y, moved_y), changed = map(summed, values, ends), (ends[0] != ends[1]) | (summed(differs, ends[0]) > 0)
    more_y = (moved_y - y)[changed].sum() - step * slope(changed)
    tau, everywhere = (ends[0] - starts).sum(), np.ones(len(starts), bool)
    return np.array([len(starts), y.sum(), tau, slope(everywhere), changed.sum(), more_y, (ends[1] - ends[0]).sum()])


def _finds_it_empty(path: Path) -> Flags:
    return np.append(True, path.arrival[1:] > np.maximum.accumulate(path.finish)[:-1])
