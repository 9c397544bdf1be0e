"""Examples 1 and 2, and Table 1. The exact values of the examples are those that HiGHS finds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import fastpa as fp
from fastpa._studies.papers.rows import Row

TITLE = 'Chan and Closser, "Sensitivity analysis of linear programming formulations for G/G/m queue"'
ARRIVALS = [0, 2, 4, 6, 8, 10, 12, 20, 21, 22]
# For each mean service time: E[T] and its two derivatives, each as its true value, the LPA estimate and its spread.
_TABLE_1 = {
    0.4: [(0.417, 0.417, 0.002), (1.128, 1.130, 0.008), (-0.035, -0.035, 0.001)],
    1.0: [(1.333, 1.330, 0.011), (2.222, 2.204, 0.039), (-0.889, -0.873, 0.029)],
    1.6: [(4.444, 4.411, 0.134), (12.65, 12.496, 0.786), (-15.80, -15.582, 1.141)],
}


def example_1() -> fp.Path:
    return fp.solve(ARRIVALS[:5], [3, 2, 5, 6, 3])


def rows(rng: np.random.Generator) -> Iterator[Row]:
    path = example_1()
    found = fp.lp.primal(path, form="F").solve()
    yield Row("Example 1", "F", [3, 5, 10, 16, 19], found.values["F"], path.finish)
    yield Row("Example 1", "U", [5, 0, 0, 0, 0], found.duals["U"], path.U)
    yield Row("Example 1", "V", [4, 3, 2, 1], found.duals["V"][1:], path.V[1:])
    printed, whole = (path.arrival + path.service)[1:] @ path.U[1:], (path.arrival + path.service) @ path.U
    lack = "the objective lacks the first customer, and s beside V"
    yield Row(
        "GG1-LP-Dual(F)",
        "objective",
        printed + path.V.sum(),
        found.objective,
        whole + path.service @ path.V,
        erratum=lack,
    )
    yield from _example_2()
    yield from _table_1(rng)


def _example_2() -> Iterator[Row]:
    finish, slip = [3, 4, 9, 12, 13, 15, 15, 25, 27, 28], "the printed times belong to s5 = 4"
    given, path = (fp.solve(ARRIVALS, [3, 2, 5, 6, fifth, 3, 2, 5, 6, 3], servers=2) for fifth in (3, 4))
    found = fp.lp.primal(path, form="LP10").solve()
    yield Row(
        "Example 2",
        "F, s5 = 3",
        finish,
        fp.lp.primal(given, form="LP10").solve().values["F"],
        given.finish,
        erratum=slip,
    )
    yield Row("Example 2", "F, s5 = 4", finish, found.values["F"], path.finish)
    yield Row("Example 2", "U", [1, 1, 3, 2, 2, 1, 1, 2, 1, 1], found.duals["U"], path.U + path.V)
    by_dual = fp.lp.dual(path, form="LP10").solve().values
    for name, printed in ("beta", [0, 0, 2, 1, 1, 0, 0, 1, 0]), ("alpha", [0, 2, 1, 1, 0, 0, 1, 0, 0]):
        yield Row("Example 2", f"X {name}", printed, found.duals[name][1:], by_dual[name][1:])
    first = [3, 9, 13, 15, 25, 28]  # the finishes of customers 1, 3, 5, 7, 8 and 10
    yield Row(
        "Example 2",
        "F on server 1",
        first,
        fp.lp.primal(path.split()[0], form="F").solve().values["F"],
        path.split()[0].finish,
    )

    program, latest = fp.lp.primal(given, form="LP7"), np.maximum.accumulate(given.finish)
    score = program.cost @ np.concatenate([given.finish, latest[1:], np.minimum(latest[:-1], given.finish[1:])])
    optima = program.solve().objective, fp.lp.dual(given, form="LP7").solve().objective
    yield Row("GG2-LP7", "optimum, s5 = 3", score, *optima, erratum="the sample path, which scores 175, is not optimal")


def _table_1(rng: np.random.Generator) -> Iterator[Row]:
    for theta, figures in _TABLE_1.items():
        model = fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=theta), servers=2)
        result, exact = fp.simulate(model, customers=50_000, replications=40, rng=rng), fp.exact.steady_state(model)
        place, pairs = f"Table 1, load {theta / 2}", {"E[T]": (exact["system_time"], result["system_time"])}
        for quantity, name in ("dE[T]/dθ", "service.mean"), ("dE[T]/d(1/λ)", "arrival.mean"):
            pairs[quantity] = exact.gradient("system_time", name), result.gradient("system_time", name)
        for (quantity, pair), (true, estimate, spread) in zip(pairs.items(), figures, strict=True):
            yield Row(place, quantity, true, *pair, rounding=0.0005 if abs(true) < 10 else 0.005)
            yield Row(place, f"{quantity} by LPA", estimate, *pair, rounding=0.0005, deviation=spread)
        slope, found = pairs["dE[T]/d(1/λ)"]
        heading = "the column is the derivative in the mean gap, not in the rate"
        yield Row(place, "dE[T]/dλ", figures[2][0], -slope, replace(found, value=-found.value), erratum=heading)
