"""Run a `Queue`, or a trace."""

import math
from collections.abc import Callable

from fastpa import _measures
from fastpa._arrays import Floats, Words
from fastpa._estimation import jackknife, reliability
from fastpa._estimation.estimators import NO_IPA_DERIVATIVE, directions, tables
from fastpa._estimation.feeds import Feed
from fastpa._estimation.leftovers import leftovers
from fastpa._estimation.plan import Plan
from fastpa._estimation.request import Outcome, Request
from fastpa._estimation.results import Verdict
from fastpa._estimation.run import Run
from fastpa._estimation.scheduled import ScheduledRun
from fastpa._estimation.sources import Recorded, Streams
from fastpa._kernels.block import BOUND, TIES
from fastpa._measures import Measure, Moment
from fastpa._models.law import Slope
from fastpa._models.queue import Queue
from fastpa._models.schedule import Schedule
from fastpa._paths.record import Servers, is_unlimited
from fastpa._paths.recursion import Recursion
from fastpa._paths.trace import Trace, UnfitBlockError
from fastpa._paths.workers import Workers

# Customers in a piece: few enough for scratch arrays to stay in the cache, and more where there are none.
PIECE = 2**16
LONG_PIECE = 2**18


def simulated(model: Queue, request: Request, key: Words) -> Outcome:
    wanted, arrival, service = _wanted(request, model.servers), model.arrival._law, model.service._law
    # Threads meet at the GIL between pieces, so those that need no scratch but their variates are longer.
    lean = not (arrival.family.shapes or service.family.shapes or any(isinstance(each, Moment) for each in wanted))
    plan = Plan(request.customers, request.warmup, request.replications, 2 * PIECE if lean else PIECE)
    source = Streams(Feed.of(model.arrival, key, 0), Feed.of(model.service, key, 1))
    run = _run(source, model.servers, request, plan, wanted, drains=not model.load < 1)
    try:
        totals = run.totals(request.workers, request.progress)
    except UnfitBlockError:
        raise reliability.overflow(model) from None
    return _outcome(
        f"{_servers(model.servers)} at load {model.load:.4g}; arrival {model.arrival!r}, service {model.service!r}",
        request,
        (run, totals, wanted),
        directions(run, arrival=arrival.slopes, service=service.slopes),
        lambda measure: reliability.model_verdict(model, measure, totals),
        reliability.model_warnings(model, wanted, plan, totals),
    )


def replayed(trace: Trace, servers: Servers, request: Request) -> Outcome:
    wanted = _wanted(request, servers._most if isinstance(servers, Schedule) else servers)
    direct = servers == 1 and trace.plain is not None and not any(isinstance(measure, Moment) for measure in wanted)
    plan = Plan(request.customers, request.warmup, 1, LONG_PIECE if direct else PIECE)
    run = _run(Recorded(trace), servers, request, plan, wanted, drains=True)
    totals = run.totals(Workers(1) if run.scheduled else request.workers, request.progress)
    if run.drains and request.warmup:
        totals[0, run.columns["leftovers"]] = leftovers(trace, servers, request.ties, request.warmup)
    service = {"scale": Slope(1.0), "shift": Slope(constant=trace.ticks)}
    return _outcome(
        f"{_servers(servers)} on a given trace",
        request,
        (run, totals, wanted),
        directions(run, service=service, arrival={"scale": Slope(1.0)}),
        lambda _: reliability.trace_verdict(run, totals),
        reliability.trace_warnings(run, totals),
    )


def _wanted(request: Request, servers: int | float) -> tuple[Measure, ...]:
    request.check_method()
    return _measures.requested(request.measures, servers)


def _run(
    source: Streams | Recorded,
    servers: Servers,
    request: Request,
    plan: Plan,
    wanted: tuple[Measure, ...],
    *,
    drains: bool,
) -> Run:
    drains = drains and any(measure in _measures.TIME_AVERAGES for measure in wanted)
    moments = tuple(measure for measure in wanted if isinstance(measure, Moment))
    if isinstance(servers, Schedule):
        assert isinstance(source, Recorded)
        return ScheduledRun(source, Recursion(1, request.ties), plan, moments, drains, source.trace, servers)
    if is_unlimited(servers, plan.warmup + plan.measured) and "utilization" not in wanted:
        servers = math.inf
    return Run(source, Recursion(servers, request.ties), plan, moments, drains and servers < math.inf)


def _outcome(
    title: str,
    request: Request,
    ran: tuple[Run, Floats, tuple[Measure, ...]],
    parameters: dict[str, Floats],
    verdict: Callable[[Measure], Verdict],
    doubts: list[str],
) -> Outcome:
    run, totals, wanted = ran
    kind, tick = ("replay", 1 / run.source.trace.ticks) if isinstance(run.source, Recorded) else ("simulate", 1.0)
    measured, found = tables(run, totals, wanted, parameters, tick), {}
    for measure, table in measured.items():
        jumps = _measures.base(measure) in _measures.BUSY_PERIOD
        verdicts = f"{measure} {NO_IPA_DERIVATIVE}" if jumps else dict.fromkeys(parameters, verdict(measure))
        found[measure] = jackknife.estimates(table, "ipa", verdicts)
    result = request.result(kind, title, found, parameters, int(totals[:, TIES].sum()), doubts)
    return Outcome(result, {measure: table[:, 0] for measure, table in measured.items()}, totals[:, BOUND])


def _servers(servers: Servers) -> str:
    if isinstance(servers, Schedule):
        return repr(servers)
    return "Unlimited servers" if servers == math.inf else f"{servers:,} server{'s' * (servers > 1)}"
