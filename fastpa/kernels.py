"""Compiled functions to call from your own `@njit` code, or from Python."""

from fastpa._kernels.public import tree_duals, tree_times, wait, wait_gradient

__all__ = ["tree_duals", "tree_times", "wait", "wait_gradient"]
