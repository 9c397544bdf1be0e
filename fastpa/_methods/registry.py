"""Which methods a model has, and the choice among them that "auto" makes for each derivative."""

import contextlib
from dataclasses import replace
from typing import Any

from fastpa._engines import birth_death, registry
from fastpa._engines.network.job import NetworkSystem
from fastpa._engines.request import Request, UnsuitedError
from fastpa._measures.names import Measure
from fastpa._measures.quantile import FINAL
from fastpa._methods import finite_difference, steps
from fastpa._models.base import Model
from fastpa._models.birth_death import BirthDeath
from fastpa._models.event_graph import EventGraph
from fastpa._models.line import Line
from fastpa._models.network import Network
from fastpa._models.queue import Queue
from fastpa._stats import diagnostics
from fastpa._stats.results import Gradient, Result, Slopes
from fastpa._util.arrays import Words

DIFFERENCES = "finite_difference"
STEPPED = (DIFFERENCES, "epa", "fpa")
_OWN_PATH = ("spa", "load_dependent")  # whose runs do not pair with those of a difference
_EVERYWHERE = ("auto", "ipa", "likelihood_ratio", DIFFERENCES, "epa")
_OWN = {Queue: ("spa", "window", "fpa"), Network: ("spa",), BirthDeath: ("load_dependent",)}


def of(model: Model) -> tuple[str, ...]:
    if isinstance(model, EventGraph):
        return "auto", "ipa", DIFFERENCES
    return _EVERYWHERE + next((names for kind, names in _OWN.items() if isinstance(model, kind)), ())


def usual_measure(model: Model) -> str:
    if isinstance(model, Network):
        return f"system_time[{next(iter(model._active))}]"
    if isinstance(model, EventGraph):
        return next(iter(model.measures))
    return "mean_state" if isinstance(model, BirthDeath) else "system_time"


def checked(method: Any, known: tuple[str, ...]) -> str:
    if not isinstance(method, str) or method not in known:
        raise ValueError(f"method must be one of {', '.join(map(repr, known))} here, got {method!r}")
    return method


def asking(request: Request, model: Model, method: Any, parameters: Any, step: Any) -> Request:
    """The request with a checked method, parameters and steps. None stands for the default parameters."""
    method = checked(method, of(model))
    if parameters is None:
        parameters = [*model.parameters, *(model._further_parameters if method == "likelihood_ratio" else ())]
    names = [parameters] if isinstance(parameters, str) else parameters
    if not isinstance(names, list | tuple | set | frozenset | dict):
        raise TypeError(f"parameters must be a list of names such as ['service.mean'], got {parameters!r}")
    model._values(names)
    if step is not None and method not in ("auto", *STEPPED):
        raise ValueError(f"method={method!r} takes no step; those that do are {', '.join(map(repr, STEPPED))}")
    asked = tuple(dict.fromkeys(sorted(names) if isinstance(names, set | frozenset) else names))
    return replace(request, method=method, parameters=asked, steps=steps.given(model, asked, step))


def simulated(model: Model, request: Request, key: Words) -> Result:
    method = request.method
    if not request.gradients:
        return _values(model, request, key)
    if method == "auto":
        return _chosen(model, request, key)
    if method in ("epa", "fpa"):
        customers = request.customers * request.replications
        defaults = {name: steps.default(model, name, customers) for name in request.parameters}
        request = replace(request, steps=defaults | dict(request.steps))
    if method == DIFFERENCES:
        centre = _values(model, request.within(0, 2 * len(request.parameters) * request.work), key)
        return _merged(centre, finite_difference.gradients(model, request.within(request.work, 0), key, centre))
    if isinstance(model, Queue | Line) and method in ("likelihood_ratio", "epa", "fpa"):
        centre = _values(model, request.within(0, request.work), key)
        return _merged(centre, registry.beside(model, request.within(request.work, 0), key, centre))
    return registry.once(model, request, key).result


def _values(model: Model, request: Request, key: Words) -> Result:
    """A run with no derivatives, which a later one can fill in."""
    result = registry.once(model, finite_difference.plain(model, request), key).result
    lack = f"method={request.method!r} has no derivative of"
    blank: dict[Measure, Slopes] = {
        each: dict.fromkeys(request.parameters, f"{lack} {each}") for each in result.measures
    }
    return replace(result, _gradients=blank, parameters=request.parameters)


def _chosen(model: Model, request: Request, key: Words) -> Result:
    """Each method is run only for the parameters in which those before it left some derivative unsettled."""
    result, centre, done = None, None, 0
    for method in _candidates(model, request, key):
        names = request.parameters if result is None else _unsettled(result)
        if not names:
            break
        part = replace(request, method=method, parameters=names, may_decline=True)
        if method == DIFFERENCES:
            if centre is None:
                centre, done = _values(model, part.within(done, 0), key), done + request.work
            return _merged(result or centre, finite_difference.gradients(model, part.within(done, 0), key, centre))
        with contextlib.suppress(UnsuitedError):
            found = registry.once(model, part.within(done, 0), key).result
            result, done = found if result is None else _merged(result, found), done + request.work
            centre = centre if method in _OWN_PATH else found
    assert result is not None
    return result


def _candidates(model: Model, request: Request, key: Words) -> list[str]:
    if isinstance(model, Queue):
        return ["auto", DIFFERENCES]
    if isinstance(model, BirthDeath):
        return ["load_dependent" if birth_death.is_monotone(model) else "likelihood_ratio", DIFFERENCES]
    if not isinstance(model, Network):
        return ["ipa"]
    system = NetworkSystem(model, request, key)
    verdicts = (system.verdicts(measure).get(name) for measure in system.measures for name in request.parameters)
    useful = any(isinstance(verdict, tuple) and verdict[0] for verdict in verdicts)
    return ["ipa"] * useful + ["likelihood_ratio", "spa", DIFFERENCES]


def _is_settled(found: Gradient | str) -> bool:
    """Where the derivative itself is in doubt, or where only a window has it, no other method does better."""
    return isinstance(found, Gradient) and (
        bool(found.consistent) or found.reason.startswith((*diagnostics.CAVEATS, *FINAL))
    )


def _unsettled(result: Result) -> tuple[str, ...]:
    tables = result._gradients.values()
    return tuple(name for name in result.parameters if not all(_is_settled(slopes[name]) for slopes in tables))


def _merged(result: Result, later: Result) -> Result:
    """The values of the first run, and the later one's derivatives where the first has none that is settled."""
    gradients = {measure: dict(slopes) for measure, slopes in result._gradients.items()}
    for measure, slopes in gradients.items():
        for name, found in later._gradients.get(measure, {}).items():
            if not _is_settled(slopes[name]) and (isinstance(found, Gradient) or isinstance(slopes[name], str)):
                slopes[name] = found
    merged = replace(result, _gradients=gradients)
    kept = (text for text in result.warnings if text not in result._gradient_reasons - merged._gradient_reasons)
    added = (text for text in later.warnings if text in merged._gradient_reasons)
    return replace(merged, warnings=tuple(dict.fromkeys([*kept, *added])))
