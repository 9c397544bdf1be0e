"""The linear programs whose solution is a sample path, and HiGHS as the oracle for the kernels.

This is thousands of times slower than `fastpa.solve`, with which it shares no arithmetic.
"""

from fastpa.lp._check import Check, check
from fastpa.lp._forms import dual, primal
from fastpa.lp._parametric import dual_simplex, ranging
from fastpa.lp._program import Program, Solution

Check.__module__ = Program.__module__ = Solution.__module__ = __name__  # so that a pickle names them as users do

__all__ = ["Check", "Program", "Solution", "check", "dual", "dual_simplex", "primal", "ranging"]
