"""Finite changes by the simplex method: the oracle for `Path.perturb` and `Path.tolerance`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fastpa._models.schedule import Schedule
from fastpa._paths.path import Path
from fastpa._paths.per_customer import Values
from fastpa._util.arrays import Flags, Floats
from fastpa._util.interval import Interval
from fastpa.lp._highs import Solver
from fastpa.lp._multi_server import fixed_servers, lp10
from fastpa.lp._program import Program, Solution
from fastpa.lp._queues import per_server_program
from fastpa.lp._rows import Inputs


def dual_simplex(path: Path, *, start: Path) -> Solution:
    """Solve a path's program of form "W" by HiGHS's dual simplex method, starting from another path's basis.

    That basis stays dual feasible whatever the inputs are, so only the constraints that the new inputs violate need a
    pivot. This needs highspy.

    Parameters
    ----------
    path
        The path whose program is solved.
    start
        A path of the same customers, typically the one that `path` was perturbed from.

    Returns
    -------
    Solution
        The waiting times, their duals and the number of pivots.

    Examples
    --------
    >>> import fastpa as fp
    >>> path = fp.solve([0, 2, 4], [1, 1, 1])
    >>> solution = fp.lp.dual_simplex(path.perturb(3, service={0: 1}), start=path)
    >>> solution.values["W"].tolist(), solution.pivots
    ([0.0, 2.0, 1.0], 2)
    """
    program = per_server_program(path, Inputs.of(path), "W")
    Inputs.of(start)  # checks its type
    if len(start) != len(path):
        raise ValueError(f"start has {len(start)} customers and path has {len(path)}; they must be the same ones")
    if not len(path):
        return program.solve()
    unit = program._scale
    solver = Solver(program.cost, program.matrix, program.rhs / unit, program.equal, np.full(len(path), -np.inf))
    pivots = solver.run_from(_binding_rows(program, start))
    values, duals = solver.solution()
    return program._solution(values * unit, duals, pivots)


def ranging(
    path: Path,
    *,
    service: ArrayLike | Mapping[int, Any] | None = None,
    arrival: ArrayLike | Mapping[int, Any] | None = None,
) -> Interval:
    """Find by HiGHS's ranging the steps along a direction over which a path's basis stays optimal.

    The basis is that of form "W" for one server, and of form "LP10" for more. Within the range, service times also stay
    non-negative and arrivals stay in order. This needs highspy.

    Parameters
    ----------
    path
        The sample path of a queue.
    service, arrival
        The direction: the change in the service times and in the arrival times per unit step. Each is one value per
        customer, one for all, or `{customer: value}`. Give at least one of the two.

    Returns
    -------
    Interval
        The smallest and the largest step, with 0 between them.

    Examples
    --------
    >>> import fastpa as fp
    >>> fp.lp.ranging(fp.solve([0, 2, 4], [1, 1, 1]), service={0: 1})
    Interval(low=-1.0, high=1.0)
    """
    inputs = Inputs.of(path)
    n, order = len(path), path.order
    if service is None and arrival is None:
        raise TypeError("give a direction: service=, arrival= or both")
    d_arrival, d_service = _direction("arrival", arrival, n), _direction("service", service, n)
    d_interarrival = np.zeros(n)
    d_interarrival[order[1:]] = np.diff(d_arrival[order])
    direction = Inputs(d_arrival, d_interarrival, d_service, np.zeros(n))
    unlimited = not isinstance(path.servers, Schedule) and path.servers >= max(n, 2)
    if unlimited or path.servers == 1:
        program = per_server_program(path, inputs, "W")
        slopes = per_server_program(path, direction, "W").rhs
        binding = _binding_rows(program, path)
    else:
        fixed_servers(path, "ranging")
        program = lp10(path, inputs._replace(arrival=inputs.since_first_arrival(order)), guarded=True)
        slopes = lp10(path, direction, guarded=True).rhs
        binding = program.equal

    # The step is one more variable. Added rows keep the service and interarrival times non-negative, and a last row,
    # which is the one that is ranged, holds the step at 0.
    later = order[:0] if unlimited else order[1:]
    rhs = np.concatenate([program.rhs, -inputs.service, -inputs.interarrival[later]]) / program._scale
    slopes = np.concatenate([-slopes, d_service, d_interarrival[later]])
    size = float(np.abs(slopes).max(initial=0.0)) or 1.0
    added = sparse.csr_array((len(rhs) + 1 - len(binding), program.cost.size))
    step = sparse.csr_array(np.append(slopes / size, 1.0)[:, None])
    matrix: Any = sparse.hstack([sparse.vstack([program.matrix, added]), step], format="csr")
    holds = np.append(np.zeros(n + len(later), bool), True)
    cost = np.append(program.cost, 0.0)
    solver = Solver(cost, matrix, np.append(rhs, 0.0), np.append(program.equal, holds), np.full(len(cost), -np.inf))
    if solver.run_from(np.append(binding, holds)):
        raise RuntimeError("HiGHS does not find the path's basis optimal")
    low, high = (
        end * program._scale / size if abs(end) < 1e300 else end * math.inf for end in solver.range_of(len(rhs))
    )
    return Interval(min(low, 0.0), max(high, 0.0))


def _binding_rows(program: Program, path: Path) -> Flags:
    """The rows whose duals are positive on a path. A customer with no such row V or R is bound by their row U."""
    others = {name: getattr(path, name)[rows] > 0 for name, rows in program.constraints.items() if name != "U"}
    by_arrival = np.ones(len(path), bool)
    for name, binds in others.items():
        by_arrival[program.constraints[name][binds]] = False
    return np.concatenate([by_arrival, *others.values()])


def _direction(name: str, given: Any, n: int) -> Floats:
    values = Values.of(name, 0.0 if given is None else given, n)
    values.check()
    if values.column.kind == "instant":
        raise TypeError(f"{name} must hold numbers or durations, got timestamps")
    return values.spread(values.column.seconds(), n, 0.0)
