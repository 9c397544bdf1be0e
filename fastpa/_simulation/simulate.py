"""`simulate` and `replay`."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from fastpa._engines.queue import engine
from fastpa._engines.request import Progress, Request
from fastpa._measures.names import Measure
from fastpa._methods import registry
from fastpa._models.base import Model
from fastpa._models.kinds import checked_model
from fastpa._models.schedule import Schedule, server_plan
from fastpa._paths.trace import Trace
from fastpa._stats.results import Gradient, ReliabilityWarning, Result
from fastpa._util import validation
from fastpa._util.validation import Ties
from fastpa._util.workers import Workers


def simulate(
    model: Model,
    *,
    customers: int = 10**6,
    replications: int = 1,
    warmup: int | None = None,
    measures: Iterable[Measure] = (),
    method: str = "auto",
    parameters: Iterable[str] | None = None,
    step: float | Mapping[str, float] | None = None,
    gradients: bool = True,
    ties: Ties = "join",
    rng: Any = None,
    workers: Any = None,
    progress: Progress | None = None,
) -> Result:
    """Estimate a model's steady-state measures, and their derivatives in all its parameters.

    Memory does not grow with `customers`. A `ReliabilityWarning` says when the model is overloaded or
    the run is too short for its intervals.

    Parameters
    ----------
    model
        A `Queue`, a `Line`, a `Network`, a `BirthDeath` or an `EventGraph`.
    customers
        The customers measured in each replication. A network counts exits, losses and completed rounds,
        and a birth-and-death process its transitions.
    replications
        Independent runs, whose scatter gives the standard errors. One run uses 32 batch means.
    warmup
        Customers run first in each replication and not measured. The default is a tenth of
        `customers`, but at most 10,000 or a hundredth, whichever is more.
    measures
        What to measure besides the model's defaults. A queue has "utilization", "queue_length",
        "busy_period_customers", "busy_period_length", `Moment`, `Tail`, `Quantile` and `Derivative`.
        A line or a network has "busy", "blocked" and "starved" for all stations, or "busy[STATION]" for one.
    method
        How gradients are estimated. "auto" takes "ipa" where that is known to be consistent, and otherwise
        "spa", "window", "load_dependent", "likelihood_ratio" or "finite_difference". There are also "epa"
        and "fpa". Each gradient names its own.
    parameters
        Those to differentiate in, if not all of `model.parameters`. A network's `routing_parameters` may
        be among them.
    step
        For "finite_difference", "epa" and "fpa": how far the parameter moves each way, for all or by name.
        The default shrinks as the run grows.
    gradients
        Whether to estimate any.
    ties
        As in `solve`. It matters only with discrete distributions.
    rng
        A seed, a NumPy `Generator`, or None for fresh entropy. Each input has its own
        stream, so two models run on one seed share their random numbers.
    workers
        A number of threads, None for all cores, a `concurrent.futures` executor or a Dask client. Results do not
        depend on it.
    progress
        Called now and then, on the caller's thread, with the customers done and their total.
    """
    request = Request.of((customers, replications, warmup), measures, ties, Workers.of(workers), progress)
    names = parameters if validation.flag("gradients", gradients) else ()
    request = registry.asking(request, checked_model(model), method, names, step)
    result = registry.simulated(model, request, validation.stream_key(rng))
    for name in result.parameters if parameters is not None else ():  # asked for by name, and refused
        found = [slopes[name] for slopes in result._gradients.values()]
        if not any(isinstance(each, Gradient) for each in found):
            raise ValueError(f"there is no gradient in {name}: {found[0]}")
    return announced(result)


def replay(
    arrivals: Any = None,
    services: Any = None,
    *,
    interarrivals: Any = None,
    servers: int | float | Schedule = 1,
    warmup: int = 0,
    measures: Iterable[Measure] = (),
    method: str = "auto",
    ties: Ties = "join",
    workers: Any = None,
    progress: Progress | None = None,
) -> Result:
    """Measure a given trace, with derivatives, without keeping its path.

    The inputs are those of `solve`, and the options those of `simulate`. Of the methods, a trace
    has "ipa" and "window". The arrays may be memory maps, and a file's name may stand for both.
    The first `warmup` arrivals
    are run but not measured. Memory is constant unless the arrivals have to be sorted.

    The values are exact for the trace; their intervals treat it as a sample of a steady process.
    The parameters are "service.scale" (a factor on every service time, at 1), "service.shift" (a
    constant added to each, at 0) and "arrival.scale" (a factor on every gap, at 1). Under
    a `Schedule`, that factor moves neither the schedule nor the first arrival.
    """
    given = Trace.of(arrivals, interarrivals, services)
    servers, warmup = server_plan(servers), validation.count("warmup", warmup, least=0)
    if len(given) <= warmup:
        after = f" after a warm-up of {warmup}" if warmup else ""
        raise ValueError(f"services has {len(given)} entries, which leaves no customer to measure{after}")
    pool = Workers.of(workers, shared_memory=True)
    request = Request.of((len(given) - warmup, 1, warmup), measures, ties, pool, progress)
    method = registry.checked(method, ("auto", "ipa", "window"))
    request = replace(request, method=method, parameters=engine.TRACE_PARAMETERS)
    return announced(given.run(lambda trace: engine.replayed(trace, servers, request)))


def announced(result: Result) -> Result:
    for text in result.warnings:
        warnings.warn(text, ReliabilityWarning, stacklevel=3)
    return result
