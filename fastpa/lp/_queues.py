"""GG1-LP1 and its (S), (W) and (F) forms (Chan and Schruben; Chan and Closser)."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastpa import Path
from fastpa._arrays import Floats, Integers
from fastpa.lp._program import Program


class _Rows(NamedTuple):
    """For each customer, `x[plus] - x[minus] >= rhs`. A `minus` of -1 leaves that term out."""

    customers: Integers
    plus: Integers
    minus: Integers | int
    rhs: Floats
    equal: bool = False


def predecessors(path: Path) -> Integers:
    """The customer before each one on the same server, or -1."""
    lined_up = path.order[np.argsort(path.server[path.order], kind="stable")]
    same = path.server[lined_up[1:]] == path.server[lined_up[:-1]]
    before = np.full(len(path), -1)
    before[lined_up[1:][same]] = lined_up[:-1][same]
    return before


def clock(path: Path) -> Floats:
    """Arrival times counted from the first."""
    times = np.zeros(len(path))
    times[path.order[1:]] = np.cumsum(path.interarrival[path.order[1:]])
    return times


def primal(path: Path, *, form: str = "F") -> Program:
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
    `path.split()` gives them one at a time.
    """
    if not isinstance(path, Path):
        raise TypeError(f"path must be the result of fastpa.solve, got {type(path).__name__}")
    n, arrival, service, before = len(path), path.arrival, path.service, predecessors(path)
    each, i = np.arange(n), np.flatnonzero(before >= 0)
    j = before[i]
    if form == "F":
        blocks = {"U": _Rows(each, each, -1, arrival + service), "V": _Rows(i, i, j, service[i])}
    elif form == "S":
        blocks = {"U": _Rows(each, each, -1, arrival), "V": _Rows(i, i, j, service[j])}
    elif form == "W":
        times = clock(path)
        gaps = path.interarrival[i] if path.servers == 1 else times[i] - times[j]
        blocks = {"U": _Rows(each, each, -1, np.zeros(n)), "V": _Rows(i, i, j, service[j] - gaps)}
    elif form == "LP1":
        order = path.order
        blocks = {
            "arrival": _Rows(order, order, np.concatenate([[-1], order])[:n], path.interarrival[order], equal=True),
            "service": _Rows(each, 2 * n + each, n + each, service, equal=True),
            "U": _Rows(each, n + each, each, np.zeros(n)),
            "V": _Rows(i, n + i, 2 * n + j, np.zeros(len(i))),
        }
    else:
        raise ValueError(f"form must be 'F', 'S', 'W' or 'LP1', got {form!r}")
    name, letters = ("GG1-LP1", "ASF") if form == "LP1" else (f"GG1-LP1({form})", form)
    return _assemble(name, dict.fromkeys(letters, each), blocks, service)


def _assemble(name: str, variables: dict[str, Integers], blocks: dict[str, _Rows], service: Floats) -> Program:
    parts, width = blocks.values(), sum(map(len, variables.values()))
    plus, rhs = np.concatenate([part.plus for part in parts]), np.concatenate([part.rhs for part in parts])
    minus = np.concatenate([np.broadcast_to(part.minus, part.plus.shape) for part in parts])
    equal = np.concatenate([np.full(len(part.plus), part.equal) for part in parts])
    rows, paired = np.arange(len(rhs)), minus >= 0
    signs = np.concatenate([np.ones(len(rhs)), -np.ones(paired.sum())])
    places = np.concatenate([rows, rows[paired]]), np.concatenate([plus, minus[paired]])
    matrix = sparse.csr_array((signs, places), shape=(len(rhs), width))
    constraints = {label: part.customers for label, part in blocks.items()}
    unit = float(service.max(initial=0.0)) or 1.0
    return Program(
        name,
        "min",
        np.ones(width),
        matrix,
        rhs,
        equal,
        np.zeros(width, bool),
        variables,
        constraints,
        len(service),
        unit,
    )


def dual(path: Path, *, form: str = "F") -> Program:
    """The dual of `primal(path, form=form)`: a network flow whose variables are U and V."""
    program = primal(path, form=form)
    return Program(
        f"dual of {program.name}",
        "max",
        program.rhs,
        program.matrix.T.tocsr(),
        program.cost,
        ~program.non_negative,
        ~program.equal,
        program.constraints,
        program.variables,
        program._customers,
        program._unit,
    )
