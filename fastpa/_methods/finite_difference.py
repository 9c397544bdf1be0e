"""Finite differences: two more runs for each parameter, on common random numbers."""

import contextlib
import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from fastpa._driver.run import JudgedGradient, Run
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
from fastpa._stats.verdicts import KINK, Code, Verdict, unsupported
from fastpa._util.arrays import Floats

ENOUGH_JUMPS = 200
_MOST_CUTS = 7
_CONSISTENT = Verdict(
    Code.CONSISTENT, "a difference on common random numbers, with a step that shrinks as the run grows"
)
_CURVED = Verdict(Code.CURVED, "curvature or a jump within even the smallest step may bias the finite difference")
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


class Chord(NamedTuple):
    slope: Floats
    bend: Floats
    verdict: Verdict  # apart from its curvature
    value: Estimate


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
        """A default step is cut to a quarter, and the runs are repeated, for as long as it proves too large."""
        assert nominal is not None
        # Times that are constant, or nearly so, let a measure change on any scale, however small. One chord may then
        # look straight across an inflection, so each is checked against the next.
        is_rough = bool(engine.features & {Feature.ATOMS, Feature.NARROW_DENSITY})
        gradients: dict[Statistic, dict[str, JudgedGradient]] = {measure: {} for measure in nominal.estimates}
        previous: dict[tuple[Statistic, str], Chord] = {}
        pending, done = [(measure, name) for name in request.parameters for measure in gradients], 0
        for cuts in range(_MOST_CUTS + 1):
            own = replace(request, parameters=tuple(dict.fromkeys(name for _, name in pending)))
            chords = _chords(engine, own, execution.within(done, 0), nominal, cuts, is_rough)
            done, still_pending = done + self.runs(own) * request.work, []
            for measure, name in pending:
                if (chord := chords.get((measure, name))) is None:
                    gradients[measure][name] = JudgedGradient(
                        unsupported(f"the perturbed run had no observations of {measure}")
                    )
                    continue
                gradients[measure][name] = judged = _judged(chord, previous.get((measure, name)), is_rough)
                if judged.verdict.code is Code.CURVED:
                    previous[measure, name] = chord
                    still_pending.append((measure, name))
            if not (pending := still_pending):
                break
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


def _chords(
    engine: Engine, request: Request, execution: Execution, nominal: Run, cuts: int, is_rough: bool
) -> dict[tuple[Statistic, str], Chord]:
    """Return the chord of each measure that all three runs observed, after so many `cuts` of each default step."""
    perturbations = {name: _perturbation(engine, request, name, 0.25**cuts) for name in request.parameters}
    tasks = [(engine_of(model), request) for each in perturbations.values() for model in each.models]
    perturbed, chords = iter(run_each(tasks, execution)), {}
    for name, (step, stencil, _) in perturbations.items():
        runs = nominal, next(perturbed), next(perturbed)
        verdict = steps.CHORD if name in request.steps else _CONSISTENT
        # Where two chords disagreed, the measure changes on a smaller scale, and events trade places that much more.
        width = 2 * step * 4 ** max(cuts - 1, 0) if is_rough else 2 * step
        no_route_changed = name not in engine.parameters and all(
            _is_unchanged(runs, each) for each in nominal.estimates
        )
        if no_route_changed or expected_jumps(engine.model, name, width, request.total) < ENOUGH_JUMPS:
            verdict = _FEW_JUMPS
        for measure in nominal.estimates:
            if all(measure in run.estimates for run in runs):
                estimates = [run.estimates[measure] for run in runs]
                chords[measure, name] = Chord(
                    paired(estimates, stencil.slope, step),
                    paired(estimates, stencil.bend, step),
                    next((doubt for run in runs if (doubt := run.doubts[measure])), verdict),
                    estimates[0],
                )
    return chords


def _judged(chord: Chord, previous: Chord | None, is_rough: bool) -> JudgedGradient:
    """Judge a chord by its own bend, and by the `previous` one, whose step was four times as large."""
    slope, bend, verdict, value = chord
    error = jackknife.error(slope)
    # Near a pole, which is how a queue bends, the chord's relative error is the square of the relative bend.
    is_curved = jackknife.is_material(bend * min(abs(bend[0]) / (abs(slope[0]) or 1e-300), 1.0), slope)
    if previous is None:
        is_curved |= is_rough
    elif is_rough and jackknife.is_material((previous.slope - slope) / 4, slope):
        is_curved = True
    else:
        error = max(error, jackknife.error(previous.slope)) if is_rough else error
        # A smooth bend shrinks with the step. What is left of it is half the jump in slope at a kink.
        if is_rough and abs(bend[0]) > 0.6 * abs(previous.bend[0]) and jackknife.is_material(bend, slope):
            verdict, is_curved = verdict.qualified(KINK) if verdict.consistent else verdict, False
    verdict = _CURVED if is_curved and verdict.consistent else verdict
    return JudgedGradient(verdict, jackknife.gradient(slope, FiniteDifference.name, verdict, error, skew=value._skew))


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
