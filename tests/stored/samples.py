"""One of everything that a user may pickle. pickles-1.zip holds them as the first release pickled them."""

import numpy as np
from scipy import stats

import fastpa as fp

E = fp.Exponential
QUEUE = fp.Queue(E(mean=1), fp.Gamma(2, mean=1.5), servers=2)
ROUTED = fp.Network(
    {"a": fp.Station(E(rate=4), speeds=[1, 2]), "b": fp.Station(E(rate=3), buffer=2), "c": fp.Station(E(rate=3))},
    {
        "web": fp.Open(E(rate=1), {"a": 0.5, "c": 0.5}, routing={"a": fp.Shortest("b", "c")}, priority=1),
        "batch": fp.Closed(2, "c", routing={"c": "a", "a": "c"}, service={"a": fp.Uniform(0.1, 0.3)}),
    },
)
ARRIVALS, SERVICES = np.array([0, 1, 2.5, 3, 9]), np.array([2, 2, 1, 0.5, 1])


def models():
    graph = fp.EventGraph(
        {"present": 0},
        {"arrive": {"present": 1}, "leave": {"present": -1}},
        [fp.Edge(None, "arrive"), fp.Edge("arrive", "arrive", E(mean=1)), fp.Edge("arrive", "leave", E(mean=2))],
        measures={"n": fp.TimeAverage("present"), "rate": fp.Rate("leave"), "stay": fp.Delay("arrive", "leave")},
    )
    return {
        "queue": QUEUE,
        "scipy queue": fp.Queue(stats.expon(scale=2), stats.lognorm(0.5, scale=1)),
        "line": fp.Line([E(mean=1), fp.Weibull(2, 1.2)], buffers=[2], servers=[1, 2], arrival=E(mean=2)),
        "network": ROUTED,
        "chain": fp.BirthDeath([1, 1], [2, 2]),
        "graph": graph,
        "distributions": [
            fp.Deterministic(1),
            fp.Erlang(2, rate=3),
            fp.Lognormal(0, 0.5),
            fp.Pareto(4.5, 1),
            fp.Hyperexponential([0.3, 0.7], means=[1, 2]),
            fp.Affine(fp.Empirical([1, 2, 4]), scale=2, shift=0.5),
        ],
        "measures": [fp.Moment("wait", 2), fp.Tail("wait", 1), fp.Quantile("wait", 0.9), fp.Derivative("wait", "x")],
        "schedule": fp.Schedule(1, {5: 2, 7: 1}, period=8).down(2, 3),
    }


def results():
    run = {"customers": 2000, "rng": 1}
    path = fp.solve(ARRIVALS, SERVICES, servers=2)
    solved = fp.solve(ARRIVALS.tolist(), SERVICES)
    stamped = fp.solve(np.datetime64("2024-01-01") + ARRIVALS.astype("timedelta64[s]"), SERVICES, servers=2)
    line = fp.solve_line(ARRIVALS, np.column_stack([SERVICES, SERVICES[::-1]]), buffers=0)
    for used in solved, stamped:
        used.gradient(), used.finish, used.U, used.tree
    return {
        "result": fp.simulate(QUEUE, measures=[fp.Tail("wait", 1), "busy_period_length"], method="ipa", **run),
        "network result": fp.simulate(ROUTED, method="ipa", **run),
        "sweep": fp.sweep(QUEUE, {"servers": [2, 3]}, **run),
        "effect": fp.effect(QUEUE, "servers", **run),
        "difference": fp.finite_difference(QUEUE, "service.mean", 0.1, **run),
        "error bound": fp.error_bound(fp.Queue(E(mean=1), E(mean=0.5)), "service.mean", 0.01, **run),
        "study": fp.study(QUEUE, "wait", customers=[100, 200], replications=3, reference=2.0, rng=1),
        "ipa check": fp.check_ipa(QUEUE, **run),
        "throughput condition": fp.throughput_condition(ROUTED, "a.rate", **run),
        "regenerative terms": fp.regenerative_terms(QUEUE, "service.mean", **run),
        "objective": fp.Objective(QUEUE, "service.mean", "wait", **run),
        "short path": path,
        "path": solved,
        "timestamped path": stamped,
        "scheduled path": solved.constrain(servers=fp.Schedule(1, {2: 2}), release=1),
        "perturbed path": fp.solve(np.arange(4000.0), np.full(4000, 0.5)).perturb(0.7, service={1: 1}),
        "path batch": fp.solve_batch(np.array([ARRIVALS] * 2), np.array([SERVICES] * 2)),
        "line path": line,
        "path gradient": solved.gradient(),
        "tolerance": solved.tolerance(service=1),
        "service range": solved.service_range(),
        "response curve": solved.response_curve(service=1),
        "lateness": solved.lateness(4),
        "tree": solved.tree,
        "interval": fp.Interval(1.0, 2.0),
        "steady state": fp.exact.steady_state(fp.Queue(E(mean=1), E(mean=0.5))),
        "lp check": fp.lp.check(solved),
        "lp program": fp.lp.primal(solved),
        "lp solution": fp.lp.primal(solved).solve(),
    }
