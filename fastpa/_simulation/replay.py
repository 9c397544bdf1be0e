"""`replay`: the measures of a given trace."""

from collections.abc import Iterable

import numpy as np

from fastpa._driver.run import Plan
from fastpa._engines.base import Job
from fastpa._engines.queue.scheduled import ScheduledTraceEngine
from fastpa._engines.queue.trace import TraceEngine, TraceJob
from fastpa._measures import Measure
from fastpa._methods import choice
from fastpa._models.schedule import Schedule, server_plan
from fastpa._paths.per_customer import TimesLike
from fastpa._paths.record import Servers
from fastpa._paths.trace import Recording, Trace
from fastpa._simulation.options import listed_measures, validate_execution, validate_request
from fastpa._simulation.result import Result
from fastpa._stats.estimates import emit_warnings
from fastpa._util import validation
from fastpa._util.atomic_write import File
from fastpa._util.memo import remember
from fastpa._util.types import Progress, WorkersLike
from fastpa._util.validation import Ties

NO_KEY = np.zeros(4, np.uint64)  # a trace draws nothing

_PLANS: dict[object, tuple[TraceJob, Plan]] = {}  # whose jobs have no trace, so that none is kept alive


def replay(
    arrivals: TimesLike | Recording | File | None = None,
    services: TimesLike | None = None,
    *,
    interarrivals: TimesLike | None = None,
    servers: int | float | Schedule = 1,
    warmup: int = 0,
    measures: Iterable[Measure] | Measure = (),
    method: str = "auto",
    ties: Ties = "join",
    workers: WorkersLike = None,
    progress: Progress | None = None,
) -> Result:
    """Measure a first-come, first-served queue on a given trace, with derivatives, without keeping its path.

    The values are exact for the trace, and their confidence intervals treat it as a sample of a stationary process.
    Memory is constant unless the arrivals have to be sorted.

    Parameters
    ----------
    arrivals, services, interarrivals
        As in `solve`. The arrays may be memory maps, and the name of a file may stand alone for both.
    servers
        The number of identical servers, `math.inf`, or a `Schedule`.
    warmup
        The number of first arrivals who are run but not measured.
    measures
        What to measure besides "wait" and "system_time", as for a `Queue` in `simulate`. Time averages run from the
        first measured arrival to the last departure.
    method
        "auto", "ipa" or "window".
    ties, workers, progress
        As in `simulate`. A process pool is replaced by threads, since the arrays are shared.

    Returns
    -------
    Result
        Its parameters are "service.scale" (a factor on every service time, at 1), "service.shift" (a constant added
        to each, at 0) and "arrival.scale" (a factor on every interarrival time, at 1). That factor moves neither a
        schedule nor the first arrival.

    Examples
    --------
    >>> import numpy as np
    >>> import fastpa as fp
    >>> arrivals, services = np.arange(2000.0), np.tile([1.25, 0.5], 1000)
    >>> result = fp.replay(arrivals, services)
    >>> result["wait"].value, result.gradient("wait", "service.scale").value
    (0.125, 0.625)
    """
    given = Trace.of(arrivals, interarrivals, services)
    staff, warmup = server_plan(servers), validation.count("warmup", warmup, least=0)
    if len(given) <= warmup:
        after = f" after a warm-up of {warmup}" if warmup else ""
        raise ValueError(f"services has {len(given)} entries, which leaves no customer to measure{after}")
    execution, asked = validate_execution(workers, progress, shared_memory=True), listed_measures(measures)

    def in_arrival_order(trace: Trace) -> Result:
        job, plan = _planned(trace, staff, warmup, asked, method, ties)
        return Result._of(plan.run(job, execution), job.request, job.engine.title, "replay")

    result = given.beside(staff).run(in_arrival_order)
    emit_warnings(result.warnings)
    return result


def _planned(
    trace: Trace, servers: Servers, warmup: int, measures: tuple[object, ...], method: str, ties: Ties
) -> tuple[Job, Plan]:
    """Check the options and plan the run, unless that was done for a trace that differs only in its values."""
    key = None
    if not isinstance(servers, Schedule):
        key = len(trace), trace.ticks, trace.plain is None, servers, warmup, measures, method, ties
        try:
            job, plan = _PLANS[key]
            return job.on(trace), plan
        except (KeyError, TypeError):  # the checks below refuse whatever has no hash
            pass
    engine = ScheduledTraceEngine(trace, servers) if isinstance(servers, Schedule) else TraceEngine(trace, servers)
    request = validate_request(
        engine, NO_KEY, customers=len(trace) - warmup, warmup=warmup, measures=measures, ties=ties, method=method
    )
    sole = choice.sole_run(engine, request)
    assert sole is not None  # since no method can run a trace again
    own, estimators = sole
    assert isinstance(own, TraceJob)
    plan = Plan(own, estimators)
    if key is not None and all(each.density is None for each in estimators):  # a histogram is fitted to the values
        remember(_PLANS, key, (own.on(None), plan))
    return own, plan
