"""From sums by batch to estimates with standard errors.

Standard errors are the jackknife's over the batches, which for a plain mean is the usual batch-means formula. Row 0 of
every array here is for the whole run, and row k for the run without its k-th batch. Any smooth function of such
arrays is another one, so ratios, quantiles and paired differences all get their standard errors in the same way.
"""

from collections.abc import Sequence

import numpy as np

from fastpa._kernels.jackknife import standard_errors
from fastpa._stats.estimates import Estimate, Gradient
from fastpa._stats.verdicts import Verdict
from fastpa._util.arrays import Floats, Integers
from fastpa._util.instances import holding

DERIVATIVE_SKEW = 2.0  # relative to its measure's
_HARMLESS_SKEW = 0.031  # which costs a 95% interval about half a point of coverage


def leave_out(batches: Floats) -> Floats:
    """Return the total of all batches, followed by the total without each."""
    with np.errstate(all="ignore"):
        whole = batches.sum(axis=0, keepdims=True)
        return np.concatenate([whole, whole - batches])


def quotient(numerator: Floats, denominator: Floats) -> Floats:
    """Divide two jets by the quotient rule (Heidelberger et al., equation 2.3)."""
    with np.errstate(all="ignore"):
        values = numerator[:, :1] / denominator[:, :1]
        return np.hstack([values, (numerator[:, 1:] - values * denominator[:, 1:]) / denominator[:, :1]])


def difference(points: Sequence[Floats], weights: Sequence[float], step: float | Floats = 1.0) -> Floats:
    """Return the finite difference `sum(weight * point) / step`, paired batch by batch."""
    with np.errstate(all="ignore"):
        return np.asarray(sum(weight * point for weight, point in zip(weights, points, strict=True)) / step)


def errors(table: Floats) -> Floats:
    """Return the standard error of each column."""
    found = np.empty(table.shape[1])
    standard_errors(np.array(table.T, np.float64, order="C"), found)
    return found


def error(column: Floats) -> float:
    return float(errors(column[:, None]).item())


def estimate(column: Floats, standard_error: float | None = None, *, skew: float = 0.0) -> Estimate:
    """A run that comes out low also shows a small standard error, so a skewed estimate needs a wider interval.

    `skew` says by how much, as what is added to 1 / the degrees of freedom.
    """
    fields = {
        "value": column.item(0),
        "standard_error": error(column) if standard_error is None else standard_error,
        "degrees_of_freedom": _freedom(column, skew),
        "_left_out": column,
        "_skew": skew,
    }
    return holding(Estimate, fields)


def gradient(
    column: Floats, method: str, verdict: Verdict, standard_error: float | None = None, *, skew: float = 0.0
) -> Gradient:
    """`skew` is that of the measure, which its derivative has twice over."""
    fields = {
        "value": column.item(0),
        "standard_error": error(column) if standard_error is None else standard_error,
        "degrees_of_freedom": _freedom(column, DERIVATIVE_SKEW * skew),
        "method": method,
        "consistent": verdict.consistent,
        "reason": verdict.reason,
        "_left_out": column,
    }
    return holding(Gradient, fields)


def _freedom(column: Floats, skew: float) -> int:
    freedom = len(column) - 2
    if skew <= _HARMLESS_SKEW or freedom <= 3:
        return freedom
    return max(round(1 / (1 / freedom + skew - _HARMLESS_SKEW)), 3)


def freedoms(batches: int, skews: Floats) -> Integers:
    """Return the degrees of freedom of many estimates, as `_freedom` does for one."""
    freedom = batches - 1
    if freedom <= 3:
        return np.full(len(skews), freedom)
    fewer = np.rint(1 / (1 / freedom + np.maximum(skews, _HARMLESS_SKEW) - _HARMLESS_SKEW))
    return np.asarray(np.maximum(fewer, 3), np.int64)


def left_out(estimate: Estimate) -> Floats:
    """Return the column that an estimate was made from."""
    assert estimate._left_out is not None
    return estimate._left_out


def is_material(bias: Floats, column: Floats) -> bool:
    """Whether a bias is beyond its own noise, and large enough to spoil the interval of the estimate in `column`."""
    own, other = errors(np.column_stack([bias, column]))
    return bool(abs(bias[0]) > max(4 * own, other / 2, 1e-9 * abs(column[0])))
