"""The paper has no figures, so its programs and formulas are evaluated on small paths, against HiGHS."""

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
        yield Row(
            "Section 2.2", f"{name} by form {form}", None, fp.lp.primal(path, form=form).solve().values[name], times
        )
    terms = path.service[:-1] - path.interarrival[1:]
    index = "V_i belongs with s_(i-1) - a_i"
    yield Row("GG1-LP1-Dual(W)", "objective", terms @ path.V[:-1], _total_wait(path), terms @ path.V[1:], erratum=index)

    path = fp.solve(interarrivals=rng.exponential(1, 200), services=rng.exponential(0.7, 200))
    limit = path.tolerance(service=path.service).high
    near = fp.solve(path.arrival, path.service * (1 + limit / 2))
    by_duals = limit / 2 * (path.service[:-1] @ path.V[1:])
    yield Row("Section 3", "Δz = Δd u", None, _total_wait(near) - _total_wait(path), by_duals)
    idle, work = (
        -(path.finish[:-1] - path.arrival[1:])[path.V[1:] == 0],
        np.add.reduceat(path.service, np.flatnonzero(path.U)),
    )
    yield Row("Section 4", "tolerance limit", None, (idle / work[:-1]).min(), limit)

    # Three more for the first service makes one row infeasible, by 2, and one pivot mends that row alone.
    path = fp.solve([0, 2, 4], [1, 1, 1])
    moved, pivots = path.perturb(3, service={0: 1}), "a pivot can make further rows infeasible, so pivoting must go on"
    single = (moved.finish[0] - moved.arrival[1]) * path.U[1]
    yield Row(
        "Section 4",
        "Δz past the limit",
        single,
        _total_wait(moved) - _total_wait(path),
        moved.wait.sum(),
        erratum=pivots,
    )
