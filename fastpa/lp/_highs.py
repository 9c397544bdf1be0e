"""The calls that need highspy, since SciPy's HiGHS lacks them: starting from a basis, ranging, and writing files."""

import pathlib
from typing import Any

import numpy as np
from scipy import sparse

from fastpa._util import atomic_write, optional
from fastpa._util.arrays import Flags, Floats

TOLERANCES: Any = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Solver:
    """HiGHS with the program `min cost @ x` subject to `matrix @ x >= rhs` and `x >= lower`.

    The rows in the mask `equal` are equalities.
    """

    def __init__(self, cost: Floats, matrix: sparse.csr_array, rhs: Floats, equal: Flags, lower: Floats) -> None:
        self.module = optional.need("highspy", "highs")
        self.highs = self.module.Highs()
        options = {"output_flag": False, "presolve": "off", "solver": "simplex", "simplex_strategy": 1}  # dual simplex
        options |= {"small_matrix_value": 1e-12, "infinite_bound": 1e300, "infinite_cost": 1e300}
        for name, value in (options | TOLERANCES).items():
            self._call("setOptionValue", name, value)
        self._call("addCols", len(cost), cost, lower, np.full(len(cost), np.inf), 0, [], [], [])
        upper = np.where(equal, rhs, np.inf)
        self._call("addRows", len(rhs), rhs, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def run_from(self, binding: Flags) -> int:
        """Solve from the basis in which the `binding` rows bind and every variable is basic, and count the pivots."""
        status, basis = self.module.HighsBasisStatus, self.module.HighsBasis()
        basis.col_status = [status.kBasic] * self.highs.getNumCol()
        basis.row_status = [status.kLower if binds else status.kBasic for binds in binding.tolist()]
        basis.valid, basis.alien = True, False
        self._call("setBasis", basis)
        self._call("run")
        if self.highs.getModelStatus() != self.module.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS stopped with {self.highs.modelStatusToString(self.highs.getModelStatus())}")
        return int(self.highs.getInfo().simplex_iteration_count)

    def solution(self) -> tuple[Floats, Floats]:
        """The variables' values and the rows' duals."""
        found = self.highs.getSolution()
        return np.array(found.col_value), np.array(found.row_dual)

    def range_of(self, row: int) -> tuple[float, float]:
        """The range of a binding row's right-hand side over which the basis stays optimal."""
        status, ranging = self.highs.getRanging()
        if status == self.module.HighsStatus.kError:
            raise RuntimeError("HiGHS could not range this program")
        return ranging.row_bound_dn.value_[row], ranging.row_bound_up.value_[row]

    def write(self, file: pathlib.Path, *, maximise: bool, columns: list[str], rows: list[str]) -> None:
        """Write the program with these names. A failure leaves any existing file as it was."""
        if maximise:
            self._call("changeObjectiveSense", self.module.ObjSense.kMaximize)
        for method, names in ("passColName", columns), ("passRowName", rows):
            for k, name in enumerate(names):
                self._call(method, k, name)
        with atomic_write.writing(file) as draft:
            self._call("writeModel", str(draft))

    def _call(self, method: str, *arguments: Any) -> None:
        if getattr(self.highs, method)(*arguments) == self.module.HighsStatus.kError:
            raise RuntimeError(f"HiGHS failed in {method}")
