"""Closed forms for steady-state measures and their derivatives, sharing nothing with the kernels."""

from fastpa.exact._queues import erlang_c
from fastpa.exact._steady_state import SteadyState, steady_state

SteadyState.__module__ = __name__  # so that a pickle names it as users do

__all__ = ["SteadyState", "erlang_c", "steady_state"]
