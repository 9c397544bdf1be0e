"""A production line's program, and its check."""

import math

import numpy as np

from fastpa._paths.line import LinePath
from fastpa._util.arrays import Floats
from fastpa.lp._program import Program
from fastpa.lp._rows import Rows, assemble


def line_program(path: LinePath, origin: float = 0.0) -> Program:
    """The order in which jobs leave each station is taken as given. Times count from `origin`."""
    n, stations = path.service.shape
    each, order, blocks = np.arange(n), path.order, {}
    for j, servers in enumerate(path.servers):
        own, service = j * n, path.service[:, j]
        entry = service if j or path.never_starved else path.arrival - origin + service
        blocks[f"U{j}"] = Rows(each, own + each, own - n + each if j else -1, entry)
        # The k-th to start has the server of the (k - servers)-th to leave.
        later = order[servers:, j]
        blocks[f"V{j}"] = Rows(later, own + later, own + order[: len(later), j + 1], service[later])
        room = int(min(path.buffers[j] + path.servers[j + 1], n)) if j + 1 < stations else n
        later, sooner = order[room:, j + 1], order[: n - room, min(j + 2, stations)]
        blocks[f"B{j}"] = Rows(later, own + later, own + n + sooner, np.zeros(len(later)))
    return assemble(
        "the line's program", {f"D{j}": each for j in range(stations)}, blocks, np.ones(n * stations), path.service
    )


def line_conditions(path: LinePath, program: Program, best: Floats, optimum: float, origin: float) -> dict[str, bool]:
    """`best` holds HiGHS's departure times, by station."""
    tolerance = 1e-9 * program._unit + 1e-13 * np.abs(path.departure).max(initial=0.0)
    duals = np.concatenate([getattr(path, name[0])[rows, int(name[1:])] for name, rows in program.constraints.items()])
    slacks = program.matrix @ best.ravel() - program.rhs
    ends = np.take_along_axis(path.finish, path.order[:, 1:], axis=0)
    return {
        "the departure times are not HiGHS's": bool(np.all(np.abs(path.departure - origin - best.T) <= tolerance)),
        "the duals are not feasible": bool(
            np.all(duals >= 0)
            and np.array_equal(program.matrix.T @ duals, program.cost)
            and duals.sum() == (path.U + path.V + path.B).sum()
        ),
        "a dual is positive on a slack constraint": bool(np.all(slacks[duals > 0] <= tolerance)),
        "the duals are not optimal": abs(math.fsum(program.rhs * duals) - optimum) <= tolerance * max(best.size, 1),
        "jobs did not leave in the order in which they finished": bool(np.all(np.diff(ends, axis=0) >= -tolerance)),
    }
