"""Where control variates can be used, and the run that uses them."""

from collections.abc import Callable
from dataclasses import replace

from fastpa._distributions.moments import moments_of
from fastpa._driver.run import Run
from fastpa._engines.base import Engine
from fastpa._engines.request import Execution, Request
from fastpa._kernels.queue.fused.layout import MOST_SERVERS
from fastpa._methods import pathwise
from fastpa._stats.control_variates import UnsoundControlsError

_METHODS = ("auto", pathwise.IPA.name, pathwise.SPA.name, pathwise.WINDOW.name)  # whose means have IPA's derivatives
_MOMENTS_NEEDED = 4  # so that an input's square has a variance

Estimation = Callable[[Engine, Request, Execution], Run]


def refusal(engine: Engine, method: str) -> str | None:
    """Return why `controls=True` means nothing for a kind of model, or with a method."""
    if not engine.has_controls:
        return (
            f"controls=True needs a Queue with at most {MOST_SERVERS} servers or unlimited ones, or a Line with an "
            "arrival process and no unlimited servers, or a Network of one Open class with no finite buffer, no speeds "
            "and no Shortest route"
        )
    if method not in _METHODS:
        return f"controls=True cannot be used with method={method!r}; it takes {', '.join(map(repr, _METHODS))}"
    return None


def estimate(engine: Engine, request: Request, execution: Execution, plainly: Estimation) -> Run:
    """Run the means that the engine can control, and then estimate the other measures `plainly` on the same path."""
    if any(name not in engine.parameters for name in request.parameters):
        return _with_routing(engine, request, execution, plainly)
    plain, means = replace(request, controls=False), tuple(filter(engine.needs_only_sums, request.measures))
    others = tuple(measure for measure in request.measures if measure not in means)
    try:
        _check_model(engine)
        own, methods = execution.within(0, request.work if others else 0), [pathwise.IPA] if request.parameters else []
        runs = [pathwise.run(engine, replace(request, measures=means), own, methods)]
    except UnsoundControlsError as cause:
        run = plainly(engine, plain, execution)
        return replace(run, warnings=[*run.warnings, f"the run has no control variates, since {cause}"])
    if others:
        runs.append(plainly(engine, replace(plain, measures=others), execution.within(request.work, 0)))
    return replace(pathwise.joined(runs, request.measures), is_controlled=True)


def _with_routing(engine: Engine, request: Request, execution: Execution, plainly: Estimation) -> Run:
    """IPA does not see a routing probability, so the derivatives in those come from a further run without controls."""
    times = tuple(name for name in request.parameters if name in engine.parameters)
    routing = replace(
        request, controls=False, parameters=tuple(name for name in request.parameters if name not in times)
    )
    run = estimate(engine, replace(request, parameters=times), execution.within(0, request.work), plainly)
    done = request.work * (1 + (not all(map(engine.needs_only_sums, request.measures))))
    further = plainly(engine, routing, execution.within(done, 0))
    gradients = {measure: {**known, **further.gradients.get(measure, {})} for measure, known in run.gradients.items()}
    return replace(run, gradients=gradients)


def _check_model(engine: Engine) -> None:
    if engine.overload:
        raise UnsoundControlsError("they need a steady state")
    for description, law in engine.described_inputs().values():
        if law.tail_index <= _MOMENTS_NEEDED + 1e-6:
            raise UnsoundControlsError(
                f"they need the moments of the {description} up to order {_MOMENTS_NEEDED}, and those times have a "
                f"tail of index about {law.tail_index:.3g}"
            )
        if moments_of(law) is None:
            raise UnsoundControlsError(
                f"the moments of the {description} overflow, or cannot be integrated precisely enough"
            )
