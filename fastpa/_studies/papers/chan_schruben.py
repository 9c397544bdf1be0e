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
