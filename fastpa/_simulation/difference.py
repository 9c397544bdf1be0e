"""Finite differences of a model in one parameter."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastpa._distributions.streams import Feed
from fastpa._engines import registry
from fastpa._engines.request import Progress, Request
from fastpa._measures.names import Measure
from fastpa._methods import steps
from fastpa._methods.epa import CHORD
from fastpa._methods.finite_difference import ENOUGH_JUMPS
from fastpa._models.base import Model
from fastpa._models.birth_death import BirthDeath
from fastpa._models.kinds import checked_model
from fastpa._models.queue import Queue
from fastpa._paths.solve import solve
from fastpa._paths.what_if.error_bound import ErrorBound
from fastpa._stats import jackknife
from fastpa._stats.results import Gradient, ReliabilityWarning, Result
from fastpa._util import validation
from fastpa._util.validation import Ties
from fastpa._util.workers import Workers


@dataclass(frozen=True, repr=False)
class Difference:
    """Each measure's finite difference, as a `Gradient`: `difference["wait"]`.

    Attributes
    ----------
    low, high
        The two values of the `parameter`.
    at_low, at_high
        The runs there, with their own estimates and IPA gradients.
    """

    parameter: str
    low: float
    high: float
    at_low: Result
    at_high: Result
    _slopes: dict[Measure, Gradient]
    _doubts: tuple[str, ...]

    __iter__ = None

    @property
    def measures(self) -> tuple[Measure, ...]:
        return tuple(self._slopes)

    @property
    def warnings(self) -> tuple[str, ...]:
        sides = (self.low, self.at_low), (self.high, self.at_high)
        own = (
            f"at {self.parameter} = {value:.10g}, {text}"
            for value, run in sides
            for text in run.warnings
            if text not in run._gradient_reasons
        )
        return (*own, *self._doubts)

    def __getitem__(self, measure: Measure) -> Gradient:
        return self._slopes[self.at_low._key(measure)]

    def __repr__(self) -> str:
        method = next((slope.method for slope in self._slopes.values()), "two runs")
        title = f"Difference in {self.parameter} from {self.low:.10g} to {self.high:.10g}, by {method}"
        rows = (
            f"  {measure}: {slope.value:.6g} ± {slope.standard_error:.2g}" for measure, slope in self._slopes.items()
        )
        return "\n".join([title, *rows, *(f"Warning: {text}" for text in self.warnings)])


def finite_difference(
    model: Model,
    parameter: str,
    step: float,
    *,
    central: bool = True,
    common: bool = True,
    customers: int = 10**6,
    replications: int = 1,
    warmup: int | None = None,
    measures: Iterable[Measure] = (),
    ties: Ties = "join",
    rng: Any = None,
    workers: Any = None,
    progress: Progress | None = None,
) -> Difference:
    """Estimate the slope of each measure between two values of a parameter, from a run at each.

    It works for every measure, also those with no IPA derivative. The interval covers the slope of the
    chord, which differs from the derivative by a term in `step` squared, or in `step` unless `central`.
    The other options are those of `simulate`, but for `method`.

    Parameters
    ----------
    central
        Whether the runs are at the parameter minus and plus the step, or at the parameter and plus the step.
    common
        Whether the runs share their random numbers. Independent ones have a far larger standard error.
    """
    size, model = (customers, replications, warmup), checked_model(model)
    request = Request.of(size, measures, ties, Workers.of(workers), progress)
    method = "load_dependent" if isinstance(model, BirthDeath) else "ipa"
    request = replace(request, method=method, parameters=tuple(dict.fromkeys([*model.parameters, parameter])))
    central, common = validation.flag("central", central), validation.flag("common", common)
    value, step = model._value(parameter), steps.checked(model, parameter, step)
    ends = sorted([value - step if central else value, value + step])
    models = [model.replace({parameter: end}) for end in ends]
    generator = validation.generator(rng)
    keys = [validation.stream_key(generator)] * 2 if common else [validation.stream_key(generator) for _ in ends]
    (low, low_jumps), (high, high_jumps) = (
        registry.once(models[k], request.within(k * request.work, (1 - k) * request.work), keys[k]) for k in range(2)
    )
    method = "common random numbers" if common else "independent runs"
    slopes, width = {}, ends[1] - ends[0]
    for measure in (measure for measure in low.measures if measure in high):
        change = jackknife.left_out(high[measure]) - jackknife.left_out(low[measure])
        slopes[measure] = jackknife.gradient(change / width, method, CHORD)
    jumping = ", ".join(str(measure) for measure in slopes if low._may_jump(measure, parameter))
    if low_jumps is None or high_jumps is None:  # as many as the step's share of the parameter would suggest
        jumps = request.customers * request.replications * width / (abs(value) or 1.0)
    else:
        jumps = float(np.abs(low_jumps - high_jumps).sum())
    doubt = (
        f"the step is too small for {jumping}, which can move in jumps: the runs differ by about {jumps:.0f} of them, "
        f"and a sound interval needs {ENOUGH_JUMPS}; take a larger step or more customers"
    )
    doubts = (doubt,) if common and jumping and jumps < ENOUGH_JUMPS else ()
    difference = Difference(parameter, ends[0], ends[1], low, high, slopes, doubts)
    for text in difference.warnings:
        warnings.warn(text, ReliabilityWarning, stacklevel=2)
    return difference


def error_bound(model: Queue, parameter: str, step: float, *, customers: int = 10**4, rng: Any = None) -> ErrorBound:
    """Zhang and Chan's bound on the mean wait's forward difference in a parameter of the service times.

    It is `Path.error_bound` on the path that `simulate` runs with this `rng` and no warm-up.
    """
    if not isinstance(model, Queue):
        raise TypeError(f"model must be a Queue, got {model!r}")
    n = validation.count("customers", customers)
    value, step = model._value(parameter), steps.checked(model, parameter, step)
    role, _, name = parameter.partition(".")
    if role != "service":
        raise ValueError(f"the bound is for a parameter of the service times, got {parameter!r}")
    key, moved = validation.stream_key(rng), model.replace({parameter: value + step})
    inputs = (model.arrival, 0), (model.service, 1), (moved.service, 1)
    (gaps, _), (services, rates), (after, _) = (
        Feed.of(each, key, slot).with_rates(0, n, name) for each, slot in inputs
    )
    path = solve(interarrivals=gaps, services=services, servers=model.servers)
    return path.error_bound((value + step) - value, service=rates, after=after)
