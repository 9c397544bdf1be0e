"""Estimate a request by the method that it names, or by those that "auto" chooses for each derivative."""

from collections.abc import Sequence
from dataclasses import replace

from fastpa._driver.run import Judged, Run
from fastpa._engines.base import Engine
from fastpa._engines.request import Execution, Request
from fastpa._methods import pathwise, registry
from fastpa._methods.base import Method, PathwiseMethod, RerunMethod, UnsuitedError


def estimate(engine: Engine, request: Request, execution: Execution) -> Run:
    if not request.parameters:
        return pathwise.run(engine, request, execution)
    if request.method == "auto":
        return _auto(engine, replace(request, may_decline=True), execution)
    method = registry.named(request.method, engine)
    if isinstance(method, PathwiseMethod):
        return pathwise.run(engine, request, execution, [method, pathwise.IPA])
    assert isinstance(method, RerunMethod)
    if method.gives_values(engine, request):
        return method.run(engine, request, execution, None)
    nominal = pathwise.run(engine, request, execution.within(0, method.runs(request) * request.work))
    return _merged(nominal, method.run(engine, request, execution.within(request.work, 0), nominal))


def _auto(engine: Engine, request: Request, execution: Execution) -> Run:
    """Each method runs only for the parameters in which it promises to settle a derivative that is still open.

    The values are those of the first run.
    """
    methods = registry.usable(engine)
    shared = [method for method in methods if isinstance(method, PathwiseMethod)]
    run, nominal, done = None, None, 0
    if any(_promising(method, engine, request, None) for method in shared):
        run = nominal = pathwise.run(engine, request, execution, shared)
        done += request.work
    for method in methods:
        if not isinstance(method, RerunMethod) or not (parameters := _promising(method, engine, request, run)):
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


def _promising(method: Method, engine: Engine, request: Request, run: Run | None) -> Sequence[str]:
    """Return the parameters in which a method would settle some derivative that the run so far has not."""
    measures = request.measures if run is None else run.estimates
    return [
        name
        for name in request.parameters
        if any(
            not (run and _is_settled(run.gradients[measure].get(name)))
            and method.supports(engine, measure, name).is_final
            for measure in measures
        )
    ]


def _is_settled(judged: Judged | None) -> bool:
    return judged is not None and judged.verdict.is_final


def _merged(first: Run, later: Run) -> Run:
    """Return the first run, with the later one's derivatives wherever it has none that is settled."""
    gradients = {measure: dict(each) for measure, each in first.gradients.items()}
    for measure, known in gradients.items():
        for name, judged in later.gradients.get(measure, {}).items():
            current = known.get(name)
            if current is None or current.gradient is None or (judged.gradient and not _is_settled(current)):
                known[name] = judged
    return replace(first, gradients=gradients)
