"""Compare a path with HiGHS."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fastpa._models.schedule import Schedule
from fastpa._paths.event_tree import EventTree
from fastpa._paths.line import LinePath
from fastpa._paths.path import Path
from fastpa.lp._fcfs import is_fcfs
from fastpa.lp._forms import primal
from fastpa.lp._lines import line_conditions, line_program
from fastpa.lp._program import Solution
from fastpa.lp._rows import Inputs
from fastpa.lp._trees import tree_conditions


@dataclass(frozen=True)
class Check:
    """The outcome of `check`, which is also true or false as `ok` is.

    Attributes
    ----------
    ok
        Whether `problems` is empty.
    primal, dual
        HiGHS's optima of the two programs, each as a sum of finish times, a line's departure times or a tree's times.
    gap
        The distance between those two.
    problems
        What disagrees, in words.
    """

    ok: bool
    primal: float
    dual: float
    gap: float
    problems: tuple[str, ...]

    def __bool__(self) -> bool:
        return self.ok


def check(path: Path | LinePath | EventTree) -> Check:
    """Solve a path's primal and dual programs with HiGHS, and compare them with the kernels' answer.

    Waits must equal HiGHS's, and U, V and R must be feasible, complementary and optimal. Under ties other
    duals are optimal too, so only without any must they equal HiGHS's. The programs take the choice
    of server and of shift as given, so that choice is checked as well.
    """
    if isinstance(path, LinePath):
        return _check_line(path)
    if isinstance(path, EventTree):
        first, second = primal(path).solve(), primal(path)._dual().solve()
        return _outcome(tree_conditions(path, first, second), first, second, 0.0, 1e-9 * first.objective)
    program = primal(path, form="W")  # the form whose numbers do not grow with the clock
    first, second = program.solve(), program._dual().solve()
    times, best = Inputs.of(path).since_first_arrival(path.order), first.values["W"]
    tolerance = 1e-9 * max(program._unit, best.max(initial=0.0))
    if isinstance(path.servers, Schedule) or np.isfinite(path.release).any():  # these run on the user's clock
        tolerance += 1e-13 * np.abs(path.finish).max(initial=0.0)
    elif path.servers > 1:
        tolerance += 1e-13 * times.max(initial=0.0)
    total_tolerance = tolerance * max(len(path), 1)
    rounding = tolerance + 8 * np.spacing(np.abs(path.finish))

    duals = np.concatenate([getattr(path, name)[rows] for name, rows in program.constraints.items()])
    slacks = program.matrix @ path.wait - program.rhs
    degenerate = np.count_nonzero(slacks <= tolerance) > len(path)
    tests = {
        "the waits are not HiGHS's": np.all(np.abs(path.wait - best) <= tolerance),
        "the finish times are not HiGHS's": np.all(
            np.abs(path.arrival + best + path.service - path.finish) <= rounding
        ),
        "the duals are not feasible": np.all(duals >= 0)
        and np.array_equal(program.matrix.T @ duals, program.cost)
        and duals.sum() == (path.U + path.V + path.R).sum(),
        "a dual is positive on a slack constraint": np.all(slacks[duals > 0] <= tolerance),
        "the duals are not optimal": abs(math.fsum(program.rhs * duals) - first.objective) <= total_tolerance,
        "the duals are not HiGHS's": degenerate
        or all(np.allclose(getattr(path, name), second.values[name], rtol=0, atol=1e-6) for name in second.values),
        "a customer did not take the server that was free first": is_fcfs(path, times, best, tolerance),
    }
    return _outcome(tests, first, second, math.fsum(path.arrival) + math.fsum(path.service), total_tolerance)


def _check_line(path: LinePath) -> Check:
    origin = 0.0 if path.never_starved or not len(path) else float(path.arrival.min())
    program = line_program(path, origin)
    first, second = program.solve(), program._dual().solve()
    best = np.array(list(first.values.values()))
    tests = line_conditions(path, program, best, first.objective, origin)
    return _outcome(tests, first, second, origin * best.size, 1e-9 * (program._unit * best.size + first.objective))


def _outcome(
    tests: Mapping[str, object], first: Solution, second: Solution, constant: float, tolerance: float
) -> Check:
    tests = {"HiGHS's primal and dual optima differ": abs(first.objective - second.objective) <= tolerance, **tests}
    problems = tuple(problem for problem, passed in tests.items() if not passed)
    return Check(
        not problems,
        first.objective + constant,
        second.objective + constant,
        abs(first.objective - second.objective),
        problems,
    )
