"""From sums to estimates with standard errors.

Every measure is a ratio of two sums, and its IPA derivative follows by the quotient rule
(Heidelberger et al., equation 2.3). Standard errors are the jackknife's over the batches or
replications, which for a plain mean is the usual batch-means formula.

Row 0 of every array here is the whole run, and row k the run without its k-th batch or replication.
"""

import math
from collections.abc import Mapping

import numpy as np

from fastpa._engines.request import Found
from fastpa._measures.names import Measure
from fastpa._stats.results import Estimate, Gradient, Slopes, Verdict
from fastpa._util.arrays import Floats


def leave_out(totals: Floats) -> Floats:
    with np.errstate(all="ignore"):
        whole = totals.sum(axis=0, keepdims=True)
        return np.concatenate([whole, whole - totals])


def ratio(measure: Measure, top: Floats, bottom: Floats, weights: Floats | None, unit: float = 1.0) -> Floats:
    """A column for the value and one for each parameter, from two jets.

    `weights` gives each parameter as a combination of the directions, unless those are the parameters.
    """
    with np.errstate(all="ignore"):
        values = top[:, :1] / bottom[:, :1]
        slopes = (top[:, 1:] - values * bottom[:, 1:]) / bottom[:, :1]
        table = np.hstack([values, slopes if weights is None else np.einsum("ud,pd->up", slopes, weights)]) * unit
    if not np.isfinite(table[0]).all():
        raise ValueError(
            f"{measure} or its gradient overflows; use a unit in which times are nearer 1, or a lower order"
        )
    return table


def chords(top: Floats, bottom: Floats, steps: list[float]) -> Floats:
    """As `ratio`, where the sums after the first are those of the models at minus and plus each step."""
    with np.errstate(all="ignore"):
        values = np.where(bottom > 0, top / bottom, np.nan)[:, : 1 + 2 * len(steps)]
    return np.hstack([values[:, :1], (values[:, 2::2] - values[:, 1::2]) / (2 * np.array(steps))])


def errors(left_out: Floats) -> Floats:
    """The standard error of each column, from the rows after the first."""
    with np.errstate(all="ignore"):
        spread = left_out[1:] - left_out[1]
        size = np.maximum(np.abs(spread).max(axis=0), 1e-300)  # so that squares cannot overflow
        return np.asarray(math.sqrt(len(spread) - 1) * size * (spread / size).std(axis=0))


def estimate(column: Floats) -> Estimate:
    return Estimate(column.item(0), errors(column[:, None]).item(), len(column) - 2, _left_out=column)


def gradient(column: Floats, method: str, verdict: Verdict) -> Gradient:
    return Gradient(column.item(0), errors(column[:, None]).item(), len(column) - 2, method, *verdict, _left_out=column)


def estimates(table: Floats, method: str, verdicts: Mapping[str, Verdict | str]) -> Found:
    """From what `ratio` gives, and for each parameter its verdict or why there is no gradient."""
    columns, freedom = zip(table[0].tolist(), errors(table).tolist(), table.T, strict=True), len(table) - 2
    value, error, column = next(columns)
    found: Found = Estimate(value, error, freedom, _left_out=column), {}
    slopes: Slopes = found[1]
    for (name, verdict), (value, error, column) in zip(verdicts.items(), columns, strict=True):
        if isinstance(verdict, str):
            slopes[name] = verdict
        else:
            slopes[name] = Gradient(value, error, freedom, method, *verdict, _left_out=column)
    return found


def left_out(estimate: Estimate) -> Floats:
    assert estimate._left_out is not None
    return estimate._left_out


def is_clear(difference: Floats, beside: Floats) -> bool:
    """Whether a difference is beyond its own noise, and large enough to spoil the interval of another estimate."""
    own, other = errors(np.column_stack([difference, beside]))
    return bool(abs(difference[0]) > max(4 * own, other / 2, 1e-9 * abs(beside[0])))
