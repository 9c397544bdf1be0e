"""Run a `Queue`, or a trace."""

import functools
import math
from collections.abc import Iterable, Mapping

from fastpa._distributions.law import Slope
from fastpa._distributions.streams import Feed
from fastpa._engines.queue import directions
from fastpa._engines.queue.job import Recorded, Streams
from fastpa._engines.queue.scheduled import ScheduledRun
from fastpa._engines.queue.stepper import Run
from fastpa._engines.queue.times import Survey
from fastpa._engines.queue.warmup_backlog import leftovers
from fastpa._engines.request import Found, Outcome, Request
from fastpa._kernels.queue.block import BOUND, TIES, WAIT
from fastpa._kernels.queue.few_servers import SIZES
from fastpa._measures import names as names_module
from fastpa._measures.mean import Estimator
from fastpa._measures.names import Derivative, Measure, Moment
from fastpa._measures.quantile import seldom_seen
from fastpa._methods import pathwise
from fastpa._methods.spa import second_derivatives
from fastpa._models.queue import Queue
from fastpa._models.schedule import Schedule
from fastpa._paths.record import Servers, is_unlimited
from fastpa._paths.recursion import Recursion
from fastpa._paths.trace import Trace, UnfitBlockError
from fastpa._stats import diagnostics, jackknife
from fastpa._stats.batching import Plan
from fastpa._stats.results import Result
from fastpa._util.arrays import Floats, Words
from fastpa._util.workers import Workers

# Customers in a piece: few enough for scratch arrays to stay in the cache, and more where there are none.
PIECE = 2**16
LONG_PIECE = 2**18
TRACE_PARAMETERS = ("service.scale", "service.shift", "arrival.scale")
_MOST_HISTOGRAMS = 256


def simulated(model: Queue, request: Request, key: Words) -> Outcome:
    wanted, slopes = names_module.requested(request.measures, model.servers), model._slopes
    names = _parameters(request, wanted, slopes)
    feeds = {role: Feed.of(each, key, slot) for slot, (role, each) in enumerate(model._inputs.items())}
    shaped = {name.partition(".")[0] for name in names if slopes[name].shape is not None}
    of_gaps, of_services = (feed.shapes * (role in shaped) for role, feed in feeds.items())
    source = Streams(feeds["arrival"], feeds["service"], (of_gaps, of_services))
    # Threads meet at the GIL between pieces, so those that need less scratch are longer.
    piece = LONG_PIECE // 2 if any(feed.shapes for feed in feeds.values()) else LONG_PIECE
    piece = PIECE if any(isinstance(each, Moment) for each in wanted) else piece
    most = math.inf if all(map(names_module.is_smooth, wanted)) else _MOST_HISTOGRAMS
    plan = Plan(request.customers, request.warmup, request.replications, piece, most)
    survey = pathwise.for_model(model, source, wanted, request)
    run = _run(source, model.servers, request, plan, (wanted, survey), drains=not model.load < 1)
    try:
        totals = run.totals(request.workers, request.progress)
    except UnfitBlockError:
        raise diagnostics.overflow(model) from None
    found = Estimator(run, totals, request, directions.combinations(names, slopes, source.shapes), 1.0).found(
        wanted,
        lambda measure: diagnostics.model_verdict(model, measure, totals),
        functools.partial(second_derivatives.weights, model, shapes=source.shapes),
    )
    least = {"system_time": model.service._law.lowest} | ({"wait": 0.0} if diagnostics.can_wait(model) else {})
    doubts = diagnostics.model_warnings(model, wanted, plan, totals) or _seldom_seen(found, totals, request, least)
    title = f"{_servers(model.servers)} at load {model.load:.4g}; arrival {model.arrival!r}, service {model.service!r}"
    consistent, reason = diagnostics.model_verdict(model, "wait", totals)
    result = request.result(
        "simulate", title, found, int(totals[:, TIES].sum()), doubts, None if consistent else reason
    )
    return Outcome(result, totals[:, BOUND])


def replayed(trace: Trace, servers: Servers, request: Request) -> Result:
    wanted = names_module.requested(request.measures, servers._most if isinstance(servers, Schedule) else servers)
    few = not isinstance(servers, Schedule) and servers <= SIZES[-1]
    direct = few and trace.plain is not None and not any(isinstance(measure, Moment) for measure in wanted)
    plan = Plan(request.customers, request.warmup, 1, LONG_PIECE if direct else PIECE)
    survey = pathwise.for_trace(trace, servers, wanted, request)
    run = _run(Recorded(trace), servers, request, plan, (wanted, survey), drains=True)
    totals = run.totals(Workers(1) if run.scheduled else request.workers, request.progress)
    if run.drains and request.warmup:
        totals[0, run.columns["leftovers"]] = leftovers(trace, servers, request.ties, request.warmup)
    return of_trace(run, totals, request, (servers, trace.ticks), wanted)


def of_trace(
    run: Run, totals: Floats, request: Request, setting: tuple[Servers, int], wanted: tuple[Measure, ...]
) -> Result:
    """`setting` has the servers, and the run's units of time in a second."""
    servers, ticks = setting
    slopes = dict(zip(TRACE_PARAMETERS, [Slope(1.0), Slope(constant=ticks), Slope(1.0)], strict=True))
    weights = directions.combinations(_parameters(request, wanted, slopes), slopes, (0, 0))
    estimator = Estimator(run, totals, request, weights, 1 / ticks)
    found = estimator.found(wanted, lambda _: diagnostics.trace_verdict(run, totals), None)
    least = {"system_time": 0.0} | ({"wait": 0.0} if totals[:, WAIT].any() else {})
    doubts = diagnostics.trace_warnings(run, totals) or _seldom_seen(found, totals, request, least)
    title = f"{_servers(servers)} on a given trace"
    return request.result("replay", title, found, int(totals[:, TIES].sum()), doubts, None)


def _parameters(request: Request, wanted: Iterable[Measure], known: Mapping[str, Slope]) -> list[str]:
    """Those of the gradients, and those that a measure is a derivative in."""
    names = [each.parameter for each in wanted if isinstance(each, Derivative)]
    for name in names:
        if name not in known:
            raise ValueError(f"Derivative has the unknown parameter {name!r}; choose from {', '.join(known) or 'none'}")
    return [*request.parameters, *names]


def _run(
    source: Streams | Recorded,
    servers: Servers,
    request: Request,
    plan: Plan,
    asked: tuple[tuple[Measure, ...], Survey],
    *,
    drains: bool,
) -> Run:
    wanted, survey = asked
    drains = drains and any(measure in names_module.TIME_AVERAGES for measure in wanted)
    moments = tuple(measure for measure in wanted if isinstance(measure, Moment))
    if isinstance(servers, Schedule):
        assert isinstance(source, Recorded)
        return ScheduledRun(source, Recursion(1, request.ties), plan, moments, survey, drains, source.trace, servers)
    if is_unlimited(servers, plan.warmup + plan.measured) and "utilization" not in wanted:
        servers = math.inf
    return Run(source, Recursion(servers, request.ties), plan, moments, survey, drains and servers < math.inf)


def _seldom_seen(found: dict[Measure, Found], totals: Floats, request: Request, least: dict[str, float]) -> list[str]:
    values = {measure: jackknife.left_out(estimate) for measure, (estimate, _) in found.items()}
    return seldom_seen(values, request.customers * request.replications, diagnostics.memory(totals), least)


def _servers(servers: Servers) -> str:
    if isinstance(servers, Schedule):
        return repr(servers)
    return "Unlimited servers" if servers == math.inf else f"{servers:,} server{'s' * (servers > 1)}"
