"""GG2-LP7 and GG2-LP10 (Chan and Closser), and the second one for any number of servers.

Once a customer has a server, beta is the earliest time at which any server is free, and the alphas are
the others in order. Both exist from the m-th customer on, so for two servers the paper's beta_i and
alpha_i belong to its customer i + 1.
"""

import itertools
import math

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


def lp7(path: Path, times: Inputs) -> Program:
    if fixed_servers(path, "GG2-LP7") != 2:
        raise ValueError(f"GG2-LP7 is for two servers, and this path has {path.servers}; use form='LP10'")
    n, each, order = len(path), np.arange(len(path)), path.order
    later, zeros = order[1:], np.zeros(max(n - 1, 0))
    alpha = n + np.arange(len(later))
    beta, earlier_alpha = alpha + len(later), np.concatenate([order[:1], alpha])[: len(later)]
    blocks = {
        "U": Rows(each, each, -1, times.arrival + times.service),
        "V": Rows(order[2:], order[2:], beta[:-1], times.service[order[2:]]),
        "beta_F": Rows(later, later, beta, zeros),
        "beta_alpha": Rows(later, earlier_alpha, beta, zeros),
        "alpha_F": Rows(later, alpha, later, zeros),
        "alpha_alpha": Rows(later, alpha, earlier_alpha, zeros),
    }
    cost = np.repeat([1.0, 1.0, -1.0], [n, len(later), len(later)])
    return assemble("GG2-LP7(F)", {"F": each, "alpha": later, "beta": later}, blocks, cost, path.service)


def lp10(path: Path, times: Inputs, *, guarded: bool = False) -> Program:
    """Each maximum and minimum is settled first, as the paper's presolve does, which leaves equalities.

    A `guarded` program also has the inequalities that keep each of them settled that way.
    """
    m, n, order = fixed_servers(path, "GG2-LP10"), len(path), path.order
    ranked = order[m - 1 :]
    names = ["beta", *(["alpha"] if m == 2 else (f"alpha{k}" for k in range(1, m if len(ranked) else 0)))]
    columns = n + np.arange(len(names) * len(ranked)).reshape(len(names), -1)
    follows, sources = _presolve(path, m, columns)

    each, beta = np.arange(n), np.full(n, -1)
    beta[order[m:]] = columns[0, :-1]
    on_arrival = times.arrival + times.service
    blocks = {"U": Rows(each, each, np.where(follows, beta, -1), np.where(follows, times.service, on_arrival), True)}
    zeros = np.zeros(len(ranked))
    for name, own, source in zip(names, columns, sources, strict=True):
        blocks[name] = Rows(ranked, own, source, zeros, True)
    if guarded:
        i = order[m:]
        blocks["max"] = Rows(i, i, np.where(follows[i], -1, beta[i]), np.where(follows, on_arrival, times.service)[i])
        for k, (lower, higher) in enumerate(itertools.pairwise(columns)):
            blocks[f"order{k}"] = Rows(ranked, higher, lower, zeros)
    cost = np.repeat([1.0, 0.0], [n, columns.size])
    return assemble(f"GG{m}-LP10(F)", {"F": each, **dict.fromkeys(names, ranked)}, blocks, cost, path.service)


def _presolve(path: Path, m: int, columns: Integers) -> tuple[Flags, Integers]:
    """Who starts at beta, and the variable that each beta and alpha equals."""
    follows, sources = np.zeros(len(path), bool), np.empty_like(columns)
    clock, service = Inputs.of(path).since_first_arrival(path.order).tolist(), path.service.tolist()
    free: list[tuple[float, int, int]] = []  # a time, its server and its variable
    for place, i in enumerate(path.order.tolist()):
        time, server, _ = free.pop(0) if place >= m else (-math.inf, place, -1)
        follows[i] = time > clock[i] or (time == clock[i] and path.ties == "join")
        free.append((max(time, clock[i]) + service[i], server, i))
        if place >= m - 1:
            free.sort()
            sources[:, place - m + 1] = [variable for _, _, variable in free]
            free = [(*old[:2], new) for old, new in zip(free, columns[:, place - m + 1].tolist(), strict=True)]
    return follows, sources
