"""Chan and Closser's Examples 1 and 2, whose exact values come from HiGHS, and their Table 1."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import fastpa as fp
from fastpa._studies.papers.rows import Row

TITLE = 'Chan and Closser, "Sensitivity analysis of linear programming formulations for G/G/m queue"'
_REPLICATIONS = 40
ARRIVALS = [0, 2, 4, 6, 8, 10, 12, 20, 21, 22]


class _Entry(NamedTuple):
    true: float
    estimate: float  # by the paper's LPA method
    deviation: float  # of one replication: the paper does not say so, but its size shows it


# For each mean service time θ: the mean sojourn time E[T], dE[T]/dθ, and the column headed dE[T]/dλ.
_TABLE_1 = {
    0.4: [_Entry(0.417, 0.417, 0.002), _Entry(1.128, 1.130, 0.008), _Entry(-0.035, -0.035, 0.001)],
    1.0: [_Entry(1.333, 1.330, 0.011), _Entry(2.222, 2.204, 0.039), _Entry(-0.889, -0.873, 0.029)],
    1.6: [_Entry(4.444, 4.411, 0.134), _Entry(12.65, 12.496, 0.786), _Entry(-15.80, -15.582, 1.141)],
}


def example_1() -> fp.Path:
    return fp.solve(ARRIVALS[:5], [3, 2, 5, 6, 3])


def rows(rng: np.random.Generator) -> Iterator[Row]:
    path = example_1()
    found = fp.lp.primal(path, form="F").solve()
    yield Row("Example 1", "F", [3, 5, 10, 16, 19], found.values["F"], path.finish)
    yield Row("Example 1", "U", [5, 0, 0, 0, 0], found.duals["U"], path.U)
    yield Row("Example 1", "V", [4, 3, 2, 1], found.duals["V"][1:], path.V[1:])
    printed = (path.arrival + path.service)[1:] @ path.U[1:] + path.V.sum()
    corrected = (path.arrival + path.service) @ path.U + path.service @ path.V
    erratum = "the objective omits the first customer, and the factor s_i of V_i"
    yield Row("GG1-LP-Dual(F)", "objective", printed, found.objective, corrected, erratum=erratum)
    yield from _example_2()
    yield from _table_1(rng)


def _example_2() -> Iterator[Row]:
    stated, path = (fp.solve(ARRIVALS, [3, 2, 5, 6, fifth, 3, 2, 5, 6, 3], servers=2) for fifth in (3, 4))
    finish = [3, 4, 9, 12, 13, 15, 15, 25, 27, 28]
    exact = fp.lp.primal(stated, form="LP10").solve().values["F"]
    yield Row("Example 2", "F, s5 = 3", finish, exact, stated.finish, erratum="the printed times belong to s5 = 4")
    found = fp.lp.primal(path, form="LP10").solve()
    yield Row("Example 2", "F, s5 = 4", finish, found.values["F"], path.finish)
    yield Row("Example 2", "U", [1, 1, 3, 2, 2, 1, 1, 2, 1, 1], found.duals["U"], path.U + path.V)
    by_dual = fp.lp.dual(path, form="LP10").solve().values
    for name, printed in ("beta", [0, 0, 2, 1, 1, 0, 0, 1, 0]), ("alpha", [0, 2, 1, 1, 0, 0, 1, 0, 0]):
        yield Row("Example 2", f"X {name}", printed, found.duals[name][1:], by_dual[name][1:])
    server_1 = path.split()[0]  # customers 1, 3, 5, 7, 8 and 10
    exact = fp.lp.primal(server_1, form="F").solve().values["F"]
    yield Row("Example 2", "F on server 1", [3, 9, 13, 15, 25, 28], exact, server_1.finish)

    program = fp.lp.primal(stated, form="LP7")
    latest = np.maximum.accumulate(stated.finish)
    alpha, beta = latest[1:], np.minimum(latest[:-1], stated.finish[1:])
    at_path = program.cost @ np.concatenate([stated.finish, alpha, beta])
    primal, dual = program.solve().objective, fp.lp.dual(stated, form="LP7").solve().objective
    erratum = "the sample path, whose objective is 175, is not optimal"
    yield Row("GG2-LP7", "optimum, s5 = 3", at_path, primal, dual, erratum=erratum)


def _table_1(rng: np.random.Generator) -> Iterator[Row]:
    quantities = {"E[T]": None, "dE[T]/dθ": "service.mean", "dE[T]/d(1/λ)": "arrival.mean"}
    for theta, entries in _TABLE_1.items():
        model = fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=theta), servers=2)
        result = fp.simulate(model, customers=50_000, replications=_REPLICATIONS, rng=rng)
        steady_state = fp.exact.steady_state(model)
        place = f"Table 1, load {theta / 2}"
        for (quantity, parameter), entry in zip(quantities.items(), entries, strict=True):
            exact = steady_state.gradient("system_time", parameter) if parameter else steady_state["system_time"]
            found = result.gradient("system_time", parameter) if parameter else result["system_time"]
            yield Row(place, quantity, entry.true, exact, found, rounding=0.0005 if abs(entry.true) < 10 else 0.005)
            yield Row(
                place,
                f"{quantity} by LPA",
                entry.estimate,
                exact,
                found,
                rounding=0.0005,
                deviation=entry.deviation,
                replications=_REPLICATIONS,
            )
            if parameter == "arrival.mean":  # at λ = 1, the derivative in λ only has the other sign
                erratum = "the column is the derivative in the mean interarrival time, not in the arrival rate"
                yield Row(place, "dE[T]/dλ", entry.true, -exact, replace(found, value=-found.value), erratum=erratum)
