"""Section 2 of Heidelberger et al.: the terms that IPA misses in a queue's regenerative cycles."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastpa._distributions.streams import InputStream, Variates
from fastpa._measures import Tail
from fastpa._measures.observables import TIMES
from fastpa._methods import steps
from fastpa._models.queue import Queue
from fastpa._paths.path import Path
from fastpa._paths.solve import solve
from fastpa._simulation.options import MOST_CUSTOMERS
from fastpa._simulation.result import with_warnings
from fastpa._stats import jackknife
from fastpa._stats.batching import BATCHES
from fastpa._stats.estimates import Estimate, emit_warnings
from fastpa._stats.table import aligned
from fastpa._studies.checks import critical_value
from fastpa._util import validation
from fastpa._util.arrays import Flags, Floats, Integers, Words
from fastpa._util.repeatable import Repeatable
from fastpa._util.types import Seed

_LONGEST_BLOCK = 2**18
_ENOUGH_CHANGES = 500


@dataclass(frozen=True, repr=False)
class RegenerativeTerms(Repeatable):
    """The estimates of `regenerative_terms`. Equations are numbered as in Heidelberger et al.

    A regenerative cycle runs from one arrival to an empty system until the next. It has τ customers, and Y is the sum
    of the measure over them.

    Attributes
    ----------
    value, ipa
        The ratio E[Y] / E[τ] of equation 2.1, and IPA's estimate of its derivative, equation 2.3.
    mean_y, mean_tau
        E[Y] and E[τ].
    p_theta
        The probability that a step changes the order of a cycle's events, divided by the step.
    d_y, d_tau
        The mean change in Y and in τ, given that it does, beyond what IPA sees.
    condition
        The left side of equation 2.8, `d_y * mean_tau - mean_y * d_tau`. IPA is consistent if it is 0.
    missed
        The true derivative less IPA's limit: the second term of equation 2.10.
    warnings
        The text of each `ReliabilityWarning` that the call gave.
    seed, version
        As in `Result`.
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
    warnings: tuple[str, ...] = ()

    @property
    def holds(self) -> bool | None:
        """Whether the condition is 0 to within its sampling error. None if the run warned or shows no such error."""
        if self.warnings or not 0 < self.missed.standard_error < math.inf:
            return None
        return abs(self.missed.value) <= critical_value(self.missed, 1) * self.missed.standard_error

    def __repr__(self) -> str:
        terms = ((name, each) for name, each in vars(self).items() if isinstance(each, Estimate))
        rows = [(f"  {name}", f"{each.value:.5g}", f"± {each.standard_error:.2g}") for name, each in terms]
        verdict = {True: "holds", False: "fails", None: "could not be judged"}[self.holds]
        return with_warnings([f"Condition 2.8 {verdict}{self._seed_note}", *aligned(rows)], self.warnings)


def regenerative_terms(
    model: Queue,
    parameter: str,
    *,
    measure: str | Tail = "system_time",
    step: float | None = None,
    customers: int = 10**6,
    rng: Seed = None,
) -> RegenerativeTerms:
    """Estimate the terms of the regenerative condition under which IPA is consistent for a queue.

    Each cycle is run again from its start with the parameter moved by a small step. The order of its events changes if
    a customer starts or stops waiting or crosses a `Tail`'s threshold, or if the cycle ends at another customer.

    Parameters
    ----------
    model
        A `Queue` whose load is below 1.
    parameter
        The parameter to differentiate in.
    measure
        "wait", "system_time", or a `Tail` of either.
    step
        How far the parameter moves. The default shrinks as the run grows.
    customers, rng
        As for `simulate`.

    Returns
    -------
    RegenerativeTerms
        An estimate of each term, and whether the condition holds.

    References
    ----------
    Heidelberger, Cao, Zazanis and Suri, "Convergence properties of infinitesimal perturbation analysis estimates".

    Examples
    --------
    A cycle of the M/M/1 queue at load 0.5 has 2 customers on average, and IPA misses nothing.

    >>> import fastpa as fp
    >>> queue = fp.Queue(fp.Exponential(rate=1), fp.Exponential(mean=0.5))
    >>> terms = fp.regenerative_terms(queue, "service.mean", rng=1)
    >>> terms.holds, round(terms.mean_tau.value, 1), round(terms.value.value, 1)
    (True, 2.0, 1.0)
    """
    if not isinstance(model, Queue):
        raise TypeError(f"model must be a Queue, got {model!r}; check_ipa takes any model")
    if not isinstance(measure, Tail) and not (isinstance(measure, str) and measure in TIMES):
        raise ValueError(f"measure must be 'wait', 'system_time' or a Tail, got {measure!r}")
    if not model.load < 1:
        raise ValueError(f"the load is {model.load:.6g}, and the queue regenerates only below 1")
    n = validation.count("customers", customers, BATCHES, MOST_CUSTOMERS)
    value = model._value(parameter)
    seed = validation.seed(rng)
    key = validation.stream_key(seed)
    if step is None:
        step = steps.natural_scale(model, parameter) * (1 - model.load) * min(n**-0.4, 0.05)
    step = steps.checked(model, parameter, step)
    perturbed = model.replace({parameter: value + step})

    blocks_per_batch = math.ceil(n / BATCHES / _LONGEST_BLOCK)
    blocks = BATCHES * blocks_per_batch
    batches = np.zeros((BATCHES, len(_CycleSums._fields)))
    for block in range(blocks):  # each is a replication of its own, which starts empty
        runs = [_solve_block(each, parameter, key, block, n // blocks) for each in (model, perturbed)]
        batches[block // blocks_per_batch] += _cycle_sums(runs[0], runs[1].path, measure, step)

    cycles, y, tau, ipa_y, changed, jump_y, jump_tau = jackknife.leave_out(batches).T  # as in _CycleSums
    if not cycles[0]:
        raise ValueError("the queue was never empty twice; use more customers, or check_ipa")
    warnings = []
    if changed[0] < _ENOUGH_CHANGES:
        shortfall = f"the step changed {changed[0]:.0f} cycles, and sound intervals need {_ENOUGH_CHANGES}"
        warnings.append(f"{shortfall}; use more customers or a larger step, or check_ipa")
    emit_warnings(warnings)
    with np.errstate(all="ignore"):
        imbalance = jump_y * tau - y * jump_tau
        terms = {
            "value": y / tau,
            "ipa": ipa_y / tau,
            "mean_y": y / cycles,
            "mean_tau": tau / cycles,
            "p_theta": changed / cycles / step,
            "d_y": jump_y / changed,
            "d_tau": jump_tau / changed,
            "condition": imbalance / changed / cycles,
            "missed": imbalance / tau**2 / step,
        }
    estimates: dict[str, Any] = {name: jackknife.estimate(column) for name, column in terms.items()}
    return RegenerativeTerms(**estimates, warnings=tuple(warnings))._with_seed(seed, printed=rng is None)


class _Block(NamedTuple):
    """A sample path, and its inputs with their derivatives in the parameter."""

    path: Path
    interarrivals: Variates
    services: Variates


class _CycleSums(NamedTuple):
    """Sums over the cycles of a block."""

    cycles: int
    y: float
    tau: int
    ipa_y: float  # IPA's derivative of Y
    changed: int  # the cycles in which the step changes the order of events
    jump_y: float  # the change in their Y, less IPA's prediction of it
    jump_tau: int  # the change in their τ


def _solve_block(model: Queue, parameter: str, key: Words, replication: int, n: int) -> _Block:
    inputs = {
        role: InputStream.of(distribution, key, slot).with_derivatives(
            replication, n, parameter.removeprefix(f"{role}.")
        )
        for slot, (role, distribution) in enumerate(model._inputs.items())
    }
    path = solve(interarrivals=inputs["arrival"].values, services=inputs["service"].values, servers=model.servers)
    return _Block(path, inputs["arrival"], inputs["service"])


def _cycle_sums(nominal: _Block, perturbed: Path, measure: str | Tail, step: float) -> _CycleSums:
    """Sum over the cycles that start where both paths are empty. That choice is independent of what follows."""
    path = nominal.path
    values, perturbed_values = _observations(path, measure), _observations(perturbed, measure)
    reordered = (path.V > 0) != (perturbed.V > 0)
    if isinstance(measure, Tail):
        reordered |= values != perturbed_values

    empty, perturbed_empty = _finds_system_empty(path), _finds_system_empty(perturbed)
    starts = np.flatnonzero(empty & perturbed_empty)[:-1]
    ends, perturbed_ends = _cycle_ends(empty, starts), _cycle_ends(perturbed_empty, starts)
    changed = (ends != perturbed_ends) | (_sum_by_cycle(reordered, starts, ends) > 0)
    y, perturbed_y = _sum_by_cycle(values, starts, ends), _sum_by_cycle(perturbed_values, starts, perturbed_ends)
    predicted_change = step * _ipa_derivative(nominal, measure, starts[changed], ends[changed])
    return _CycleSums(
        cycles=len(starts),
        y=y.sum(),
        tau=(ends - starts).sum(),
        ipa_y=_ipa_derivative(nominal, measure, starts, ends),
        changed=int(changed.sum()),
        jump_y=(perturbed_y - y)[changed].sum() - predicted_change,
        jump_tau=(perturbed_ends - ends).sum(),
    )


def _observations(path: Path, measure: str | Tail) -> Floats:
    """Return each customer's time, or for a `Tail` whether it exceeds the threshold."""
    if isinstance(measure, Tail):
        return np.asarray(getattr(path, measure.measure) > measure.threshold, float)
    return np.asarray(getattr(path, measure))


def _finds_system_empty(path: Path) -> Flags:
    return np.append(True, path.arrival[1:] > np.maximum.accumulate(path.finish)[:-1])


def _cycle_ends(finds_system_empty: Flags, starts: Integers) -> Integers:
    """Return, for each start, the next customer who finds the system empty."""
    regenerations = np.flatnonzero(finds_system_empty)
    return regenerations[np.searchsorted(regenerations, starts, "right")]


def _sum_by_cycle(values: Floats | Flags, starts: Integers, ends: Integers) -> Floats:
    cumulative = np.append(0.0, np.cumsum(values))
    return np.asarray(cumulative[ends] - cumulative[starts])


def _ipa_derivative(block: _Block, measure: str | Tail, starts: Integers, ends: Integers) -> float:
    """Return IPA's derivative of the total Y of some cycles. That of a tail's indicator is 0."""
    if isinstance(measure, Tail):
        return 0.0
    n = len(block.path)
    in_a_cycle = np.cumsum(np.bincount(starts, minlength=n) - np.bincount(ends, minlength=n))
    gradient = block.path.gradient(measure, weights=in_a_cycle)
    through_services = (gradient.service * block.services.derivatives).sum()
    through_arrivals = (gradient.arrival * np.cumsum(block.interarrivals.derivatives)).sum()
    return float(through_services + through_arrivals)
