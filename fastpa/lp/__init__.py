"""The linear programs whose solution is a sample path, and HiGHS as the oracle for the kernels.

This is thousands of times slower than `fastpa.solve`, with which it shares no arithmetic.
"""

from fastpa.lp._check import Check, check
from fastpa.lp._program import Program, Solution
from fastpa.lp._queues import dual, primal

__all__ = ["Check", "Program", "Solution", "check", "dual", "primal"]
