"""Kernels of the production line."""

from fastpa._kernels.line.recursion import Wiring as Wiring  # where pickles of a `LinePath` from release 0.1 look
