"""Chan and Schruben print no numbers, so their programs and formulas are checked against HiGHS on small paths."""

from collections.abc import Iterator

import numpy as np

import fastpa as fp
from fastpa._studies.papers.chan_closser import example_1
from fastpa._studies.papers.rows import Row

TITLE = (
    'Chan and Schruben, "Response gradient estimation using mathematical programming models of discrete-event system '
    'sample paths"'
)


def _total_wait(path: fp.Path) -> float:
    return fp.lp.primal(path, form="W").solve().objective


def rows(rng: np.random.Generator) -> Iterator[Row]:
    path = example_1()
    for form, name, times in ("LP1", "F", path.finish), ("S", "S", path.start), ("W", "W", path.wait):
        exact = fp.lp.primal(path, form=form).solve().values[name]
        yield Row("Section 2.2", f"{name} by form {form}", None, exact, times)
    terms = path.service[:-1] - path.interarrival[1:]
    printed, corrected = terms @ path.V[:-1], terms @ path.V[1:]
    erratum = "the coefficient of V_i is s_(i-1) - a_i"
    yield Row("GG1-LP1-Dual(W)", "objective", printed, _total_wait(path), corrected, erratum=erratum)

    path = fp.solve(interarrivals=rng.exponential(1, 200), services=rng.exponential(0.7, 200))
    limit = path.tolerance(service=path.service).high
    perturbed = fp.solve(path.arrival, path.service * (1 + limit / 2))
    by_duals = limit / 2 * (path.service[:-1] @ path.V[1:])
    yield Row("Section 3", "Δz = Δd u", None, _total_wait(perturbed) - _total_wait(path), by_duals)
    idle_periods = (path.arrival[1:] - path.finish[:-1])[path.V[1:] == 0]
    busy_periods = np.add.reduceat(path.service, np.flatnonzero(path.U))
    yield Row("Section 4", "tolerance limit", None, (idle_periods / busy_periods[:-1]).min(), limit)

    # Adding 3 to the first service time makes one row infeasible, by 2. The paper's one pivot repairs only that row.
    path = fp.solve([0, 2, 4], [1, 1, 1])
    perturbed = path.perturb(3, service={0: 1})
    one_pivot = (perturbed.finish[0] - perturbed.arrival[1]) * path.U[1]
    exact_change = _total_wait(perturbed) - _total_wait(path)
    erratum = "a pivot can make further rows infeasible, so pivoting must go on"
    yield Row("Section 4", "Δz past the limit", one_pivot, exact_change, perturbed.wait.sum(), erratum=erratum)
    yield from _event_graph(rng)


def _event_graph(rng: np.random.Generator) -> Iterator[Row]:
    """The graph of Figure 2 has the path of GG1-LP1, and the shadow prices of Algorithm LPA are IPA's derivatives."""
    arrival, service = fp.Exponential(mean=1), fp.Exponential(mean=0.5)
    graph = fp.EventGraph(
        state={"waiting": 0, "idle": 1},
        events={"arrive": {"waiting": 1}, "start": {"waiting": -1, "idle": -1}, "finish": {"idle": 1}},
        edges=[
            fp.Edge(None, "arrive", "arrival"),
            fp.Edge("arrive", "arrive", "arrival"),
            fp.Edge("arrive", "start", when=lambda state: state.idle > 0, priority=-1),
            fp.Edge("start", "finish", "service"),
            fp.Edge("finish", "start", when=lambda state: state.waiting > 0, priority=-1),
        ],
        delays={"arrival": arrival, "service": service},
        measures={"wait": fp.Delay("arrive", "start")},
        customer="finish",
    )
    path = example_1()
    program = fp.lp.primal(path, form="F").solve()
    tree = fp.solve_graph(graph, {"arrival": np.diff(path.arrival, prepend=0), "service": path.service})
    finishes = tree.events["finish"]
    yield Row("Figure 2", "F by the event graph", None, program.values["F"], tree.time[finishes])
    prices = tree.duals(np.bincount(finishes, minlength=len(tree)))[tree.inputs["service"]]
    yield Row("Algorithm LPA", "shadow prices of s", None, program.duals["U"] + program.duals["V"], prices)

    exact, result = fp.exact.steady_state(fp.Queue(arrival, service)), fp.simulate(graph, method="ipa", rng=rng)
    yield Row("Figure 2", "W of M/M/1", None, exact["wait"], result["wait"])
    for name in graph.parameters:
        yield Row("Algorithm LPA", f"d W / d {name}", None, exact.gradient("wait", name), result.gradient("wait", name))
