"""Estimate a request by the method that it names, or by those that "auto" chooses for each derivative."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace

from fastpa._driver.run import Estimator, JudgedGradient, Run, verdicts_of
from fastpa._engines.base import Engine, Job
from fastpa._engines.request import Execution, Request
from fastpa._measures.base import Statistic
from fastpa._methods import controls, pathwise, registry
from fastpa._methods.base import Method, PathwiseMethod, RerunMethod, UnsuitedError
from fastpa._methods.finite_difference import paired
from fastpa._methods.importance_sampling.method import IMPORTANCE_SAMPLING
from fastpa._stats import jackknife
from fastpa._stats.diagnostics import rare_derivatives
from fastpa._stats.verdicts import Code, Verdict
from fastpa._util.instances import changed

_CONFIRMED = Verdict(
    Code.CONSISTENT, "a finite difference on the same random numbers agrees, to well within the standard error"
)


def estimate(engine: Engine, request: Request, execution: Execution) -> Run:
    if request.controls:
        return with_rare_values(engine, request, controls.estimate(engine, request, execution, estimate))
    if not request.parameters and request.method != IMPORTANCE_SAMPLING.name:  # which changes values too
        return pathwise.run(engine, request, execution)
    return with_rare_values(engine, request, _by_method(engine, request, execution))


def sole_run(engine: Engine, request: Request) -> tuple[Job, list[Estimator]] | None:
    """Return the engine's own run, if it is known beforehand that `estimate` would make no other."""
    if request.method == IMPORTANCE_SAMPLING.name:
        return None
    methods = _sharing(engine, request) if request.parameters else []
    is_auto, runs = request.method == "auto", engine.runs_needed(request.measures)
    if request.controls or len(runs) > 1 or (request.parameters and not is_auto and not _is_pathwise(engine, request)):
        return None
    job, estimators = pathwise.prepare(engine, changed(request, may_decline=is_auto or request.may_decline), methods)
    # A run that has no doubt of its own cannot unsettle the final verdicts on a plain mean.
    is_settled = job.can_repeat and all(
        each.is_plain_mean and all(v.is_final for v in each.verdicts.values()) for each in estimators
    )
    if is_auto and not is_settled and any(isinstance(each, RerunMethod) for each in registry.usable(engine)):
        return None
    return job, estimators


def _is_pathwise(engine: Engine, request: Request) -> bool:
    return isinstance(registry.named(request.method, engine), PathwiseMethod)


def _sharing(engine: Engine, request: Request) -> list[PathwiseMethod]:
    """Return the methods that may read the engine's own run, in order of preference."""
    is_auto = request.method == "auto"
    methods = registry.METHODS if is_auto else [registry.named(request.method, engine), pathwise.IPA]
    return [method for method in methods if isinstance(method, PathwiseMethod) and not method.refusal(engine)]


def _by_method(engine: Engine, request: Request, execution: Execution) -> Run:
    if request.method == "auto":
        return _auto(engine, changed(request, may_decline=True), execution)
    method = registry.named(request.method, engine)
    if isinstance(method, PathwiseMethod):
        return pathwise.run(engine, request, execution, _sharing(engine, request))
    assert isinstance(method, RerunMethod)
    if method.gives_values(engine, request):
        return method.run(engine, request, execution, None)
    nominal = pathwise.run(engine, request, execution.within(0, method.runs(request) * request.work))
    return _merged(nominal, method.run(engine, request, execution.within(request.work, 0), nominal))


def _auto(engine: Engine, request: Request, execution: Execution) -> Run:
    """Each method runs only for the parameters in which it promises to settle a derivative that is still open.

    The values are those of the first run.
    """
    shared, run, nominal, done = _sharing(engine, request), None, None, 0
    choices = itertools.product(shared, request.measures, request.parameters)
    if any(method.supports(engine, measure, name).is_promising for method, measure, name in choices):
        run = nominal = pathwise.run(engine, request, execution, shared)
        done += request.work
        if not _open(run, request):
            return run
    for method in registry.usable(engine):
        if not isinstance(method, RerunMethod) or not (
            parameters := _parameters_to_settle(method, engine, request, run)
        ):
            continue
        own = replace(request, parameters=tuple(parameters))
        if nominal is None and not method.gives_values(engine, own):
            nominal = pathwise.run(engine, request, execution.within(done, 0))
            run, done = run or nominal, done + request.work
        try:
            found = method.run(engine, own, execution.within(done, 0), nominal)
        except UnsuitedError:
            continue
        run, done = found if run is None else _merged(run, found), done + request.work
        if nominal is None and method.is_nominal:
            nominal = found
    return run or pathwise.run(engine, request, execution, shared)


def _parameters_to_settle(method: Method, engine: Engine, request: Request, run: Run | None) -> Sequence[str]:
    """Return the parameters in which a method would settle some derivative that the run so far has not."""
    measures = dict.fromkeys(request.parameters, request.measures) if run is None else _open(run, request)
    return [
        name
        for name, unsettled in measures.items()
        if any(method.supports(engine, measure, name).is_promising for measure in unsettled)
    ]


def _open(run: Run, request: Request) -> dict[str, Sequence[Statistic]]:
    """Return the parameters in which a run has not settled all derivatives, each with those measures."""
    verdicts = {measure: verdicts_of(each) for measure, each in run.gradients.items()}
    found = {
        name: [measure for measure, own in verdicts.items() if name not in own or not own[name].is_final]
        for name in request.parameters
    }
    return {name: measures for name, measures in found.items() if measures}


def _is_settled(judged: JudgedGradient | None) -> bool:
    return judged is not None and judged.verdict.is_final


def _merged(first: Run, later: Run) -> Run:
    """Return the first run, with the later one's derivatives wherever it has none that is settled."""
    gradients = {measure: dict(each) for measure, each in first.gradients.items()}
    for measure, known in gradients.items():
        for name, judged in later.gradients.get(measure, {}).items():
            current = known.get(name)
            if current is not None and _confirms(judged, current):
                known[name] = current.with_verdict(_CONFIRMED)
            elif current is None or current.gradient is None or (judged.gradient and not _is_settled(current)):
                known[name] = judged
    return replace(first, gradients=gradients)


def _confirms(later: JudgedGradient, earlier: JudgedGradient) -> bool:
    """Whether a consistent estimate on the same path bounds an untested one's bias by its standard error."""
    if earlier.verdict.code is not Code.UNTESTED or not later.verdict.consistent:
        return False
    assert earlier.gradient is not None
    assert later.gradient is not None
    bias = jackknife.estimate(paired([later.gradient, earlier.gradient], (-1, 1)))
    return abs(bias.value) + 2 * bias.standard_error <= earlier.gradient.standard_error


def with_rare_values(engine: Engine, request: Request, run: Run) -> Run:
    """A variate's derivative in a shape can have a far heavier tail than the variate, and then no method sees it."""
    gradients = dict(run.gradients)
    for role, given in engine.described_inputs().items():
        for name, slope in given.law.slopes.items():
            parameter = f"{role}.{name}"
            if slope.shape is None or parameter not in request.parameters:
                continue
            doubt_at = functools.cache(functools.partial(rare_derivatives, given, name, request.total))
            for measure, known in gradients.items():
                order, verdict = engine.moment_orders(measure).get(role), verdicts_of(known).get(parameter)
                if order and verdict and verdict.consistent and (doubt := doubt_at(order)):
                    gradients[measure] = {**known, parameter: known[parameter].with_verdict(doubt)}
    return replace(run, gradients=gradients)
