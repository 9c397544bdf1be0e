"""From sums to estimates with standard errors.

Every measure is a ratio of two sums, and its IPA derivative follows by the quotient rule
(Heidelberger et al., equation 2.3). Standard errors are the jackknife's over the batches or
replications, which for a plain mean is the usual batch-means formula.

Row 0 of every array here is the whole run, and row k the run without its k-th batch or replication.
"""

import math
from collections.abc import Mapping

import numpy as np

from fastpa._arrays import Floats
from fastpa._estimation.request import Found
from fastpa._estimation.results import Estimate, Gradient, Verdict
from fastpa._measures import Measure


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
        raise ValueError(f"{measure} or its gradient overflows; use a coarser unit of time or a lower order")
    return table


def errors(left_out: Floats) -> Floats:
    """The standard error of each column, from the rows after the first."""
    with np.errstate(all="ignore"):
        spread = left_out[1:] - left_out[1]
        size = np.maximum(np.abs(spread).max(axis=0), 1e-300)  # so that squares cannot overflow
        return np.asarray(math.sqrt(len(spread) - 1) * size * (spread / size).std(axis=0))


def estimates(table: Floats, method: str, verdicts: Mapping[str, Verdict] | str) -> Found:
    """From what `ratio` gives, and the verdict on each parameter or why there is no gradient."""
    (value, error), *slopes = zip(table[0].tolist(), errors(table).tolist(), strict=True)
    freedom = len(table) - 2
    if isinstance(verdicts, str):
        return Estimate(value, error, freedom), verdicts
    pairs = zip(verdicts.items(), slopes, strict=True)
    return Estimate(value, error, freedom), {
        name: Gradient(*slope, freedom, method, *verdict) for (name, verdict), slope in pairs
    }
