"""A sparse linear program with named blocks of variables and constraints."""

import math
import os
import pathlib
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import optimize, sparse

from fastpa._util.arrays import Flags, Floats, Integers
from fastpa.lp._highs import TOLERANCES, Solver


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimal solution of a `Program`.

    Attributes
    ----------
    objective
        The optimal value.
    values
        For each block of variables, an array with one entry per customer. It is 0 for a customer with no such variable.
    duals
        Likewise for each block of constraints: the derivative of the objective with respect to the right-hand side.
    pivots
        The iterations of the simplex method.
    """

    objective: float
    values: dict[str, Floats]
    duals: dict[str, Floats]
    pivots: int


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """A linear program from `primal` or `dual`: optimise `cost @ x` subject to `matrix @ x >= rhs`.

    Attributes
    ----------
    name
        The program's name in the papers, such as "GG1-LP1(F)".
    sense
        "min" or "max".
    cost, matrix, rhs
        The objective's coefficients, the sparse constraint matrix and the right-hand side.
    equal
        The mask of the rows that are equalities.
    non_negative
        The mask of the variables that must be 0 or more. The others are free.
    variables, constraints
        The blocks of columns and of rows, in order. Each maps a block's name to the customer of each column or row.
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
    _unit: float  # a typical time, which sets the scale of tolerances

    def __repr__(self) -> str:
        return f"Program({self.name}: {self.sense}, {self.cost.size} variables, {self.rhs.size} constraints)"

    def solve(self) -> Solution:
        """Solve the program by the dual simplex method of SciPy's HiGHS.

        Returns
        -------
        Solution
            The optimal value, variables and duals.

        Examples
        --------
        >>> import fastpa as fp
        >>> solution = fp.lp.primal(fp.solve([0, 2, 4], [3, 2, 5])).solve()
        >>> solution.objective, solution.values["F"].tolist()
        (18.0, [3.0, 5.0, 10.0])
        """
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
        """Write the program to an MPS or LP file. This needs highspy.

        Columns and rows are named by block and customer, such as `F_3` and `V_3`. Numbers have 15 digits.

        Parameters
        ----------
        file
            The file's name, which ends in ".mps" or ".lp".

        Examples
        --------
        >>> import pathlib
        >>> import fastpa as fp
        >>> fp.lp.primal(fp.solve([0, 2, 4], [3, 2, 5])).write("path.lp")
        >>> [line.strip() for line in pathlib.Path("path.lp").read_text().splitlines() if "V_2" in line]
        ['V_2: -1 F_1 +1 F_2 >= +5']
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
        """The dual of this program, which must be a minimisation over free variables."""
        return replace(
            self,
            name=f"dual of {self.name}",
            sense="max",
            cost=self.rhs,
            matrix=self.matrix.T.tocsr(),
            rhs=self.cost,
            equal=~self.non_negative,
            non_negative=~self.equal,
            variables=self.constraints,
            constraints=self.variables,
        )

    @property
    def _lower_bounds(self) -> Floats:
        return np.where(self.non_negative, 0.0, -np.inf)

    @property
    def _scale(self) -> float:
        """A power of two to divide times by, since HiGHS's tolerances are absolute."""
        return float(2.0 ** math.frexp(self._unit)[1])

    def _solution(self, values: Floats, duals: Floats, pivots: int) -> Solution:
        objective = math.fsum(self.cost * values) + 0.0  # turns -0.0 into 0.0
        return Solution(
            objective, self._by_block(self.variables, values), self._by_block(self.constraints, duals), pivots
        )

    def _by_block(self, blocks: dict[str, Integers], flat: Floats) -> dict[str, Floats]:
        named = {}
        start = 0
        for name, customers in blocks.items():
            named[name] = np.zeros(self._customers)
            named[name][customers] += flat[start : start + len(customers)]
            start += len(customers)
        return named
