"""Gradients from two more runs for each parameter, on common random numbers."""

import contextlib
import functools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fastpa._engines import registry
from fastpa._engines.request import Request, UnsuitedError
from fastpa._measures.names import Measure
from fastpa._methods import steps
from fastpa._methods.epa import CHORD
from fastpa._models.base import Model
from fastpa._models.queue import Queue
from fastpa._stats import jackknife
from fastpa._stats.results import Gradient, Result, Slopes, Verdict
from fastpa._util.arrays import Floats, Words
from fastpa._util.workers import Workers

# For each way to place the two runs, in steps: the weights on the model and on them that give the slope, and those
# that give half the change in slope over a step.
_RULES = {
    (-1, 1): np.array([[0.0, -0.5, 0.5], [-1.0, 0.5, 0.5]]),
    (1, 2): np.array([[-1.5, 2.0, -0.5], [0.5, -1.0, 0.5]]),
    (-1, -2): np.array([[1.5, -2.0, 0.5], [0.5, -1.0, 0.5]]),
}
ENOUGH_JUMPS = 200
_CONSISTENT = True, "a difference on common random numbers, with a step that shrinks as the run grows"
_CURVED = (
    None,
    "the measure bends so much within the step that the chord is off; give a smaller step=",
)
_FEW = None, "the run is too short for a difference of a measure that may move in jumps; use more customers"


def gradients(model: Model, request: Request, key: Words, centre: Result) -> Result:
    """`centre` is a run of the model itself on the same key. A default step that proves too large is tried again."""
    found = _slopes(model, request, key, centre, 1.0)
    curved = [
        (measure, name)
        for measure, slopes in found.items()
        for name, each in slopes.items()
        if isinstance(each, Gradient) and each.reason == _CURVED[1]
    ]
    if curved:
        again = replace(request, parameters=tuple(dict.fromkeys(name for _, name in curved)))
        closer = _slopes(model, again.within(2 * len(request.parameters) * request.work, 0), key, centre, 0.25)
        for measure, name in curved:
            found[measure][name] = closer[measure][name]
    return replace(centre, _gradients=found, parameters=request.parameters, warnings=())


def _slopes(model: Model, request: Request, key: Words, centre: Result, share: float) -> dict[Measure, Slopes]:
    """With a `share` of each default step."""
    customers = request.customers * request.replications
    placed = {name: _placed(model, name, request.steps.get(name), customers, share) for name in request.parameters}
    models = [other for _, _, others in placed.values() for other in others]
    results = iter(values(models, plain(model, request), key))
    found: dict[Measure, Slopes] = {measure: {} for measure in centre.measures}
    for name, (step, offsets, _) in placed.items():
        three = centre, next(results), next(results)
        own = CHORD if name in request.steps else _CONSISTENT
        own = _FEW if 2 * customers * step < ENOUGH_JUMPS * steps.natural(model, name) else own
        if name not in model.parameters and all(_same(three, each) for each in found):  # no route changed
            own = _FEW
        own = next(((None, each._caveat) for each in three if each._caveat), own)
        for measure, slopes in found.items():
            if all(measure in each for each in three):
                columns = np.column_stack([jackknife.left_out(each[measure]) for each in three])
                slope, bend = np.einsum("uk,rk->ru", columns, _RULES[offsets]) / step
                slopes[name] = jackknife.gradient(slope, "finite_difference", _verdict(own, slope, bend))
            else:
                slopes[name] = f"nothing that {measure} measures happened in a run beside this one"
    return found


def _same(results: Iterable[Result], measure: Measure) -> bool:
    return len({each[measure].value for each in results if measure in each}) == 1


def plain(model: Model, request: Request) -> Request:
    """For the values alone, on the path that most methods share."""
    return replace(request, method="auto" if isinstance(model, Queue) else "ipa", parameters=())


def _verdict(own: Verdict, slope: Floats, bend: Floats) -> Verdict:
    """Near a pole, which is how a queue bends, the chord's relative error is the square of the relative bend."""
    if own[0] and jackknife.is_clear(bend * min(abs(bend[0]) / (abs(slope[0]) or 1e-300), 1.0), slope):
        return _CURVED
    return own


def _placed(
    model: Model, name: str, given: float | None, customers: int, share: float
) -> tuple[float, tuple[int, int], list[Model]]:
    """A step, and where the runs are. At the end of a parameter's range both are on one side."""
    if given is not None:
        return given, (-1, 1), steps.either_side(model, name, given)
    step, value = share * steps.default(model, name, customers), model._value(name)
    for size in step * 0.5 ** np.arange(20):
        for offsets in _RULES:
            with contextlib.suppress(ValueError):
                return float(size), offsets, [model.replace({name: value + k * float(size)}) for k in offsets]
    raise UnsuitedError(f"{name} can be moved neither up nor down from {value}")


def values(models: list[Model], request: Request, key: Words) -> list[Result]:
    """A single replication of anything but a queue takes one thread, so then the runs go side by side."""
    if isinstance(models[0], Queue) or request.replications > 1 or request.workers.serial:
        parts = (request.within(k * request.work, (len(models) - 1 - k) * request.work) for k in range(len(models)))
        return [registry.once(model, part, key).result for model, part in zip(models, parts, strict=True)]
    alone, found = replace(request, workers=Workers(1), progress=None), []
    with contextlib.closing(
        request.workers.results(functools.partial(registry.once, each, alone, key) for each in models)
    ) as results:
        for outcome in results:
            found.append(outcome.result)
            if request.progress is not None:
                request.progress(len(found) * request.work, len(models) * request.work)
    return found
