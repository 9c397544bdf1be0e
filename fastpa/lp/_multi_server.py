"""The programs that choose the server: GG2-LP7 and GG2-LP10 (Chan and Closser), the latter for any m servers.

Once a customer has a server, beta is the earliest time at which a server is free, and the alphas are the other
servers' free times in increasing order. Both exist from the m-th customer on, so for two servers the paper's beta_i and
alpha_i belong to its customer i + 1.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from fastpa._models.schedule import Schedule
from fastpa._paths.path import Path
from fastpa._util.arrays import Flags, Integers
from fastpa.lp._program import Program
from fastpa.lp._rows import Inputs, Rows, assemble


def fixed_servers(path: Path, name: str) -> int:
    if isinstance(path.servers, Schedule) or path.servers == math.inf or np.isfinite(path.release).any():
        raise ValueError(f"{name} needs a fixed, finite number of servers and no release times")
    return int(path.servers)


def lp7(path: Path, inputs: Inputs) -> Program:
    if fixed_servers(path, "GG2-LP7") != 2:
        raise ValueError(f"GG2-LP7 is for two servers, and this path has {path.servers}; use form='LP10'")
    n, order = len(path), path.order
    each = np.arange(n)
    later = order[1:]
    zeros = np.zeros(len(later))
    alpha = n + np.arange(len(later))  # the variables' columns, which follow those of F
    beta = alpha + len(later)
    earlier_alpha = np.concatenate([order[:1], alpha])[: len(later)]
    blocks = {
        "U": Rows(each, each, -1, inputs.arrival + inputs.service),
        "V": Rows(order[2:], order[2:], beta[:-1], inputs.service[order[2:]]),
        "beta_F": Rows(later, later, beta, zeros),
        "beta_alpha": Rows(later, earlier_alpha, beta, zeros),
        "alpha_F": Rows(later, alpha, later, zeros),
        "alpha_alpha": Rows(later, alpha, earlier_alpha, zeros),
    }
    cost = np.repeat([1.0, 1.0, -1.0], [n, len(later), len(later)])
    return assemble("GG2-LP7(F)", {"F": each, "alpha": later, "beta": later}, blocks, cost, path.service)


def lp10(path: Path, inputs: Inputs, *, guarded: bool = False) -> Program:
    """Build GG2-LP10, in which a presolve picks the winner of each maximum and minimum, so every row is an equality.

    A `guarded` program also has the inequalities under which those winners stay the same.
    """
    m = fixed_servers(path, "GG2-LP10")
    n, order = len(path), path.order
    ranked = order[m - 1 :]  # the customers who have a beta and alphas
    names = ["beta", *(["alpha"] if m == 2 else (f"alpha{k}" for k in range(1, m if len(ranked) else 0)))]
    columns = n + np.arange(len(names) * len(ranked)).reshape(len(names), -1)
    follows, sources = _presolve(path, m, columns)

    each = np.arange(n)
    beta = np.full(n, -1)  # the column of the beta that each customer finds on arrival
    beta[order[m:]] = columns[0, :-1]
    on_arrival = inputs.arrival + inputs.service
    rhs = np.where(follows, inputs.service, on_arrival)
    blocks = {"U": Rows(each, each, np.where(follows, beta, -1), rhs, equal=True)}
    zeros = np.zeros(len(ranked))
    for name, own, source in zip(names, columns, sources, strict=True):
        blocks[name] = Rows(ranked, own, source, zeros, equal=True)
    if guarded:
        i = order[m:]
        blocks["max"] = Rows(i, i, np.where(follows[i], -1, beta[i]), np.where(follows, on_arrival, inputs.service)[i])
        for k, (lower, higher) in enumerate(itertools.pairwise(columns)):
            blocks[f"order{k}"] = Rows(ranked, higher, lower, zeros)
    cost = np.repeat([1.0, 0.0], [n, columns.size])
    return assemble(f"GG{m}-LP10(F)", {"F": each, **dict.fromkeys(names, ranked)}, blocks, cost, path.service)


class _FreeServer(NamedTuple):
    time: float
    server: int
    column: int  # of the variable that holds the time


def _presolve(path: Path, m: int, columns: Integers) -> tuple[Flags, Integers]:
    """Find the customers who start at beta and not on arrival, and the variable that each beta and alpha equals."""
    follows = np.zeros(len(path), bool)
    sources = np.empty_like(columns)
    arrival, service = Inputs.of(path).since_first_arrival(path.order).tolist(), path.service.tolist()
    free: list[_FreeServer] = []
    for place, i in enumerate(path.order.tolist()):
        time, server, _ = free.pop(0) if place >= m else _FreeServer(-math.inf, place, -1)
        follows[i] = time > arrival[i] or (time == arrival[i] and path.ties == "join")
        free.append(_FreeServer(max(time, arrival[i]) + service[i], server, i))
        if place >= m - 1:
            free.sort()
            sources[:, place - m + 1] = [each.column for each in free]
            own = columns[:, place - m + 1].tolist()
            free = [_FreeServer(each.time, each.server, column) for each, column in zip(free, own, strict=True)]
    return follows, sources
