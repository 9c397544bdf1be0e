"""Checks of the options that the calls which run a model share."""

from collections.abc import Iterable

from fastpa._engines.base import Engine
from fastpa._engines.features import Feature
from fastpa._engines.request import Execution, Request
from fastpa._methods import registry, steps
from fastpa._util import validation
from fastpa._util.arrays import Words
from fastpa._util.types import Progress, WorkersLike
from fastpa._util.workers import Workers


def validate_execution(workers: WorkersLike, progress: Progress | None, *, shared_memory: bool = False) -> Execution:
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be None or a function of (done, total), got {progress!r}")
    return Execution(Workers.of(workers, shared_memory=shared_memory), progress)


def listed_measures(measures: object) -> tuple[object, ...]:
    """Return the argument `measures`, which may also be one measure or None, as a tuple."""
    if isinstance(measures, str) or not isinstance(measures, Iterable):
        return () if measures is None else (measures,)
    return tuple(measures)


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
    n = validation.count("customers", customers)
    if warmup is None:  # a function of the length alone, so that two models' customers line up
        warmup = min(n // 10, max(10_000, n // 100))
    names = _parameters(engine, parameters, method)
    if not isinstance(method, str) or method not in registry.NAMES or (names and method != "auto"):
        method = registry.named(method, engine).name
    if step is not None and method not in ("auto", *registry.TAKING_A_STEP):
        raise ValueError(
            f"method={method!r} takes no step; those that do are {', '.join(map(repr, registry.TAKING_A_STEP))}"
        )
    return Request(
        customers=n,
        replications=validation.count("replications", replications),
        warmup=validation.count("warmup", warmup, least=0),
        measures=engine.measures(listed_measures(measures)),
        ties=validation.tie_rule(ties),
        key=key,
        method=method,
        parameters=names,
        steps={} if step is None else steps.given(engine.model, names, step),
    )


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
