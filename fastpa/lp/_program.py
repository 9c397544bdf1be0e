"""A sparse linear program with named blocks of variables and constraints."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import optimize, sparse

from fastpa._arrays import Flags, Floats, Integers

_TOLERANCES: Any = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimum. Each array has one entry per customer, and 0 where a customer has no such item.

    `duals` holds the objective's derivative in each constraint's right-hand side.
    """

    objective: float
    values: dict[str, Floats]
    duals: dict[str, Floats]


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """Optimise `cost @ x` subject to `matrix @ x >= rhs`, with equality in the rows of `equal`.

    Variables are free except those of `non_negative`. `variables` and `constraints` name the blocks
    of columns and of rows, in order, and give the customer that each column or row belongs to.
    """

    name: str
    sense: Literal["min", "max"]
    cost: Floats
    matrix: sparse.csr_array
    rhs: Floats
    equal: Flags
    non_negative: Flags
    variables: dict[str, Integers]
    constraints: dict[str, Integers]
    _customers: int
    _unit: float  # a typical time

    def __repr__(self) -> str:
        return f"Program({self.name}: {self.sense}, {self.cost.size} variables, {self.rhs.size} constraints)"

    def solve(self) -> Solution:
        """Solve by the dual simplex method of SciPy's HiGHS."""
        if not self.cost.size:
            return Solution(0.0, self._named(self.variables, self.cost), self._named(self.constraints, self.rhs))
        # HiGHS's tolerances are absolute. Times are in the primal's right-hand side and the dual's costs.
        unit = 2.0 ** math.frexp(self._unit)[1]
        cost_unit, rhs_unit = (1.0, unit) if self.sense == "min" else (-unit, 1.0)
        rhs, equal = self.rhs / rhs_unit, self.equal
        bounds: Any = np.column_stack([np.where(self.non_negative, 0.0, -np.inf), np.full(self.cost.size, np.inf)])
        matrix: Any = self.matrix
        found: Any = optimize.linprog(
            self.cost / cost_unit,
            A_ub=-matrix[~equal],
            b_ub=-rhs[~equal],
            A_eq=matrix[equal],
            b_eq=rhs[equal],
            bounds=bounds,
            method="highs-ds",
            options=_TOLERANCES,
        )
        if not found.success:
            raise RuntimeError(f"HiGHS did not solve {self.name}: {found.message}")
        marginals = np.empty(rhs.size)
        marginals[equal], marginals[~equal] = found.eqlin.marginals, -found.ineqlin.marginals
        values, duals = (
            self._named(self.variables, found.x * rhs_unit),
            self._named(self.constraints, marginals * cost_unit),
        )
        return Solution(float(found.fun * cost_unit * rhs_unit) + 0.0, values, duals)

    def _named(self, blocks: dict[str, Integers], flat: Floats) -> dict[str, Floats]:
        named, start = {}, 0
        for name, customers in blocks.items():
            named[name] = np.zeros(self._customers)
            named[name][customers] += flat[start : start + len(customers)]
            start += len(customers)
        return named
