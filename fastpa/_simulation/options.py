"""Checks of the options that the calls which run a model share."""

from collections.abc import Iterable
from dataclasses import replace

from fastpa._engines.base import Engine
from fastpa._engines.features import Feature
from fastpa._engines.request import Execution, Request, default_warmup
from fastpa._methods import controls, registry, steps
from fastpa._simulation.precision import Target
from fastpa._util import validation
from fastpa._util.arrays import Words
from fastpa._util.types import Progress, WorkersLike
from fastpa._util.workers import Workers

DEFAULT_CUSTOMERS = 10**6
MOST_CUSTOMERS = 10**15  # in all replications, so that a float counts them exactly
MOST_REPLICATIONS = 10**7
_MOST_ESTIMATES = 10**8  # that the jackknife keeps: one for each replication, measure and derivative
_FINEST_PRECISION = 1e-8


def validate_execution(workers: WorkersLike, progress: Progress | None, *, shared_memory: bool = False) -> Execution:
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be None or a function of (done, total), got {progress!r}")
    return Execution(Workers.of(workers, shared_memory=shared_memory), progress)


def listed_measures(measures: object) -> tuple[object, ...]:
    """Return the argument `measures`, which may also be one measure or None, as a tuple."""
    if type(measures) is tuple:
        return measures
    if isinstance(measures, str) or not isinstance(measures, Iterable):
        return () if measures is None else (measures,)
    return tuple(validation.bounded("measures", measures))


def validate_request(
    engine: Engine,
    key: Words,
    *,
    customers: object,
    replications: object = 1,
    warmup: object = None,
    measures: object = (),
    ties: object = "join",
    method: object = "auto",
    parameters: object = (),
    step: object = None,
) -> Request:
    """Check the options of `simulate`. For `parameters`, None stands for the model's default ones."""
    n = validation.count("customers", customers, most=MOST_CUSTOMERS)
    names = _parameters(engine, parameters, method)
    if not isinstance(method, str) or method not in registry.NAMES or (names and method != "auto"):
        method = registry.named(method, engine).name
    if step is not None and method not in ("auto", *registry.TAKING_A_STEP):
        raise ValueError(
            f"method={method!r} takes no step; those that do are {', '.join(map(repr, registry.TAKING_A_STEP))}"
        )
    request = Request(
        customers=n,
        replications=validation.count("replications", replications, most=MOST_REPLICATIONS),
        warmup=default_warmup(n) if warmup is None else validation.count("warmup", warmup, 0, MOST_CUSTOMERS),
        measures=engine.measures(listed_measures(measures)),
        ties=validation.tie_rule(ties),
        key=key,
        method=method,
        parameters=names,
        steps={} if step is None else steps.given(engine.model, names, step),
    )
    if request.replications > 1:
        _check_replications(engine, request)
    return request


def check_total(name: str, each: int, replications: int) -> None:
    """Check the customers of all replications together, in their warm-ups or after them."""
    if each * replications > MOST_CUSTOMERS:
        raise validation.past_limit(f"{name} times replications", each * replications, MOST_CUSTOMERS)


def _check_replications(engine: Engine, request: Request) -> None:
    check_total("customers", request.customers, request.replications)
    check_total("warmup", request.warmup, request.replications)
    estimates = request.replications * len(request.measures) * (1 + len(request.parameters))
    # Where there are histograms, replications share a few batches.
    if estimates > _MOST_ESTIMATES and not any(
        each._threshold_on(engine.observables[each.measure]) for each in request.measures
    ):
        raise validation.past_limit(
            "replications times the number of values and derivatives",
            estimates,
            _MOST_ESTIMATES,
            "use fewer and longer replications, or fewer measures or parameters",
        )


def validate_target(precision: object, customers: object, warmup: object) -> Target | None:
    if precision is None:
        return None
    share = validation.real("precision", precision)
    if not _FINEST_PRECISION <= share < 1:
        raise ValueError(
            f"precision is a share of each value, from {_FINEST_PRECISION} to below 1, such as 0.001 for 0.1%; "
            f"got {precision}"
        )
    return Target(
        share,
        None if customers is None else validation.count("customers", customers),
        None if warmup is None else validation.count("warmup", warmup, least=0),
    )


def with_controls(engine: Engine, request: Request, given: object, target: Target | None) -> Request:
    """Check the argument `controls`. None stands for wherever they can be used, in a run to a precision."""
    if not (target is not None if given is None else validation.flag("controls", given)):
        return request
    refusal = controls.refusal(engine, request.method if request.parameters else "auto")
    if refusal and given is not None:
        raise ValueError(refusal)
    return replace(request, controls=not refusal)


def _parameters(engine: Engine, given: object, method: object) -> tuple[str, ...]:
    if Feature.RECORDED_TIMES in engine.features:
        return tuple(engine.parameters)
    if given is None:
        is_scored = isinstance(method, str) and method == "likelihood_ratio"
        given = [*engine.parameters, *(engine.model._further_parameters if is_scored else ())]
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple | set | frozenset | dict):
        raise TypeError(f"parameters must be a list of names such as ['service.mean'], got {given!r}")
    engine.check_parameters(tuple(names))
    return tuple(dict.fromkeys(sorted(names) if isinstance(names, set | frozenset) else names))
