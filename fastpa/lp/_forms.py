"""A path's primal and dual programs, in each of the papers' forms."""

from fastpa._paths.event_tree import EventTree
from fastpa._paths.line import LinePath
from fastpa._paths.path import Path
from fastpa.lp._lines import line_program
from fastpa.lp._multi_server import lp7, lp10
from fastpa.lp._program import Program
from fastpa.lp._queues import per_server_program
from fastpa.lp._rows import Inputs
from fastpa.lp._trees import tree_program


def primal(path: Path | LinePath | EventTree, *, form: str = "F") -> Program:
    """Build the linear program whose solution is a sample path.

    Customer i has the arrival time A_i, start time S_i, finish time F_i, waiting time W_i and service time s_i, and j
    is the customer before i on the same server.
    ====  ==============  ================  ==============================
    form  minimise        constraint U      constraint V
    ====  ==============  ================  ==============================
    F     sum(F)          F_i >= A_i + s_i  F_i - F_j >= s_i
    S     sum(S)          S_i >= A_i        S_i - S_j >= s_j
    W     sum(W)          W_i >= 0          W_i - W_j >= s_j - (A_i - A_j)
    LP1   sum(A + S + F)  S_i - A_i >= 0    S_i - F_j >= 0
    ====  ==============  ================  ==============================

    The duals of the first three forms are `path.U` and `path.V`. Those of LP1 are twice as large, since it counts both
    a start and a finish. LP1 also has the equalities "arrival" and "service", which tie A and F to the inputs.

    With several servers, these forms take each customer's server as given and join the servers' separate programs.
    `path.split()` gives each server's own path. A customer with a finite `path.not_before` also has the constraint R,
    S_i >= not_before_i.

    The forms "LP7" (two servers) and "LP10" (any fixed number) choose the server through the variables "alpha" and
    "beta". The optimum of LP7 need not be the sample path.

    Parameters
    ----------
    path
        The sample path of a queue or a line, or an event tree.
    form
        "F", "S", "W", "LP1", "LP7" or "LP10". Lines and trees have only "F". The names of a line's variables and
        constraints end in the station's number: "D0", "U0", "V0", "B0", "D1", ... A tree has the variables "time" and
        the constraints "delay".

    Returns
    -------
    Program
        The minimisation problem, not yet solved.

    References
    ----------
    Chan and Schruben, "Response gradient estimation using mathematical programming models of discrete-event system
    sample paths".

    Chan and Closser, "Sensitivity analysis of linear programming formulations for G/G/m queue".

    Examples
    --------
    >>> import fastpa as fp
    >>> path = fp.solve([0, 2, 4, 6, 8], [3, 2, 5, 6, 3])
    >>> fp.lp.primal(path, form="W").solve().values["W"]
    array([0., 1., 1., 4., 8.])
    """
    if isinstance(path, LinePath | EventTree):
        if form != "F":
            kind = "line" if isinstance(path, LinePath) else "tree"
            raise ValueError(f"a {kind} has only the form 'F', got {form!r}")
        return line_program(path) if isinstance(path, LinePath) else tree_program(path)
    inputs = Inputs.of(path)
    if form not in ("F", "S", "W", "LP1", "LP7", "LP10"):
        raise ValueError(f"form must be 'F', 'S', 'W', 'LP1', 'LP7' or 'LP10', got {form!r}")
    return (
        lp7(path, inputs)
        if form == "LP7"
        else lp10(path, inputs)
        if form == "LP10"
        else per_server_program(path, inputs, form)
    )


def dual(path: Path | LinePath | EventTree, *, form: str = "F") -> Program:
    """Build the dual of a path's linear program: a network flow with one variable for each primal constraint.

    Parameters
    ----------
    path, form
        As for `primal`.

    Returns
    -------
    Program
        The maximisation problem, not yet solved. Its variables are named after the primal's constraints.

    Examples
    --------
    >>> import fastpa as fp
    >>> path = fp.solve([0, 2, 4, 6, 8], [3, 2, 5, 6, 3])
    >>> fp.lp.dual(path).solve().values["V"]
    array([0., 4., 3., 2., 1.])
    """
    return primal(path, form=form)._dual()
