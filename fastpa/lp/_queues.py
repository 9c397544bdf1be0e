"""GG1-LP1 and its (S), (W) and (F) forms (Chan and Schruben; Chan and Closser)."""

import numpy as np

from fastpa._paths.path import Path
from fastpa._util.arrays import Integers
from fastpa.lp._program import Program
from fastpa.lp._rows import Inputs, Rows, assemble


def predecessors(path: Path) -> Integers:
    """The customer before each one on the same server, or -1."""
    lined_up = path.order[np.argsort(path.server[path.order], kind="stable")]
    same = path.server[lined_up[1:]] == path.server[lined_up[:-1]]
    before = np.full(len(path), -1)
    before[lined_up[1:][same]] = lined_up[:-1][same]
    return before


def per_server_program(path: Path, inputs: Inputs, form: str) -> Program:
    """Join the servers' separate programs, taking each customer's server as given. `primal` describes the forms."""
    arrival, interarrival, service, not_before = inputs
    n = len(path)
    each = np.arange(n)
    before = predecessors(path)
    i = np.flatnonzero(before >= 0)
    j = before[i]
    held = np.flatnonzero(np.isfinite(path.not_before))  # the customers who have a constraint R
    earliest = not_before[held]
    if form == "F":
        blocks = {"U": Rows(each, each, -1, arrival + service), "V": Rows(i, i, j, service[i])}
        release_rows = Rows(held, held, -1, earliest + service[held])
    elif form == "S":
        blocks = {"U": Rows(each, each, -1, arrival), "V": Rows(i, i, j, service[j])}
        release_rows = Rows(held, held, -1, earliest)
    elif form == "W":
        clock = inputs.since_first_arrival(path.order)
        gaps = interarrival[i] if path.servers == 1 else clock[i] - clock[j]
        blocks = {"U": Rows(each, each, -1, np.zeros(n)), "V": Rows(i, i, j, service[j] - gaps)}
        release_rows = Rows(held, held, -1, earliest - arrival[held])
    else:  # LP1, whose columns are A, S and F
        order = path.order
        blocks = {
            "arrival": Rows(order, order, np.concatenate([[-1], order])[:n], interarrival[order], equal=True),
            "service": Rows(each, 2 * n + each, n + each, service, equal=True),
            "U": Rows(each, n + each, each, np.zeros(n)),
            "V": Rows(i, n + i, 2 * n + j, np.zeros(len(i))),
        }
        release_rows = Rows(held, n + held, -1, earliest)
    if held.size:
        blocks["R"] = release_rows
    name, letters = ("GG1-LP1", "ASF") if form == "LP1" else (f"GG1-LP1({form})", form)
    return assemble(name, dict.fromkeys(letters, each), blocks, np.ones(len(letters) * n), path.service)
