"""Zhang and Chan print no numbers, so their formulas are evaluated for M/M/1 at load 0.5."""

from collections.abc import Iterator

import numpy as np

import fastpa as fp
from fastpa._studies.papers.chan_closser import example_1
from fastpa._studies.papers.rows import Row, mean

TITLE = 'Zhang and Chan, "Mathematical programming-based perturbation analysis for GI/G/1 queues"'
_LOAD = 0.5


def rows(rng: np.random.Generator) -> Iterator[Row]:
    path = example_1()
    duals = fp.lp.dual(path, form="W").solve().values
    erratum = "the last row is U_n + V_n = 1"
    yield Row("The dual", "U_n - V_n", 1, duals["U"][-1] - duals["V"][-1], path.U[-1] - path.V[-1], erratum=erratum)

    exact = fp.exact.steady_state(fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=_LOAD)))
    n = 50_000
    paths = [fp.solve(interarrivals=rng.exponential(1, n), services=rng.exponential(_LOAD, n)) for _ in range(40)]
    waits = mean([((each.service[:-1] - each.interarrival[1:]) * each.V[1:]).sum() / n for each in paths])
    per_busy_period = exact["wait"] * exact["busy_period_customers"]
    erratum = "the limit is a busy period's sum divided by E[B]"
    yield Row("Section 2.4", "limit of the dual objective", per_busy_period, exact["wait"], waits, erratum=erratum)
    slopes = mean([(each.service[:-1] * each.V[1:]).sum() / _LOAD / n for each in paths])
    yield Row("Section 2.4", "LP-IPA estimator Z", None, exact.gradient("wait", "service.mean"), slopes)

    first, second = exact["busy_period_customers"], exact[fp.Moment("busy_period_customers", 2)]
    printed = ((second - first**2) / first + first - 1) / 2
    mean_dual = mean([each.V.mean() for each in paths])
    yield Row("Section 3", "factor of the error bound", printed, _LOAD / (1 - _LOAD) ** 2, mean_dual)
    model = fp.Queue(fp.Exponential(mean=1), fp.Exponential(rate=1 / _LOAD))
    bound = fp.error_bound(model, "service.rate", 1e-6, customers=100, rng=rng)
    yield Row("Section 3", "the error is within its bound", True, True, bound.holds and abs(bound.error) <= bound.bound)
