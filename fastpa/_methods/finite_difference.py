"""Finite differences: two more runs for each parameter, on common random numbers."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from fastpa._driver.run import Judged, Run
from fastpa._engines.base import Engine
from fastpa._engines.features import Feature
from fastpa._engines.registry import engine_of
from fastpa._engines.request import Execution, Request
from fastpa._measures.base import Statistic
from fastpa._methods import pathwise, steps
from fastpa._methods.base import RerunMethod
from fastpa._models.base import Model
from fastpa._stats import jackknife
from fastpa._stats.estimates import Estimate
from fastpa._stats.verdicts import Code, Verdict, unsupported
from fastpa._util.arrays import Floats

ENOUGH_JUMPS = 200
_CONSISTENT = Verdict(
    Code.CONSISTENT, "a difference on common random numbers, with a step that shrinks as the run grows"
)
_CURVED = Verdict(Code.CURVED, "the measure bends so much within the step that the chord is off; give a smaller step=")
_FEW_JUMPS = Verdict(
    Code.FEW_JUMPS, "the run is too short for a difference of a measure that may move in jumps; use more customers"
)


class Stencil(NamedTuple):
    """Where two more runs are, in steps, and the weights on the nominal run and on those two."""

    offsets: tuple[int, int]
    slope: tuple[float, float, float]
    bend: tuple[float, float, float]  # half the change in slope over a step


# At the end of a parameter's range, both runs are on one side.
_STENCILS = (
    Stencil((-1, 1), (0.0, -0.5, 0.5), (-1.0, 0.5, 0.5)),
    Stencil((1, 2), (-1.5, 2.0, -0.5), (0.5, -1.0, 0.5)),
    Stencil((-1, -2), (1.5, -2.0, 0.5), (0.5, -1.0, 0.5)),
)


class Perturbation(NamedTuple):
    step: float
    stencil: Stencil
    models: list[Model]


class FiniteDifference(RerunMethod):
    name = "finite_difference"
    takes_step = True

    def refusal(self, engine: Engine) -> str | None:
        """It only runs the model's own engine, so it handles whatever that does. But it needs a model to change."""
        if Feature.RECORDED_TIMES in engine.features:
            return f"method={self.name!r} cannot handle {Feature.RECORDED_TIMES.value}"
        return None

    def _verdict(self, engine: Engine, measure: Statistic, parameter: str) -> Verdict:
        return _CONSISTENT

    def gives_values(self, engine: Engine, request: Request) -> bool:
        return False

    def runs(self, request: Request) -> int:
        return 2 * len(request.parameters)

    def run(self, engine: Engine, request: Request, execution: Execution, nominal: Run | None) -> Run:
        """A default step that proves too large is tried again at a quarter of its size."""
        assert nominal is not None
        gradients = _gradients(engine, request, execution, nominal, 1.0)
        curved = [
            (measure, name)
            for measure, each in gradients.items()
            for name, judged in each.items()
            if judged.verdict.code is Code.CURVED
        ]
        if curved:
            again = replace(request, parameters=tuple(dict.fromkeys(name for _, name in curved)))
            closer = _gradients(engine, again, execution.within(self.runs(request) * request.work, 0), nominal, 0.25)
            for measure, name in curved:
                gradients[measure][name] = closer[measure][name]
        return replace(nominal, gradients=gradients)


def paired(estimates: Sequence[Estimate], weights: Sequence[float], step: float = 1.0) -> Floats:
    """Return the jackknife column of a finite difference of estimates from runs with the same batches."""
    return jackknife.difference([jackknife.left_out(each) for each in estimates], weights, step)


def expected_jumps(model: Model, parameter: str, width: float, customers: int) -> float:
    """Return about how many pairs of events trade places between two runs whose parameters differ by `width`."""
    return customers * width / steps.natural_scale(model, parameter)


def run_each(tasks: Sequence[tuple[Engine, Request]], execution: Execution) -> list[Run]:
    """Run several models for their values, side by side if one of them alone would leave workers idle."""
    engine, request = tasks[0]
    work, count = request.work, len(tasks)
    if engine.splits_a_replication or request.replications > 1 or execution.workers.serial:
        return [pathwise.run(*task, execution.within(k * work, (count - 1 - k) * work)) for k, task in enumerate(tasks)]
    runs: list[Run] = []
    calls = (functools.partial(pathwise.run, *task, Execution()) for task in tasks)
    with contextlib.closing(execution.workers.results(calls)) as finished:
        for run in finished:
            runs.append(run)
            execution.report(len(runs) * work, count * work)
    return runs


def _gradients(
    engine: Engine, request: Request, execution: Execution, nominal: Run, share: float
) -> dict[Statistic, dict[str, Judged]]:
    """Take a `share` of each default step."""
    perturbations = {name: _perturbation(engine, request, name, share) for name in request.parameters}
    tasks = [(engine_of(model), request) for each in perturbations.values() for model in each.models]
    perturbed = iter(run_each(tasks, execution))
    gradients: dict[Statistic, dict[str, Judged]] = {measure: {} for measure in nominal.estimates}
    for name, (step, stencil, _) in perturbations.items():
        runs = nominal, next(perturbed), next(perturbed)
        verdict = steps.CHORD if name in request.steps else _CONSISTENT
        no_route_changed = name not in engine.parameters and all(_is_unchanged(runs, each) for each in gradients)
        if no_route_changed or expected_jumps(engine.model, name, 2 * step, request.total) < ENOUGH_JUMPS:
            verdict = _FEW_JUMPS
        for measure, found in gradients.items():
            if all(measure in run.estimates for run in runs):
                found[name] = _difference(runs, measure, step, stencil, verdict)
            else:
                found[name] = Judged(unsupported(f"the perturbed run had no observations of {measure}"))
    return gradients


def _difference(runs: Sequence[Run], measure: Statistic, step: float, stencil: Stencil, verdict: Verdict) -> Judged:
    estimates = [run.estimates[measure] for run in runs]
    slope, bend = paired(estimates, stencil.slope, step), paired(estimates, stencil.bend, step)
    verdict = next((doubt for run in runs if (doubt := run.doubts[measure])), verdict)
    # Near a pole, which is how a queue bends, the chord's relative error is the square of the relative bend.
    if verdict.consistent and jackknife.is_material(bend * min(abs(bend[0]) / (abs(slope[0]) or 1e-300), 1.0), slope):
        verdict = _CURVED
    return Judged(verdict, jackknife.gradient(slope, FiniteDifference.name, verdict))


def _is_unchanged(runs: Sequence[Run], measure: Statistic) -> bool:
    return len({run.estimates[measure].value for run in runs if measure in run.estimates}) == 1


def _perturbation(engine: Engine, request: Request, name: str, share: float) -> Perturbation:
    model = engine.model
    if name in request.steps:
        return Perturbation(request.steps[name], _STENCILS[0], steps.either_side(model, name, request.steps[name]))
    step, value = share * steps.default(engine, name, request.total), model._value(name)
    for _ in range(20):
        for stencil in _STENCILS:
            with contextlib.suppress(ValueError):
                return Perturbation(step, stencil, [model.replace({name: value + k * step}) for k in stencil.offsets])
        step /= 2
    raise ValueError(f"{name} can be moved neither up nor down from {value}")
