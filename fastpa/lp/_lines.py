"""A production line's linear program, and the conditions that `check` tests."""

import math

import numpy as np

from fastpa._paths.line import LinePath
from fastpa._util.arrays import Floats
from fastpa.lp._program import Program
from fastpa.lp._rows import Rows, assemble


def line_program(path: LinePath, origin: float = 0.0) -> Program:
    """Minimise the sum of the departure times D, given the order in which jobs leave each station.

    At each station, constraint U waits for the job to arrive, V for a free server, and B for room downstream. Times
    count from `origin`.
    """
    n, stations = path.service.shape
    jobs = np.arange(n)
    blocks = {}
    for j, servers in enumerate(path.servers):
        first = j * n  # the column of the station's first variable
        service = path.service[:, j]
        entry = service if j or path.never_starved else path.arrival - origin + service
        blocks[f"U{j}"] = Rows(jobs, first + jobs, first - n + jobs if j else -1, entry)
        # The k-th job to start takes the server of the (k - servers)-th to leave.
        later = path.order[servers:, j]
        blocks[f"V{j}"] = Rows(later, first + later, first + path.order[: len(later), j + 1], service[later])
        # The k-th job to leave takes the place of the (k - room)-th to leave the next station.
        room = int(min(path.buffers[j] + path.servers[j + 1], n)) if j + 1 < stations else n
        later, sooner = path.order[room:, j + 1], path.order[: n - room, min(j + 2, stations)]
        blocks[f"B{j}"] = Rows(later, first + later, first + n + sooner, np.zeros(len(later)))
    variables = {f"D{j}": jobs for j in range(stations)}
    return assemble("the line's program", variables, blocks, np.ones(n * stations), path.service)


def line_conditions(
    path: LinePath, program: Program, departures: Floats, optimum: float, origin: float
) -> dict[str, bool]:
    """Map each problem's text to whether its test passed. `departures` holds HiGHS's times, a row for each station."""
    tolerance = 1e-9 * program._unit + 1e-13 * np.abs(path.departure).max(initial=0.0)
    duals = np.concatenate([getattr(path, name[0])[rows, int(name[1:])] for name, rows in program.constraints.items()])
    slacks = program.matrix @ departures.ravel() - program.rhs
    ends = np.take_along_axis(path.finish, path.order[:, 1:], axis=0)
    return {
        "the departure times are not HiGHS's": bool(
            np.all(np.abs(path.departure - origin - departures.T) <= tolerance)
        ),
        "the duals are not feasible": bool(
            np.all(duals >= 0)
            and np.array_equal(program.matrix.T @ duals, program.cost)
            and duals.sum() == (path.U + path.V + path.B).sum()
        ),
        "a dual is positive on a slack constraint": bool(np.all(slacks[duals > 0] <= tolerance)),
        "the duals are not optimal": abs(math.fsum(program.rhs * duals) - optimum)
        <= tolerance * max(departures.size, 1),
        "jobs did not leave in the order in which they finished": bool(np.all(np.diff(ends, axis=0) >= -tolerance)),
    }
