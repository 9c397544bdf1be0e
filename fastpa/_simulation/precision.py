"""Run a model until its confidence intervals are as narrow as asked.

Each run is an ordinary one on the same seed, and forecasts the length of the next. Only the last is reported. So the
rule serves every model and method.

A rare tail of one server is left to importance sampling. Its work is far from what the other measures need, so it has
a ladder of runs to itself.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from fastpa._driver.run import Run
from fastpa._engines.base import Engine
from fastpa._engines.request import Execution, Request, default_warmup
from fastpa._methods import pathwise, steps
from fastpa._methods.controls import Estimation
from fastpa._methods.importance_sampling.method import IMPORTANCE_SAMPLING
from fastpa._stats.diagnostics import ENOUGH_SPELLS
from fastpa._stats.estimates import Estimate
from fastpa._stats.verdicts import Code

# Numbers of customers, in all replications together. The last two hold only if the user gave no cap.
_PILOT = 2**15
_LONGEST_IN_DOUBT = 10**8  # of a run that is made only because the one before was too short for sound intervals
_LONGEST = 10**12

_MARGIN = 1.3  # on a forecast, which rests on a standard error that is itself uncertain
_LEAST_GROWTH, _GROWTH_IN_DOUBT = 1.5, 4
_REHEARSAL = 16  # a run that is very much longer than the last is forecast anew from one this many times shorter
_MEMORIES_OF_WARMUP = 20


class Target(NamedTuple):
    """The share of its value that each 95% half-width may reach, and what the user fixed for each replication."""

    precision: float
    most_customers: int | None
    warmup: int | None


class Widest(NamedTuple):
    share: float  # the half-width over what it is judged against
    name: str


class _Progress:
    """Adds up the work of successive estimates. One may make several runs, so only its reports show how much."""

    def __init__(self, execution: Execution) -> None:
        self.execution, self.done = execution, 0

    def next(self) -> Execution:
        """Return the execution of the next estimate."""
        if self.execution.progress is None:
            return self.execution
        return replace(self.execution, progress=self._report).within(self.done, 0)

    def _report(self, done: int, total: int) -> None:
        self.done = done
        self.execution.report(done, total)


def reach(
    target: Target, engine: Engine, request: Request, execution: Execution, estimate: Estimation
) -> tuple[Run, Request]:
    """Return the last runs as one, and the request with the length and the warm-up of the run on the model's path."""
    rare = [measure for measure in request.measures if IMPORTANCE_SAMPLING.takes(engine, request, measure)]
    others = tuple(measure for measure in request.measures if measure not in rare)
    progress = _Progress(execution)
    run, last = _climb(target, engine, replace(request, measures=others), progress, estimate)
    runs = [run]
    for tail in rare:
        own = replace(request, measures=(tail,), method=IMPORTANCE_SAMPLING.name, controls=False)
        runs.append(_climb(target._replace(warmup=0), engine, own, progress, _by_tilting)[0])
    joined = pathwise.joined(runs, request.measures)
    return replace(joined, is_controlled=run.is_controlled), replace(last, measures=request.measures)


def _by_tilting(engine: Engine, request: Request, execution: Execution) -> Run:
    return IMPORTANCE_SAMPLING.run(engine, request, execution, None)


def _climb(
    target: Target, engine: Engine, request: Request, progress: _Progress, estimate: Estimation
) -> tuple[Run, Request]:
    """Return the last run of a ladder, and the request with the length and the warm-up that it had."""
    rate = engine.spells_per_customer()
    memory, replications = 1 / rate if rate else 0.0, request.replications
    sound = 2 * ENOUGH_SPELLS * memory  # as many customers as the model alone shows that sound intervals need
    wanted = max(_PILOT, sound if sound < _LONGEST else _LONGEST_IN_DOUBT) / replications
    longest_in_doubt = max(_LONGEST_IN_DOUBT, _GROWTH_IN_DOUBT * sound if sound < _LONGEST else 0)
    while True:
        customers = min(max(math.ceil(wanted), 4), target.most_customers or _LONGEST)
        suitable = max(default_warmup(customers), min(math.ceil(_MEMORIES_OF_WARMUP * memory), 10 * customers))
        request = replace(request, customers=customers, warmup=suitable if target.warmup is None else target.warmup)
        run = estimate(engine, request, progress.next())

        widest, in_doubt = _widest(engine, run), _is_too_short(run)
        is_met, needed = widest.share <= target.precision, customers * (widest.share / target.precision) ** 2
        if engine.overload or any(doubt and doubt.code is Code.HEAVY_TAIL for doubt in run.doubts.values()):
            return _falling_short(run, target, "no run can reach it without a steady state with finite means"), request
        if is_met and not in_doubt:
            return run, request
        if customers == target.most_customers:
            state = "the intervals are not yet sound" if is_met else _shortfall(widest, needed)
            return _falling_short(run, target, f"at the cap of {customers:,} customers, {state}"), request

        wanted = _GROWTH_IN_DOUBT * customers if in_doubt else _next_length(customers, needed)
        if request.controls and not run.is_controlled:  # a longer run may have them, and then needs far less
            wanted = min(wanted, _REHEARSAL * customers)
        if target.most_customers is None:
            is_hopeless = max(needed * replications, request.total, sound) >= _LONGEST
            if in_doubt and request.total >= longest_in_doubt and (is_met or is_hopeless):
                state = f"after {customers:,} customers the intervals are not yet sound"
            elif not in_doubt and is_hopeless:
                state = _shortfall(widest, needed)
            else:
                continue
            return _falling_short(run, target, f"{state}; to go on, give a cap with customers="), request
        wanted = min(wanted, target.most_customers)


def _next_length(customers: int, needed: float) -> float:
    if needed > _REHEARSAL**2 * customers:
        return min(needed / _REHEARSAL, _REHEARSAL**3 * customers)
    return max(_MARGIN * needed, _LEAST_GROWTH * customers)


def _widest(engine: Engine, run: Run) -> Widest:
    """A gradient near zero is judged against the measure over the parameter."""
    found = [Widest(0.0, "")]
    for measure, estimate in run.estimates.items():
        found.append(Widest(_share(estimate, 0.0), str(measure)))
        for name, (_, gradient) in run.gradients[measure].items():
            if gradient is not None:
                size = max(abs(engine.model._value(name)), steps.natural_scale(engine.model, name))
                share = _share(gradient, abs(estimate.value) / size)
                found.append(Widest(share, f"the derivative of {measure} in {name}"))
    return max(found)


def _share(estimate: Estimate, least_size: float) -> float:
    if estimate.standard_error == 0:
        return 0.0
    low, high = estimate.confidence_interval()
    size = max(abs(estimate.value), least_size)
    return (high - low) / 2 / size if size > 0 and high >= low else math.inf


def _is_too_short(run: Run) -> bool:
    verdicts = (judged.verdict for row in run.gradients.values() for judged in row.values())
    return run.is_too_short or any(each.code in (Code.FEW_JUMPS, Code.RARE_VALUES) for each in verdicts)


def _shortfall(widest: Widest, needed: float) -> str:
    if needed == math.inf:
        return f"{widest.name} cannot yet be told from 0"
    width = f"the half-width of {widest.name} is {100 * widest.share:.3g}%"
    return f"{width}, and it would take about {needed:.2g} customers"


def _falling_short(run: Run, target: Target, why: str) -> Run:
    return replace(
        run, warnings=[*run.warnings, f"the precision of {100 * target.precision:.3g}% was not reached: {why}"]
    )
