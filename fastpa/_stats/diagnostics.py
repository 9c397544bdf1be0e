"""Whether a run can support its intervals. Every engine reports `Evidence`, and the same checks judge it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fastpa._distributions.law import Law
from fastpa._distributions.rare_values import rests_on_rare_values
from fastpa._stats import jackknife
from fastpa._stats.batching import BATCHES, SUB_BATCHES
from fastpa._stats.verdicts import Code, Verdict
from fastpa._util.arrays import Flags, Floats, Integers

# Intervals keep roughly their level from this many independent spells of congestion on, or customers if nobody waits.
ENOUGH_SPELLS = 500
_SKEW_OF_ONE_SPELL = 2.7  # fitted to the coverage of the mean wait in M/M/1
_ENOUGH_EXCEEDANCES = 50  # independent ones, of a threshold
# The largest lag-1 correlation of k sub-batches is this over sqrt(k). Independent ones pass the first in about 1 run of
# 30,000. A trace or an event graph may really drift, so it is held to the second: about 1 run of 2,000.
_CORRELATION_IF_STEADY, _CORRELATION_IF_UNKNOWN = 0.35 * math.sqrt(SUB_BATCHES), 0.5 * math.sqrt(BATCHES)

_UNSTEADY = Verdict(Code.UNSTEADY, "there is no steady state, so this is the derivative of this run alone")
_HEAVY_TAIL = Verdict(Code.HEAVY_TAIL, "a tail is so heavy that the steady-state value may be infinite")
_TIES = Verdict(
    Code.TIES,
    "some events tie, so the value may have a kink here; this is its slope with each tie held as it was resolved",
)


class Series(NamedTuple):
    """A ratio's two sums, by replication and sub-batch."""

    name: str
    numerators: Floats
    denominators: Floats
    must_occur: bool  # in many sub-batches
    must_be_steady: bool


class Memory(NamedTuple):
    """How long a queue remembers its past, as its run measured it."""

    customers: float  # the mean number of arrivals since a waiting customer's busy period began
    # The rest is for judging the warm-up of several replications.
    to_fill: float = 0.0  # the arrivals in a mean service time
    waits: Floats = np.zeros(0)  # the mean wait in each batch


class Input(NamedTuple):
    description: str  # such as "service times"
    law: Law


@dataclass(slots=True)  # never changed, but a frozen one is slow to create
class Evidence:
    """What a model's structure and one run of it say about that run. An engine leaves out what it cannot know."""

    customers: int
    replications: int
    warmup: int
    inputs: Mapping[str, Input] = field(default_factory=dict)
    is_trace: bool = False  # whose values are exact, and which cannot be run for longer
    may_drift: bool = False  # since nothing says that the process is stationary
    overload: str | None = None  # the warning, if a load is known to be 1 or more
    backlog: float = 0.0  # the customers in unlimited lines at the end of a replication
    spells: float | None = None  # the number of independent spells of congestion
    memory: Memory | None = None
    series: Iterable[Series] = ()
    longest_clock: float = 0.0  # the largest clock reading that times were added to
    tie_count: int = 0
    ties_matter: bool = False  # or else they are coincidences of rounding

    @property
    def total(self) -> int:
        return self.customers * self.replications

    def remedy(self, how_many: str = "more") -> str:
        """Say what to do about a run that is too short."""
        if self.is_trace:
            return "the values are exact for this trace, but rely on the intervals only with a longer one"
        return f"use {how_many} customers"


class Differences(NamedTuple):
    """All that differs among the evidence of several single runs of one job, by run."""

    spells: Floats
    series: Iterable[Series]
    tie_counts: Floats


class Diagnosis:
    """The warnings that a run deserves, and the doubts that it casts on any derivative.

    `moment_orders` has, for each input, the order of the highest moment that some measure depends on.
    """

    def __init__(self, evidence: Evidence, moment_orders: Mapping[str, int]) -> None:
        self.evidence = evidence
        self._unsteady = evidence.overload or _backlog(evidence)
        self._rounding = _rounding(evidence)
        # Whether a longer run could lift a warning.
        self.is_too_short = bool(self._unsteady) and not evidence.overload
        if self._unsteady:
            self.warnings = [self._unsteady]
        else:
            self.warnings = _too_few_spells(evidence) or _series_warnings(evidence) or _short_warmup(evidence)
            self.is_too_short = bool(self.warnings)
            for role, order in moment_orders.items():
                self._check_tail(evidence.inputs[role], order)
        if self._rounding:
            self.warnings.append(self._rounding.reason)

    def _check_tail(self, given: Input, order: int) -> None:
        """Warn if the draws show too little of an input's tail for what depends on its moment of this order."""
        if given.law.tail_index <= 2 * order + 1e-6:
            self.warnings.append(
                f"the {given.description} have a heavy tail (index about {given.law.tail_index:.3g}), and a sound "
                f"interval needs their moments up to order {2 * order}; expect slow convergence and intervals that are "
                "too narrow, so compare runs of very different lengths, or give the distribution an upper bound"
            )
        elif not self.warnings and rests_on_rare_values(given.law, order, self.evidence.total):
            self.is_too_short = True
            self.warnings.append(
                f"the run is too short for the tail of the {given.description}: the estimates rest on values that "
                "occur in it seldom or never, so they are usually too low and their intervals too narrow; use more "
                "customers"
            )

    def doubt(self, moment_orders: Mapping[str, int]) -> Verdict | None:
        """Return the doubt about the derivatives of a measure that depends on these moments, whatever their method."""
        evidence = self.evidence
        if self._rounding:
            return self._rounding
        if self._unsteady and not evidence.is_trace:
            return _UNSTEADY
        for role, order in moment_orders.items():
            if evidence.inputs[role].law.tail_index <= order + 1e-6:
                return _HEAVY_TAIL
        return _TIES if evidence.tie_count and evidence.ties_matter else None

    @property
    def skew(self) -> float:
        """The `skew` of a mean for `jackknife.estimate`. It falls as the root of the spells of congestion."""
        spells = self.evidence.spells
        return _SKEW_OF_ONE_SPELL / math.sqrt(spells) if spells and not self._unsteady else 0.0

    def check_exceedances(self, shares: Mapping[str, Floats]) -> None:
        """Warn of thresholds that few customers passed. `shares` has each measure's jackknife column of that share."""
        rare = [name for name, share in shares.items() if self._exceedances(share) < _ENOUGH_EXCEEDANCES]
        self.is_too_short |= bool(rare)
        if rare and not self.warnings:
            self.warnings.append(
                f"too few customers lie beyond the threshold of {', '.join(rare)}, or below it, for a sound "
                "interval or gradient; "
                f"{self.evidence.remedy()}"
            )

    def _exceedances(self, column: Floats) -> float:
        """Customers pass a threshold in clusters, whose size is the queue's memory or else shows in the variance."""
        share, total, memory = column.item(0), self.evidence.total, self.evidence.memory
        if share >= 1:
            return math.inf
        if memory is not None:
            cluster = memory.customers
        else:
            cluster = max(jackknife.error(column) ** 2 * total / (share * (1 - share)), 1.0) if share > 0 else 1.0
        return min(share / cluster, 1 - share) * total


def findings(first: Evidence, runs: Differences) -> tuple[Integers, Floats]:
    """Return a number for each run that says which checks it fails, and its `Diagnosis.skew`.

    Runs with one number have the same doubts about their means, and their warnings differ at most in a figure.
    """
    spells = np.full(len(runs.spells), math.inf) if first.spells is None else runs.spells
    failed = [(runs.tie_counts > 0) & first.ties_matter, spells == 0, np.minimum(spells, first.total) < ENOUGH_SPELLS]
    if not failed[-1].all():
        failed += (flaw & ~failed[2] for series in runs.series for flaw in _flaws(series, first)[:2])
    numbers = sum((each.astype(np.int64) << k for k, each in enumerate(failed)), np.zeros(len(spells), np.int64))
    is_skewed = (spells > 0) & (not (first.overload or _backlog(first)))
    return numbers, np.where(is_skewed, _SKEW_OF_ONE_SPELL / np.sqrt(spells), 0.0)


def _backlog(evidence: Evidence) -> str | None:
    """In a steady state the backlog stays put, and at a load of exactly 1 it grows as the root of the run's length."""
    if evidence.backlog <= 10 + 3 * math.sqrt(evidence.warmup + evidence.customers):
        return None
    return (
        f"the system is overloaded, or nearly so: {evidence.backlog:,.0f} customers were waiting at the end of the "
        "run; sojourn times depend on the run's length, and their intervals mean nothing; lower the load, "
        "or use far more customers if it is below 1"
    )


def _rounding(evidence: Evidence) -> Verdict | None:
    """A time is rounded as it is added to the clock. Where it has a density, those errors nearly cancel."""
    for description, law in evidence.inputs.values() if evidence.longest_clock else ():
        if 0 < law.mean * (1e-5 if law.has_atoms else 1e-3) < math.ulp(evidence.longest_clock):
            return Verdict(
                Code.ROUNDING,
                f"the {description} lose their digits, so what depends on them may be wrong: they are about "
                f"{law.mean:.3g}, on a clock that runs to {evidence.longest_clock:.3g}; bring the model's longest and "
                "shortest times closer together",
            )
    return None


def _too_few_spells(evidence: Evidence) -> list[str]:
    if evidence.spells == 0:
        return ["the run is too short for a sound interval on the wait, since nobody waited; use more customers"]
    if evidence.spells is not None and evidence.spells <= evidence.total:
        count = evidence.spells
        what = "independent spell of congestion" if round(count) == 1 else "independent spells of congestion"
    else:
        count = evidence.total
        what = "customer" if count == 1 else "customers"
    if count >= ENOUGH_SPELLS:
        return []
    return [
        f"the run is too short for sound intervals: it holds about {count:.0f} {what}, and they need "
        f"{ENOUGH_SPELLS}; {evidence.remedy(f'at least {math.ceil(ENOUGH_SPELLS / count)} times as many')}"
    ]


def _series_warnings(evidence: Evidence) -> list[str]:
    """Look in the sub-batches for rare events, for correlation, and for the initial transient."""
    if evidence.memory is None and any(series.numerators.shape[1] < 4 for series in evidence.series):
        return ["the run is too short for sound intervals; use more customers, at least 4 a replication"]
    flaws = [(series.name, _flaws(series, evidence)) for series in evidence.series]
    rare, correlated, transient = ([name for name, found in flaws if found[k]] for k in range(3))

    warnings = []
    if correlated and evidence.is_trace:
        warnings.append(
            f"the trace drifts, or is too short for its batches to be independent: {_listed(correlated)} stayed high "
            "or low for long; the values are exact, but the intervals are too narrow; for those, replay a "
            "steadier period"
        )
    elif correlated:
        warnings.append(
            f"the run drifts, or is too short for sound intervals: {_listed(correlated)} stayed high or low for long; "
            "use more customers"
        )
    if transient:
        warnings.append(
            f"the warm-up of {evidence.warmup} is too short for the steady state: each replication's initial state "
            f"still shows in {_listed(transient)}; use a longer one"
        )
    if rare:
        warnings.append(
            f"the run seldom or never saw {_listed(rare)}: in most sub-batches there was none, so the intervals are "
            "too narrow for whatever depends on that; use more customers"
        )
    return warnings


def _flaws(series: Series, evidence: Evidence) -> tuple[Flags, Flags, bool]:
    """Return whether a series is rare, is correlated, and shows the initial transient. It may have an axis of runs."""
    _, numerators, denominators, must_occur, must_be_steady = series
    (replications, length), axes = numerators.shape[-2:], (-2, -1)
    size, weight = replications * length, denominators.sum(axes, keepdims=True)
    is_seen, is_common = weight[..., 0, 0] > 0, (numerators != 0).sum(axes) >= SUB_BATCHES // 4
    is_rare = is_seen & ~is_common & must_occur
    if is_rare.any():
        is_rare &= not evidence.inputs or any(not law.is_constant for _, law in evidence.inputs.values())
    is_judged = is_seen & is_common & must_be_steady
    if not is_judged.any():
        return is_rare, is_judged, False
    # Each sub-batch's contribution to the ratio's relative error.
    residuals = numerators / numerators.sum(axes, keepdims=True) - denominators / weight
    is_judged &= np.abs(residuals).max(axes) * size >= 1e-9
    is_correlated = is_judged & (replications < SUB_BATCHES // 4)
    if is_correlated.any():
        limit = _CORRELATION_IF_UNKNOWN if evidence.may_drift else _CORRELATION_IF_STEADY
        correlation = (residuals[..., 1:] * residuals[..., :-1]).mean(axes) / (residuals**2).mean(axes)
        is_correlated &= correlation > limit / math.sqrt(size)
    is_transient = replications >= 8 and bool(is_judged & ~is_correlated) and _shows_initial_transient(residuals)
    return is_rare, is_correlated, is_transient


def _shows_initial_transient(residuals: Floats) -> bool:
    """Whether the first sub-batches clearly differ from the rest, by more than half the estimate's standard error."""
    excess, root = residuals[:, 0] - residuals[:, 1:].mean(axis=1), math.sqrt(len(residuals))
    is_clear = abs(excess.mean()) * root > (4 + 40 / len(residuals)) * excess.std(ddof=1)
    return bool(is_clear and abs(excess.sum()) > 0.5 * residuals.sum(axis=1).std(ddof=1) * root)


def _short_warmup(evidence: Evidence) -> list[str]:
    """More replications shrink the interval, but not the bias of starting each one empty."""
    memory = evidence.memory
    if memory is None or evidence.replications == 1 or not memory.waits.any():
        return []
    # In heavy traffic an empty start is forgotten over about four times the memory, and the servers take a few service
    # times to fill. The mean is then short by about a memory's worth of customers.
    span = memory.customers + memory.to_fill
    bias = span / evidence.customers * math.exp(-evidence.warmup / (4 * span))
    if bias < 0.5 * np.std(memory.waits / memory.waits.mean()) / math.sqrt(len(memory.waits)):
        return []
    return [
        f"the warm-up of {evidence.warmup} is too short for the steady state: each replication still shows its "
        f"empty start; use warmup={math.ceil(20 * span)} or more"
    ]


def rare_derivatives(given: Input, name: str, draws: int, order: int) -> Verdict | None:
    """Return the doubt, if the draws show too little of the derivative of an input's moment in its parameter `name`."""
    if not rests_on_rare_values(given.law, order, draws, given.law.slopes[name]):
        return None
    return Verdict(
        Code.RARE_VALUES,
        f"the derivative in {name} of the {given.description} rests on values that occur in the run seldom or never, "
        "so its interval is too narrow; use more customers, or leave that parameter out",
    )


def _listed(names: list[str]) -> str:
    shown = ", ".join(names[:3])
    return shown if len(names) <= 3 else f"{shown} and {len(names) - 3} more"
