"""Finite changes by the simplex method: the oracle for `Path.perturb` and `Path.tolerance`."""

import math
from typing import Any

import numpy as np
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
    """Solve a path's program of form "W" by HiGHS's dual simplex method, from the basis of another path.

    `start` has the same customers, and is typically the path that `path` was perturbed from. Its basis
    stays dual feasible whatever the inputs are, so only the constraints that they violate need a pivot.
    """
    program, _ = per_server_program(path, Inputs.of(path), "W"), Inputs.of(start)
    if len(start) != len(path):
        raise ValueError(f"start has {len(start)} customers and path has {len(path)}; they must be the same ones")
    if not len(path):
        return program.solve()
    unit = program._scale
    solver = Solver(program.cost, program.matrix, program.rhs / unit, program.equal, np.full(len(path), -np.inf))
    pivots = solver.run_from(_binding_rows(program, start))
    values, duals = solver.solution()
    return program._solution(values * unit, duals, pivots)


def ranging(path: Path, *, service: Any = None, arrival: Any = None) -> Interval:
    """The steps along a direction over which a path's basis stays optimal, by HiGHS's ranging.

    The step is one more variable, held at 0 by the row that is ranged. Further rows keep service times
    from going below 0 and arrivals in order. The basis is that of form "W" for one server, and of form
    "LP10" for more.
    """
    inputs, n, order = Inputs.of(path), len(path), path.order
    if service is None and arrival is None:
        raise TypeError("give a direction: service=, arrival= or both")
    by_arrival, by_service = _direction("arrival", arrival, n), _direction("service", service, n)
    by_gap = np.zeros(n)
    by_gap[order[1:]] = np.diff(by_arrival[order])
    rates = Inputs(by_arrival, by_gap, by_service, np.zeros(n))
    unlimited = not isinstance(path.servers, Schedule) and path.servers >= max(n, 2)
    if unlimited or path.servers == 1:
        program, slopes = per_server_program(path, inputs, "W"), per_server_program(path, rates, "W").rhs
        binding = _binding_rows(program, path)
    else:
        fixed_servers(path, "ranging")
        program = lp10(path, inputs._replace(arrival=inputs.since_first_arrival(order)), guarded=True)
        slopes, binding = lp10(path, rates, guarded=True).rhs, program.equal

    later = order[:0] if unlimited else order[1:]
    rhs = np.concatenate([program.rhs, -inputs.service, -inputs.interarrival[later]]) / program._scale
    slopes = np.concatenate([slopes, by_service, by_gap[later]]) * np.repeat([-1, 1], [len(slopes), n + len(later)])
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
    """The rows whose duals are positive on a path. A customer who lacks that row is bound by their arrival."""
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
