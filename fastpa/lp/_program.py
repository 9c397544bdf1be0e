"""A sparse linear program with named blocks of variables and constraints."""

import math
import os
import pathlib
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import optimize, sparse

from fastpa._util.arrays import Flags, Floats, Integers
from fastpa.lp._highs import TOLERANCES, Solver


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimum. Each array has one entry per customer, and 0 where a customer has no such item.

    `duals` holds the objective's derivative in each constraint's right-hand side, and `pivots` counts
    the simplex method's iterations.
    """

    objective: float
    values: dict[str, Floats]
    duals: dict[str, Floats]
    pivots: int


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
            return self._solution(self.cost, self.rhs, 0)
        # Times are in the primal's right-hand side and the dual's costs.
        cost_unit, rhs_unit = (1.0, self._scale) if self.sense == "min" else (-self._scale, 1.0)
        rhs, equal = self.rhs / rhs_unit, self.equal
        bounds: Any = np.column_stack([self._lower_bounds, np.full(self.cost.size, np.inf)])
        matrix: Any = self.matrix
        found: Any = optimize.linprog(
            self.cost / cost_unit,
            A_ub=-matrix[~equal],
            b_ub=-rhs[~equal],
            A_eq=matrix[equal],
            b_eq=rhs[equal],
            bounds=bounds,
            method="highs-ds",
            options=TOLERANCES,
        )
        if not found.success:
            raise RuntimeError(f"HiGHS did not solve {self.name}: {found.message}")
        marginals = np.empty(rhs.size)
        marginals[equal], marginals[~equal] = found.eqlin.marginals, -found.ineqlin.marginals
        return self._solution(found.x * rhs_unit, marginals * cost_unit, int(found.nit))

    def write(self, file: str | os.PathLike[str]) -> None:
        """Write an MPS or LP file, as the name ends in ".mps" or ".lp". It needs highspy.

        Columns and rows are named by block and customer, such as `F_3` and `V_3`. Numbers have 15 digits.
        """
        target = pathlib.Path(file)
        if target.suffix.lower() not in (".mps", ".lp"):
            raise ValueError(f"file must end in .mps or .lp, got {str(file)!r}")
        columns, rows = (
            [f"{name}_{customer}" for name, customers in blocks.items() for customer in customers.tolist()]
            for blocks in (self.variables, self.constraints)
        )
        solver = Solver(self.cost, self.matrix, self.rhs, self.equal, self._lower_bounds)
        solver.write(target, maximise=self.sense == "max", columns=columns, rows=rows)

    def _dual(self) -> "Program":
        """Of a program that is minimised over free variables."""
        return Program(
            f"dual of {self.name}",
            "max",
            self.rhs,
            self.matrix.T.tocsr(),
            self.cost,
            ~self.non_negative,
            ~self.equal,
            self.constraints,
            self.variables,
            self._customers,
            self._unit,
        )

    @property
    def _lower_bounds(self) -> Floats:
        return np.where(self.non_negative, 0.0, -np.inf)

    @property
    def _scale(self) -> float:
        """A power of two to divide times by, since HiGHS's tolerances are absolute."""
        return float(2.0 ** math.frexp(self._unit)[1])

    def _solution(self, values: Floats, duals: Floats, pivots: int) -> Solution:
        named = self._by_block(self.variables, values), self._by_block(self.constraints, duals)
        return Solution(math.fsum(self.cost * values) + 0.0, *named, pivots)

    def _by_block(self, blocks: dict[str, Integers], flat: Floats) -> dict[str, Floats]:
        named, start = {}, 0
        for name, customers in blocks.items():
            named[name] = np.zeros(self._customers)
            named[name][customers] += flat[start : start + len(customers)]
            start += len(customers)
        return named
