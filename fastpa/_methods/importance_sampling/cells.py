"""A distribution as cells of known probability, each with a polynomial for its quantiles, as far out as is needed.

The sampler's own tables stop at a probability of 2^-22, and its uniform numbers at 2^-53. These cells are in terms of
either tail's probability, so they can go on to the smallest floats.
"""

import functools
import warnings
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from fastpa._distributions.families import Family
from fastpa._distributions.inverse_cdf_tables import _CHECKS, _NODES, _interpolate
from fastpa._distributions.law import Law
from fastpa._util.arrays import Floats

OCTAVES = 48  # of probability, in a band
MOST_BANDS = 21
# For each octave. The tilt is constant across a cell, which adds noise to the likelihood ratio at every step.
_CELLS_IN_THE_BULK, _CELLS_IN_THE_TAIL = 128, 8
_MOST_HALVINGS = 30
_MOST_ROUGH_CELLS = 400  # or else it is noise that they show, which no halving would cure
_POINTS = np.concatenate([_NODES, _CHECKS])


class Cells(NamedTuple):
    """In rising order. The first and the last are single values, which stand for all that lies beyond the others."""

    masses: Floats
    curves: Floats  # (cell, curve, power of t): the time, and then the family's derivative in each shape
    errors: Floats  # (cell, curve): how far those polynomials are off

    def at(self, t: float) -> Floats:
        """Return the time at one place in every cell."""
        return np.asarray(polynomial.polyval(t, self.curves[:, 0].T))

    def outer_quantiles(self, tails: Floats) -> Floats:
        """Return about the times that are exceeded with these probabilities."""
        return np.interp(np.log(tails), np.log(np.cumsum(self.masses[::-1])), self.at(-0.5)[::-1])


def cells_of(law: Law, lower_bands: int, upper_bands: int) -> Cells:
    """Return cells that reach so many bands into each tail, or as far as the family's quantiles are right."""
    if law.has_atoms:
        values, counts = np.unique(law.atoms, return_counts=True)
        return Cells(counts / counts.sum(), values[:, None, None], np.zeros((len(values), 1)))
    lower = _half(law.family, lower_bands, upper=False, is_unbounded=False)
    upper = _half(law.family, upper_bands, upper=True, is_unbounded=law.highest == np.inf)
    mirrored = upper.curves * (-1.0) ** np.arange(len(_NODES))
    curves, errors = np.concatenate([lower.curves, mirrored[::-1]]), np.concatenate([lower.errors, upper.errors[::-1]])
    curves[:, 0] *= law.scale
    curves[:, 0, 0] += law.shift
    errors[:, 0] *= law.scale
    return Cells(np.concatenate([lower.masses, upper.masses[::-1]]), curves, errors)


class _Band(NamedTuple):
    """Cells in the order of their tail probabilities, along which t runs."""

    starts: Floats
    cells: Cells
    is_whole: bool


def _half(family: Family, count: int, *, upper: bool, is_unbounded: bool) -> Cells:
    bands = [_band(family, 0, upper, is_unbounded)]
    while len(bands) < count and bands[0].is_whole:
        bands.insert(0, _band(family, len(bands), upper, is_unbounded))
    masses, curves, errors = (np.concatenate(each) for each in zip(*(band.cells for band in bands), strict=True))
    if not masses.size:
        raise FloatingPointError("the quantiles are not finite")
    end = np.zeros_like(curves[:1])
    end[0, :, 0] = polynomial.polyval(-0.5, curves[0].T)
    rest = min(band.starts[0] for band in bands if band.starts.size)
    return Cells(np.append(rest, masses), np.concatenate([end, curves]), np.concatenate([errors[:1], errors]))


@functools.lru_cache(maxsize=128)
def _band(family: Family, number: int, upper: bool, is_unbounded: bool) -> _Band:
    """Fit a band's cells, and halve those that are rough. It ends at the first whose quantiles are wrong."""
    depths = range(OCTAVES * number, OCTAVES * (number + 1))
    counts = [max(_CELLS_IN_THE_BULK >> depth // 2, _CELLS_IN_THE_TAIL) for depth in depths]
    starts = np.concatenate([np.ldexp(1 + np.arange(n) / n, -2 - k) for k, n in zip(depths, counts, strict=True)])
    widths, found, wrong_below = np.repeat(np.ldexp(0.25 / np.array(counts), -np.array(depths)), counts), [], 0.0
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy's, far out in a tail, where every value is checked
        typical = family.curves(np.array([0.25]), True)[0][0]
        for halvings in range(_MOST_HALVINGS + 1):
            p = starts[:, None] + widths[:, None] * (_POINTS + 0.5)
            exact = np.reshape(family.curves(p.ravel(), upper), (-1, *p.shape)).swapaxes(0, 1)
            curves = _interpolate(exact[..., : len(_NODES)])
            errors = np.abs(polynomial.polyval(_CHECKS, np.moveaxis(curves, -1, 0)) - exact[..., len(_NODES) :]).max(-1)
            is_right = np.isfinite(errors).all(axis=1)
            if is_unbounded:
                is_right &= (np.abs(family.tail(exact[:, 0].ravel()).reshape(p.shape) / p - 1) < 1e-4).all(axis=1)
            wrong_below = (starts + widths)[~is_right].max(initial=wrong_below)
            sizes = np.abs(exact).max(axis=-1)
            allowed = 1e-7 * (sizes + sizes[:, :1] + typical)
            allowed[:, 0] = 1e-9 * np.ptp(exact[:, 0], axis=-1) + 1e-14 * (sizes[:, 0] + typical)
            is_rough = (errors > allowed).any(axis=1) & (starts >= wrong_below)
            is_rough &= halvings < _MOST_HALVINGS and is_rough.sum() <= _MOST_ROUGH_CELLS
            if number:  # far out, a derivative that no polynomial fits is a difference of wrong quantiles
                is_wild = (errors[:, 1:] > 1e4 * allowed[:, 1:]).any(axis=1) & ~is_rough
                wrong_below = (starts + widths)[is_wild].max(initial=wrong_below)
            found.append([each[~is_rough] for each in (starts, widths, curves, errors)])
            if not is_rough.any():
                break
            halves = widths[is_rough] / 2
            starts, widths = np.append(starts[is_rough], starts[is_rough] + halves), np.tile(halves, 2)
    starts, *cells = (np.concatenate(each) for each in zip(*found, strict=True))
    order = np.argsort(starts)[np.count_nonzero(starts < wrong_below) :]
    return _Band(starts[order], Cells(*(each[order] for each in cells)), not wrong_below)
