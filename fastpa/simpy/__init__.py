"""Gradients of an existing SimPy model, from one run. Swap `simpy.Environment` for this one."""

from fastpa._util import optional

optional.need("simpy", "simpy")

from fastpa.simpy._environment import Environment  # noqa: E402

__all__ = ["Environment"]
