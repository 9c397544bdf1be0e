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
    """The program that a path solves, with j the customer before i on the same server.

    ====  ==============  ================  ==============================
    form  minimise        constraint U      constraint V
    ====  ==============  ================  ==============================
    F     sum(F)          F_i >= A_i + s_i  F_i - F_j >= s_i
    S     sum(S)          S_i >= A_i        S_i - S_j >= s_j
    W     sum(W)          W_i >= 0          W_i - W_j >= s_j - (A_i - A_j)
    LP1   sum(A + S + F)  S_i - A_i >= 0    S_i - F_j >= 0
    ====  ==============  ================  ==============================

    The first three have the duals `path.U` and `path.V`. LP1 has twice those, since it counts both a
    start and a finish, and the equalities "arrival" and "service", which tie A and F to the inputs.

    On several servers this is all the per-server programs side by side, given who served whom.
    `path.split()` gives them one at a time. Those with a finite `path.not_before` also have the
    constraint R, that they do not start before it.

    The forms "LP7" (two servers) and "LP10" (any fixed number) are Chan and Closser's, which choose the
    server through the variables "alpha" and "beta". The optimum of LP7 need not be the path.

    A `LinePath` has only form F. Its blocks end in the station's number: "D0", "U0", "V0", "B0", "D1", ...
    So has an `EventTree`, with the variables "time" and the constraints "delay".
    """
    if isinstance(path, LinePath | EventTree):
        if form != "F":
            raise ValueError(
                f"a {'line' if isinstance(path, LinePath) else 'tree'} has only the form 'F', got {form!r}"
            )
        return line_program(path) if isinstance(path, LinePath) else tree_program(path)
    times = Inputs.of(path)
    if form not in ("F", "S", "W", "LP1", "LP7", "LP10"):
        raise ValueError(f"form must be 'F', 'S', 'W', 'LP1', 'LP7' or 'LP10', got {form!r}")
    return (
        lp7(path, times)
        if form == "LP7"
        else lp10(path, times)
        if form == "LP10"
        else per_server_program(path, times, form)
    )


def dual(path: Path | LinePath | EventTree, *, form: str = "F") -> Program:
    """The dual of `primal(path, form=form)`: a network flow with a variable for each constraint."""
    return primal(path, form=form)._dual()
