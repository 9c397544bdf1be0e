"""`simulate` and `replay`."""

import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from fastpa import _arguments, _measures
from fastpa._arguments import Ties
from fastpa._arrays import Words
from fastpa._estimation import reliability
from fastpa._estimation.estimators import Estimator, directions
from fastpa._estimation.leftovers import leftovers
from fastpa._estimation.plan import Plan
from fastpa._estimation.results import Result
from fastpa._estimation.run import Progress, Run
from fastpa._estimation.scheduled import ScheduledRun
from fastpa._estimation.sources import Recorded, Streams
from fastpa._kernels.block import TIES
from fastpa._measures import Measure, Moment
from fastpa._models.law import Slope
from fastpa._models.queue import Queue
from fastpa._models.sampler import Sampler
from fastpa._models.schedule import Schedule, server_plan
from fastpa._paths.record import Servers, is_unlimited
from fastpa._paths.recursion import Recursion
from fastpa._paths.trace import Trace, UnfitBlockError
from fastpa._paths.workers import Workers

# Customers in a piece: few enough for scratch arrays to stay in the cache, and more where there are none.
PIECE = 2**16
LONG_PIECE = 2**18


def simulate(
    model: Queue,
    *,
    customers: int = 10**6,
    replications: int = 1,
    warmup: int | None = None,
    measures: Iterable[Measure] = (),
    method: str = "auto",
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
    customers
        The customers measured in each replication.
    replications
        Independent runs, whose scatter gives the standard errors. One run uses 32 batch means.
    warmup
        Customers run first in each replication and not measured. The default is a tenth of
        `customers`, but at most 10,000 or a hundredth, whichever is more.
    measures
        What to measure besides "wait" and "system_time": "utilization", "queue_length",
        "busy_period_customers", "busy_period_length" or a `Moment`.
    method
        How gradients are estimated: "ipa", or "auto" to leave the choice to fastpa.
    ties
        As in `solve`. It matters only if both distributions are discrete.
    rng
        A seed, a NumPy `Generator`, or None for fresh entropy. Arrivals and services have a stream
        each, so two models run on one seed share their random numbers.
    workers
        A number of threads, None for all cores, or a `concurrent.futures` executor. Results do not
        depend on it.
    progress
        Called now and then, on the caller's thread, with the customers done and their total.
    """
    plan = planned(model, customers, replications, warmup)
    wanted = options(measures, model.servers, method, progress)
    rule, pool = _arguments.tie_rule(ties), Workers.of(workers)
    return _announced(simulated(model, plan, wanted, rule, _arguments.stream_key(rng), pool, progress)[0])


def planned(model: Any, customers: Any, replications: Any, warmup: Any) -> Plan:
    """Check a simulation's model and its size."""
    if not isinstance(model, Queue):
        raise TypeError(f"model must be a Queue, got {model!r}")
    customers, replications = _arguments.count("customers", customers), _arguments.count("replications", replications)
    if warmup is None:  # a function of the length alone, so that two models' customers line up
        warmup = min(customers // 10, max(10_000, customers // 100))
    return Plan(customers, _arguments.count("warmup", warmup, least=0), replications, PIECE)


def simulated(
    model: Queue,
    plan: Plan,
    wanted: tuple[Measure, ...],
    ties: Ties,
    key: Words,
    pool: Workers,
    progress: Progress | None,
) -> tuple[Result, Estimator]:
    arrival, service = model.arrival._law, model.service._law
    source = Streams(Sampler.of(arrival), Sampler.of(service), key)
    run = _run(source, model.servers, ties, plan, wanted, drains=not model.load < 1)
    try:
        totals = run.totals(pool, progress)
    except UnfitBlockError:
        raise ValueError(
            f"{model} draws times that are not finite or whose sums overflow; use a lighter tail or a coarser unit"
        ) from None
    title = f"{_servers(model.servers)} at load {model.load:.4g}; arrival {model.arrival!r}, service {model.service!r}"
    estimator = Estimator(run, totals, directions(run, arrival=arrival.slopes, service=service.slopes), 1.0)
    doubts = reliability.model_warnings(model, wanted, plan, totals)
    return _result(
        title, estimator, wanted, lambda each: reliability.model_verdict(model, each, totals), doubts
    ), estimator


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
    most = servers._most if isinstance(servers, Schedule) else servers
    wanted, rule = options(measures, most, method, progress), _arguments.tie_rule(ties)
    pool = Workers.of(workers, shared_memory=True)
    direct = servers == 1 and given.plain is not None and not any(isinstance(measure, Moment) for measure in wanted)
    plan = Plan(len(given) - warmup, warmup, 1, LONG_PIECE if direct else PIECE)

    def measure(trace: Trace) -> Result:
        run = _run(Recorded(trace), servers, rule, plan, wanted, drains=True)
        totals = run.totals(Workers(1) if run.scheduled else pool, progress)
        if run.drains and warmup:
            totals[0, run.columns["leftovers"]] = leftovers(trace, servers, rule, warmup)
        service = {"scale": Slope(1.0), "shift": Slope(constant=trace.ticks)}
        estimator = Estimator(
            run, totals, directions(run, service=service, arrival={"scale": Slope(1.0)}), 1 / trace.ticks
        )
        verdict, doubts = reliability.trace_verdict(run, totals), reliability.trace_warnings(run, totals)
        return _result(f"{_servers(servers)} on a given trace", estimator, wanted, lambda _: verdict, doubts)

    return _announced(given.run(measure))


def options(measures: Any, servers: int | float, method: Any, progress: Any) -> tuple[Measure, ...]:
    """Check the options that both calls share, and return the measures."""
    if not isinstance(method, str) or method not in ("auto", "ipa"):
        raise ValueError(f"method must be 'auto' or 'ipa', got {method!r}")
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be None or a function of (done, total), got {progress!r}")
    return _measures.requested(measures, servers)


def _run(
    source: Streams | Recorded,
    servers: Servers,
    ties: Ties,
    plan: Plan,
    wanted: tuple[Measure, ...],
    *,
    drains: bool,
) -> Run:
    drains = drains and any(measure in _measures.TIME_AVERAGES for measure in wanted)
    moments = tuple(measure for measure in wanted if isinstance(measure, Moment))
    if isinstance(servers, Schedule):
        assert isinstance(source, Recorded)
        return ScheduledRun(source, Recursion(1, ties), plan, moments, drains, source.trace, servers)
    if is_unlimited(servers, plan.warmup + plan.measured) and "utilization" not in wanted:
        servers = math.inf
    return Run(source, Recursion(servers, ties), plan, moments, drains and servers < math.inf)


def _result(
    title: str,
    estimator: Estimator,
    wanted: tuple[Measure, ...],
    verdict: Callable[[Measure], reliability.Verdict],
    doubts: list[str],
) -> Result:
    found = {measure: estimator.estimate(measure, verdict(measure)) for measure in wanted}
    values = {measure: value for measure, (value, _) in found.items()}
    gradients = {measure: gradient for measure, (_, gradient) in found.items()}
    plan, ties = estimator.run.plan, int(estimator.totals[0, TIES])
    kind = "replay" if isinstance(estimator.run.source, Recorded) else "simulate"
    return Result(
        kind,
        title,
        values,
        gradients,
        tuple(estimator.parameters),
        plan.measured,
        plan.warmup,
        plan.replications,
        ties,
        tuple(doubts),
    )


def _announced(result: Result) -> Result:
    for text in result.warnings:
        warnings.warn(text, reliability.ReliabilityWarning, stacklevel=3)
    return result


def _servers(servers: Servers) -> str:
    if isinstance(servers, Schedule):
        return repr(servers)
    return "Unlimited servers" if servers == math.inf else f"{servers:,} server{'s' * (servers > 1)}"
