"""Tabulate a family's quantile function and its derivatives for `_kernels.inverse_cdf`, and check every cell."""

import functools

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from fastpa._distributions.families import Family
from fastpa._kernels.inverse_cdf import CELL_BITS, CELLS, OCTAVES, TERMS
from fastpa._util.arrays import Floats, aligned, frozen

# The largest relative error that a cell may show, in the variate and in its derivatives.
VALUE_TOLERANCE = 1e-12
SLOPE_TOLERANCE = 1e-8

_NODES = chebyshev.chebpts1(TERMS) / 2
_CHECKS = chebyshev.chebpts2(TERMS + 1)[[0, 3, 5, 8]] / 2  # where an interpolant's error peaks


@functools.lru_cache(maxsize=64)
def tabulate(family: Family) -> Floats:
    """One table for each of `family.curves`, with a row of polynomial coefficients for each cell of probabilities.

    The cells of the upper tail come first. One that fails its check holds NaN, and the sampler then calls the family.
    """
    per_octave = 2**CELL_BITS
    octave, position = np.divmod(np.arange(CELLS - 1), per_octave)
    mantissas = 1 + (position[:, None] + 0.5 + np.concatenate([_NODES, _CHECKS])) / per_octave
    p = np.ldexp(mantissas, (octave - OCTAVES - 1)[:, None])
    tables = aligned((1 + family.shapes) * 2 * CELLS * TERMS).reshape(-1, 2, CELLS, TERMS)  # a cell to a cache line
    tables.fill(np.nan)
    for half, upper in enumerate((True, False)):
        with np.errstate(all="ignore"):
            exact = np.reshape(family.curves(p.ravel(), upper), (-1, *p.shape))
            fitted = _interpolate(exact[..., :TERMS])
            errors = np.abs(polynomial.polyval(_CHECKS, np.moveaxis(fitted, -1, 0)) - exact[..., TERMS:]).max(axis=-1)
            sizes = np.abs(exact).max(axis=-1)
            allowed = SLOPE_TOLERANCE * (sizes + sizes[0])
            allowed[0] = VALUE_TOLERANCE * sizes[0]
            good = (np.isfinite(errors) & (errors <= allowed)).all(axis=0)
            good &= ~((sizes[0] > 0) & (sizes[0] < 1e-290))  # subnormal terms can round to a negative time
        tables[:, half, 1:] = np.where(good[:, None], fitted, np.nan)
    return frozen(tables.reshape(-1, 2 * CELLS, TERMS))


@functools.lru_cache(maxsize=64)
def untabulated_share(family: Family) -> float:
    """The probability of the cells that hold NaN."""
    widths = np.ldexp(1.0, np.append(0, np.arange(CELLS - 1) // 2**CELL_BITS - CELL_BITS) - OCTAVES - 1)
    return float((np.isnan(tabulate(family)[0, :, 0]).reshape(2, CELLS) * widths).sum())


def _interpolate(values: Floats) -> Floats:
    """The coefficients of the polynomials through `values` at `_NODES`, by Newton's divided differences.

    Unlike a linear solve, this takes every cell at once without a BLAS, whose threads would vary the last bits.
    """
    terms = values.copy()
    for order in range(1, TERMS):
        terms[..., order:] = np.diff(terms[..., order - 1 :]) / (_NODES[order:] - _NODES[:-order])
    for node in range(TERMS - 2, -1, -1):
        terms[..., node:-1] -= _NODES[node] * terms[..., node + 1 :]
    return terms
