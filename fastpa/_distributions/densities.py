"""Both tails of a distribution from its density alone.

SciPy often has only the density in closed form, and integrates it anew, to eight digits, for every point.
Here it is fitted once by polynomials on panels, whose integrals are quick and keep their digits far out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from fastpa._util.arrays import Floats

_TERMS = 16
_NODES = chebyshev.chebpts1(_TERMS)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))
_MOST_PANELS = 4000


@dataclass(frozen=True, eq=False)
class DensityFit:
    edges: Floats
    integrals: Floats  # for each panel a column: the Chebyshev series of the mass from its start
    below: Floats  # the mass before each edge
    above: Floats

    @classmethod
    def of(cls, density: Callable[[Floats], Floats], low: float, high: float) -> "DensityFit | None":
        """None if the density is too rough to fit, or if its mass is not all found."""
        steps = 2.0 ** np.arange(-200, 200 if high == math.inf else 0)
        width = 1.0 if high == math.inf else high - low
        edges = np.unique([*(low + width * steps), *([] if high == math.inf else high - width * steps), low])
        starts, ends = edges[:-1], edges[1:]
        found: list[tuple[Floats, Floats]] = []
        while starts.size:
            if starts.size + sum(len(some) for some, _ in found) > _MOST_PANELS:
                return None
            halves = (ends - starts) / 2
            with np.errstate(all="ignore"):
                values = np.nan_to_num(density((starts + halves)[:, None] + halves[:, None] * _NODES), posinf=0.0)
            series = np.einsum("tn,pn->pt", _FIT, values) * halves[:, None]
            rough = np.abs(series[:, -2:]).max(axis=1) > np.maximum(1e-13 * series[:, 0], 1e-22)
            rough &= halves > 2.0**-30 * np.abs(ends)
            found.append((starts[~rough], series[~rough]))
            middles = (starts + halves)[rough]
            starts, ends = np.append(starts[rough], middles), np.append(middles, ends[rough])
        starts, series = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(starts)
        integrals = chebyshev.chebint(series[order].T, lbnd=-1)
        masses = integrals.sum(axis=0)
        if not abs((total := masses.sum()) - 1) < 1e-10:
            return None
        below, above = np.cumsum(np.append(0.0, masses)), np.cumsum(np.append(masses, 0.0)[::-1])[::-1]
        return cls(np.append(starts[order], edges[-1]), integrals / total, below / total, above / total)

    def mass(self, x: Floats, upper: bool) -> Floats:
        k = np.clip(np.searchsorted(self.edges, x) - 1, 0, len(self.edges) - 2)
        place = np.clip(2 * (x - self.edges[k]) / (self.edges[k + 1] - self.edges[k]) - 1, -1, 1)
        inside = chebyshev.chebval(place, self.integrals[:, k], tensor=False)
        return np.asarray(self.above[k] - inside if upper else self.below[k] + inside)
