"""`simulate` and `replay`."""

import warnings
from collections.abc import Iterable
from typing import Any

from fastpa import _arguments
from fastpa._arguments import Ties
from fastpa._arrays import Words
from fastpa._estimation import queues
from fastpa._estimation.request import Outcome, Progress, Request
from fastpa._estimation.results import ReliabilityWarning, Result
from fastpa._estimation.systems import driver
from fastpa._estimation.systems.birth_death import BirthDeathSystem
from fastpa._estimation.systems.line import LineSystem
from fastpa._estimation.systems.network import NetworkSystem
from fastpa._measures import Measure
from fastpa._models.birth_death import BirthDeath
from fastpa._models.kinds import checked_model
from fastpa._models.line import Line
from fastpa._models.model import Model
from fastpa._models.network import Network
from fastpa._models.queue import Queue
from fastpa._models.schedule import Schedule, server_plan
from fastpa._paths.trace import Trace
from fastpa._paths.workers import Workers


def simulate(
    model: Model,
    *,
    customers: int = 10**6,
    replications: int = 1,
    warmup: int | None = None,
    measures: Iterable[Measure] = (),
    method: str = "auto",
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
        A `Queue`, a `Line`, a `Network` or a `BirthDeath`.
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
        "busy_period_customers", "busy_period_length" and `Moment`. A line or a network has "busy",
        "blocked" and "starved" for all stations, or "busy[STATION]" for one.
    method
        How gradients are estimated: "ipa", or "auto" to leave the choice to fastpa. A `BirthDeath`
        also has "load_dependent".
    gradients
        Whether to estimate any.
    ties
        As in `solve`. It matters only with discrete distributions.
    rng
        A seed, a NumPy `Generator`, or None for fresh entropy. Each input has its own
        stream, so two models run on one seed share their random numbers.
    workers
        A number of threads, None for all cores, or a `concurrent.futures` executor. Results do not
        depend on it.
    progress
        Called now and then, on the caller's thread, with the customers done and their total.
    """
    size = customers, replications, warmup
    request = Request.of(size, measures, method, gradients, ties, Workers.of(workers), progress)
    return _announced(simulated(checked_model(model), request, _arguments.stream_key(rng)).result)


def simulated(model: Model, request: Request, key: Words) -> Outcome:
    if isinstance(model, Queue):
        return queues.simulated(model, request, key)
    systems: dict[type, Any] = {Line: LineSystem, Network: NetworkSystem, BirthDeath: BirthDeathSystem}
    system = next(system for kind, system in systems.items() if isinstance(model, kind))
    return driver.outcome(system(model, request, key), request)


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

    The inputs are those of `solve`, and the options those of `simulate`. The first `warmup` arrivals
    are run but not measured. Memory is constant unless the arrivals have to be sorted.

    The values are exact for the trace; their intervals treat it as a sample of a steady process.
    The parameters are "service.scale" (a factor on every service time, at 1), "service.shift" (a
    constant added to each, at 0) and "arrival.scale" (a factor on every gap, at 1). Under
    a `Schedule`, that factor moves neither the schedule nor the first arrival.
    """
    given = Trace.of(arrivals, interarrivals, services)
    servers, warmup = server_plan(servers), _arguments.count("warmup", warmup, least=0)
    if len(given) <= warmup:
        after = f" after a warm-up of {warmup}" if warmup else ""
        raise ValueError(f"services has {len(given)} entries, which leaves no customer to measure{after}")
    pool = Workers.of(workers, shared_memory=True)
    request = Request.of((len(given) - warmup, 1, warmup), measures, method, True, ties, pool, progress)
    return _announced(given.run(lambda trace: queues.replayed(trace, servers, request)).result)


def _announced(result: Result) -> Result:
    for text in result.warnings:
        warnings.warn(text, ReliabilityWarning, stacklevel=3)
    return result
