"""Assemble a program from difference constraints, each of which has at most two variables."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastpa._paths.path import Path
from fastpa._util.arrays import Floats, Integers
from fastpa.lp._program import Program


class Rows(NamedTuple):
    """For each customer, `x[plus] - x[minus] >= rhs`. A `minus` of -1 leaves that term out."""

    customers: Integers
    plus: Integers
    minus: Integers | int
    rhs: Floats
    equal: bool = False


class Inputs(NamedTuple):
    """A path's inputs, or a direction in which they change. Every right-hand side is linear in them."""

    arrival: Floats
    interarrival: Floats
    service: Floats
    not_before: Floats

    @classmethod
    def of(cls, path: Path) -> "Inputs":
        if not isinstance(path, Path):
            raise TypeError(f"path must be the result of fastpa.solve, got {type(path).__name__}")
        return cls(path.arrival, path.interarrival, path.service, path.not_before)

    def since_first_arrival(self, order: Integers) -> Floats:
        """Arrival times counted from the first."""
        times = np.zeros(len(order))
        times[order[1:]] = np.cumsum(self.interarrival[order[1:]])
        return times


def assemble(
    name: str, variables: dict[str, Integers], blocks: dict[str, Rows], cost: Floats, delays: Floats
) -> Program:
    """Build a minimisation over free variables.

    `delays` has an entry or a row for each customer or event. Its largest value is the program's unit of time.
    """
    parts = blocks.values()
    rhs = np.concatenate([part.rhs for part in parts])
    plus = np.concatenate([part.plus for part in parts])
    minus = np.concatenate([np.broadcast_to(part.minus, part.plus.shape) for part in parts])
    equal = np.concatenate([np.full(len(part.plus), part.equal) for part in parts])
    rows = np.arange(len(rhs))
    paired = minus >= 0
    signs = np.concatenate([np.ones(len(rhs)), -np.ones(paired.sum())])
    places = np.concatenate([rows, rows[paired]]), np.concatenate([plus, minus[paired]])
    matrix = sparse.csr_array((signs, places), shape=(len(rhs), len(cost)))
    constraints = {label: part.customers for label, part in blocks.items()}
    unit = float(delays.max(initial=0.0)) or 1.0
    return Program(
        name, "min", cost, matrix, rhs, equal, np.zeros(len(cost), bool), variables, constraints, len(delays), unit
    )
