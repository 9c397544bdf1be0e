"""The distribution function and the survival function, computed from a density alone.

SciPy often has only the density in closed form, and integrates it anew, to eight digits, for every point. Here it is
fitted once by Chebyshev series on panels, whose integrals are quick to evaluate and accurate far into the tails.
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
    """A density's integral, on the panels between consecutive `edges`."""

    edges: Floats
    integrals: Floats  # a column for each panel: the Chebyshev series of the mass from its start
    below: Floats  # the mass before each edge
    above: Floats  # the mass after each edge

    @classmethod
    def of(cls, density: Callable[[Floats], Floats], low: float, high: float) -> "DensityFit | None":
        """Fit a density on its support, by halving panels. None if it is too rough, or does not integrate to 1."""
        # The first panels shrink geometrically towards each finite end, where a density may be singular.
        steps = 2.0 ** np.arange(-200, 200 if high == math.inf else 0)
        width = 1.0 if high == math.inf else high - low
        edges = np.unique([*(low + width * steps), *([] if high == math.inf else high - width * steps), low])
        starts, ends = edges[:-1], edges[1:]
        fitted_starts: list[Floats] = []
        fitted_series: list[Floats] = []
        while starts.size:
            if starts.size + sum(map(len, fitted_starts)) > _MOST_PANELS:
                return None
            halves = (ends - starts) / 2
            with np.errstate(all="ignore"):
                values = np.nan_to_num(density((starts + halves)[:, None] + halves[:, None] * _NODES), posinf=0.0)
            series = np.einsum("tn,pn->pt", _FIT, values) * halves[:, None]
            rough = np.abs(series[:, -2:]).max(axis=1) > np.maximum(1e-13 * series[:, 0], 1e-22)
            rough &= halves > 2.0**-30 * np.abs(ends)
            fitted_starts.append(starts[~rough])
            fitted_series.append(series[~rough])
            middles = (starts + halves)[rough]
            starts, ends = np.append(starts[rough], middles), np.append(middles, ends[rough])
        starts, series = np.concatenate(fitted_starts), np.concatenate(fitted_series)
        order = np.argsort(starts)
        integrals = chebyshev.chebint(series[order].T, lbnd=-1)
        masses = integrals.sum(axis=0)
        total = masses.sum()
        if not abs(total - 1) < 1e-10:
            return None
        below = np.cumsum(np.append(0.0, masses))
        above = np.cumsum(np.append(masses, 0.0)[::-1])[::-1]
        return cls(np.append(starts[order], edges[-1]), integrals / total, below / total, above / total)

    def mass(self, x: Floats, upper: bool) -> Floats:
        """P(X > x) if `upper`, and otherwise P(X <= x)."""
        k = np.clip(np.searchsorted(self.edges, x) - 1, 0, len(self.edges) - 2)
        place = np.clip(2 * (x - self.edges[k]) / (self.edges[k + 1] - self.edges[k]) - 1, -1, 1)
        inside = chebyshev.chebval(place, self.integrals[:, k], tensor=False)
        return np.asarray(self.above[k] - inside if upper else self.below[k] + inside)
