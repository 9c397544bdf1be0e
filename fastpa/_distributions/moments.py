"""The moments of a distribution's variates that control variates need, as the sampler draws them."""

import functools
from collections.abc import Callable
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
    """Return None if they cannot be integrated to the precision that controls need, or if X squared overflows."""
    if law.mean * law.mean == np.inf:
        return None
    if law.is_constant:
        return Moments(law.lowest, 0.0, *np.zeros((2, law.family.shapes)))
    unit = _of_family(law.family)
    if unit is None or not np.isfinite(variance := law.scale * law.scale * unit.variance):
        return None
    mean = law.shift + law.scale * unit.mean
    return Moments(mean, variance, unit.shape_means, law.scale * unit.shape_covariances)


def capped_square(law: Law, tail: float) -> tuple[float, float]:
    """Return the cap that X - E[X] exceeds with the probability `tail`, and the mean of min(X - E[X], cap)^2."""
    cap, square = _capped_square(law.family, tail)
    return law.scale * cap, law.scale**2 * square


@functools.lru_cache(maxsize=64)
def _capped_square(family: Family, tail: float) -> tuple[float, float]:
    sampler, unit = Sampler.of(Law(family, 1.0, np.nan)), _of_family(family)
    assert unit is not None
    cap = float(sampler.at(np.array([tail]))[0, 0]) - unit.mean
    square = _integrate(lambda tails: np.minimum(sampler.at(tails)[:1] - unit.mean, cap) ** 2)
    return (np.inf, unit.variance) if square is None else (cap, square.item())


@functools.lru_cache(maxsize=64)
@np.errstate(all="ignore")
def _of_family(family: Family) -> Moments | None:
    if isinstance(family, UnitExponential):
        return Moments(1.0, 1.0, *np.zeros((2, 0)))
    if isinstance(family, Atoms):
        return Moments(float(family.values.mean()), float(family.values.var()), *np.zeros((2, 0)))
    sampler = Sampler.of(Law(family, 1.0, np.nan))
    median = sampler.at(np.array([0.5]))[0, 0]

    def terms(tails: Floats) -> Floats:
        """Z less its median and the derivatives of Z, and then their products with the first."""
        curves = sampler.at(tails)
        curves[0] -= median
        return np.vstack([curves, curves[0] * curves])

    integrals = _integrate(terms)
    if integrals is None:
        return None
    means, products = integrals.reshape(2, -1)
    covariances = products - means[0] * means
    return Moments(float(median + means[0]), float(covariances[0]), means[1:], covariances[1:])


@np.errstate(all="ignore")
def _integrate(terms: Callable[[Floats], Floats]) -> Floats | None:
    """Return the mean of each row of `terms`, which takes upper-tail probabilities.

    The rule is Gauss and Legendre's on each cell of the sampler's tables. A cell in which a rule of lower order
    disagrees, as at a kink of the quantile function, is halved.
    """

    def rule(starts: Floats, widths: Floats, order: int) -> Floats:
        nodes, weights = np.polynomial.legendre.leggauss(order)
        tails = starts[:, None] + widths[:, None] * (nodes + 1) / 2
        values = terms(tails.ravel()).reshape(-1, *tails.shape)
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
