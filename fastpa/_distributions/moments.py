"""The moments of a distribution's variates that control variates need, as the sampler draws them."""

import functools
from typing import NamedTuple

import numpy as np

from fastpa._distributions.families import Atoms, Family, UnitExponential
from fastpa._distributions.law import Law
from fastpa._distributions.sampling import Sampler
from fastpa._kernels.inverse_cdf import CELL_BITS, OCTAVES
from fastpa._util.arrays import Floats

_LAST_OCTAVE = -53  # no uniform number is nearer to 0 or 1 than 2 to this power
_TOLERANCE = 1e-11
_MOST_HALVINGS, _MOST_CELLS = 30, 2**14


class Moments(NamedTuple):
    """Of a variate X with the derivatives D in its family's shapes."""

    mean: float
    variance: float
    shape_means: Floats  # E[D]
    shape_covariances: Floats  # Cov(X, D)


def moments_of(law: Law) -> Moments | None:
    """Return None if they cannot be integrated to the precision that controls need."""
    if law.is_constant:
        return Moments(law.lowest, 0.0, *np.zeros((2, law.family.shapes)))
    unit = _of_family(law.family)
    if unit is None:
        return None
    mean, variance = law.shift + law.scale * unit.mean, law.scale**2 * unit.variance
    return Moments(mean, variance, unit.shape_means, law.scale * unit.shape_covariances)


@functools.lru_cache(maxsize=64)
def _of_family(family: Family) -> Moments | None:
    if isinstance(family, UnitExponential):
        return Moments(1.0, 1.0, *np.zeros((2, 0)))
    if isinstance(family, Atoms):
        return Moments(float(family.values.mean()), float(family.values.var()), *np.zeros((2, 0)))
    sampler = Sampler.of(Law(family, 1.0, np.nan))
    median = sampler.at(np.array([0.5]))[0, 0]
    with np.errstate(all="ignore"):
        integrals = _integrate(sampler, median)
    if integrals is None:
        return None
    means, products = integrals.reshape(2, -1)
    covariances = products - means[0] * means
    return Moments(float(median + means[0]), float(covariances[0]), means[1:], covariances[1:])


def _integrate(sampler: Sampler, centre: float) -> Floats | None:
    """Return the means of Z - centre and of its derivatives, and then those of their products with Z - centre.

    The rule is Gauss and Legendre's on each cell of the sampler's tables. A cell in which a rule of lower order
    disagrees, as at a kink of the quantile function, is halved.
    """

    def rule(starts: Floats, widths: Floats, order: int) -> Floats:
        nodes, weights = np.polynomial.legendre.leggauss(order)
        curves = sampler.at((starts[:, None] + widths[:, None] * (nodes + 1) / 2).ravel())
        curves[0] -= centre
        values = np.vstack([curves, curves[0] * curves]).reshape(-1, len(starts), order)
        return np.asarray((values * weights).sum(axis=2) * widths / 2)

    tabulated = np.ldexp(1 + np.arange(2**CELL_BITS) / 2**CELL_BITS, np.arange(-1 - OCTAVES, -1)[:, None]).ravel()
    borders = np.concatenate([np.ldexp(1.0, np.arange(_LAST_OCTAVE, -1 - OCTAVES)), tabulated, [0.5]])
    borders = np.concatenate([borders, 1 - borders[-2::-1]])
    starts, widths, total, allowed = borders[:-1], np.diff(borders), np.zeros(()), None
    for _ in range(_MOST_HALVINGS):
        fine = rule(starts, widths, 5)
        allowed = _TOLERANCE * np.abs(fine).sum(axis=1, keepdims=True) if allowed is None else allowed
        is_settled = (np.abs(fine - rule(starts, widths, 4)) <= allowed).all(axis=0)
        total = total + fine[:, is_settled].sum(axis=1)
        starts, widths = starts[~is_settled], widths[~is_settled] / 2
        if not 0 < len(starts) < _MOST_CELLS:
            return None if len(starts) else total
        starts, widths = np.concatenate([starts, starts + widths]), np.tile(widths, 2)
    return None
