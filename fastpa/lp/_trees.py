"""An event tree's linear program, and the conditions that `check` tests."""

import math

import numpy as np

from fastpa._paths.event_tree import EventTree
from fastpa.lp._program import Program, Solution
from fastpa.lp._rows import Rows, assemble


def tree_program(tree: EventTree) -> Program:
    """Algorithm LPA of Chan and Schruben: one constraint for each event that was scheduled."""
    each = np.arange(len(tree))
    rows = {"delay": Rows(each, each, tree.parent, tree.delay)}
    return assemble("the sample-path program", {"time": each}, rows, np.ones(len(tree)), tree.delay)


def tree_conditions(tree: EventTree, primal: Solution, dual: Solution) -> dict[str, bool]:
    """Map each problem's text to whether its test passed. The program has one basis, so its duals are unique."""
    return {
        "the times are not HiGHS's": np.allclose(
            tree.time, primal.values["time"], rtol=1e-9, atol=1e-9 * tree.delay.max(initial=0)
        ),
        "the duals are not HiGHS's": np.allclose(tree.duals(), dual.values["delay"], rtol=0, atol=1e-6),
        "the duals are not optimal": math.isclose(math.fsum(tree.delay * tree.duals()), primal.objective, rel_tol=1e-9),
    }
