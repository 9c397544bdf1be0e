"""Check a sample path against the solutions of its linear programs by HiGHS."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fastpa._models.schedule import Schedule
from fastpa._paths.event_tree import EventTree
from fastpa._paths.line import LinePath
from fastpa._paths.path import Path
from fastpa.lp._fcfs import is_fcfs
from fastpa.lp._lines import line_conditions, line_program
from fastpa.lp._program import Solution
from fastpa.lp._queues import per_server_program
from fastpa.lp._rows import Inputs
from fastpa.lp._trees import tree_conditions, tree_program


@dataclass(frozen=True)
class Check:
    """The outcome of `check`. Its truth value is `ok`.

    Attributes
    ----------
    ok
        Whether the path passed, so that `problems` is empty.
    primal, dual
        The optima that HiGHS finds for the two programs, expressed as the sum of a queue's finish times, of a line's
        departure times or of a tree's event times.
    gap
        The duality gap, `abs(primal - dual)`.
    problems
        A sentence for each condition that failed.
    """

    ok: bool
    primal: float
    dual: float
    gap: float
    problems: tuple[str, ...]

    def __bool__(self) -> bool:
        return self.ok


def check(path: Path | LinePath | EventTree) -> Check:
    """Solve a path's primal and dual programs with HiGHS, and compare them with the path.

    The waiting times must equal HiGHS's, and the duals U, V and R must be feasible, complementary and optimal. Ties
    make the optimal duals non-unique, so they must equal HiGHS's only on a path without ties. The programs take each
    customer's server and shift as given, so those choices are checked separately.

    Parameters
    ----------
    path
        The sample path of a queue or a line, or an event tree.

    Returns
    -------
    Check
        The two optima and whatever disagrees. It is true if nothing does.

    Examples
    --------
    >>> import fastpa as fp
    >>> fp.lp.check(fp.solve([0, 2, 4, 6, 8], [3, 2, 5, 6, 3]))
    Check(ok=True, primal=53.0, dual=53.0, gap=0.0, problems=())
    """
    if isinstance(path, LinePath):
        return _check_line(path)
    if isinstance(path, EventTree):
        return _check_tree(path)
    return _check_queue(path)


def _check_queue(path: Path) -> Check:
    inputs = Inputs.of(path)
    program = per_server_program(path, inputs, "W")  # waits do not grow with the clock, so they keep the most digits
    primal, dual = program.solve(), program._dual().solve()
    arrivals = inputs.since_first_arrival(path.order)
    waits = primal.values["W"]
    tolerance = 1e-9 * max(program._unit, waits.max(initial=0.0))
    if isinstance(path.servers, Schedule) or np.isfinite(path.release).any():  # these are solved in absolute times
        tolerance += 1e-13 * np.abs(path.finish).max(initial=0.0)
    elif path.servers > 1:
        tolerance += 1e-13 * arrivals.max(initial=0.0)
    total_tolerance = tolerance * max(len(path), 1)
    rounding = tolerance + 8 * np.spacing(np.abs(path.finish))

    duals = np.concatenate([getattr(path, name)[rows] for name, rows in program.constraints.items()])
    slacks = program.matrix @ path.wait - program.rhs
    degenerate = np.count_nonzero(slacks <= tolerance) > len(path)
    conditions = {
        "the waits are not HiGHS's": np.all(np.abs(path.wait - waits) <= tolerance),
        "the finish times are not HiGHS's": np.all(
            np.abs(path.arrival + waits + path.service - path.finish) <= rounding
        ),
        "the duals are not feasible": np.all(duals >= 0)
        and np.array_equal(program.matrix.T @ duals, program.cost)
        and duals.sum() == (path.U + path.V + path.R).sum(),
        "a dual is positive on a slack constraint": np.all(slacks[duals > 0] <= tolerance),
        "the duals are not optimal": abs(math.fsum(program.rhs * duals) - primal.objective) <= total_tolerance,
        "the duals are not HiGHS's": degenerate
        or all(np.allclose(getattr(path, name), dual.values[name], rtol=0, atol=1e-6) for name in dual.values),
        "a customer did not take the server that was free first": is_fcfs(path, arrivals, waits, tolerance),
    }
    return _outcome(conditions, primal, dual, math.fsum(path.arrival) + math.fsum(path.service), total_tolerance)


def _check_line(path: LinePath) -> Check:
    origin = 0.0 if path.never_starved or not len(path) else float(path.arrival.min())
    program = line_program(path, origin)
    primal, dual = program.solve(), program._dual().solve()
    departures = np.array(list(primal.values.values()))
    conditions = line_conditions(path, program, departures, primal.objective, origin)
    tolerance = 1e-9 * (program._unit * departures.size + primal.objective)
    return _outcome(conditions, primal, dual, origin * departures.size, tolerance)


def _check_tree(tree: EventTree) -> Check:
    program = tree_program(tree)
    primal, dual = program.solve(), program._dual().solve()
    return _outcome(tree_conditions(tree, primal, dual), primal, dual, 0.0, 1e-9 * primal.objective)


def _outcome(
    conditions: Mapping[str, object], primal: Solution, dual: Solution, offset: float, tolerance: float
) -> Check:
    """`conditions` maps a problem's text to whether its test passed, and `offset` is added to both optima."""
    gap = abs(primal.objective - dual.objective)
    conditions = {"HiGHS's primal and dual optima differ": gap <= tolerance, **conditions}
    problems = tuple(problem for problem, passed in conditions.items() if not passed)
    return Check(not problems, primal.objective + offset, dual.objective + offset, gap, problems)
