"""Estimates with their standard errors, and the warning that goes with doubtful ones."""

import functools
import math
import os
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from fastpa._util import validation
from fastpa._util.arrays import Floats
from fastpa._util.interval import Interval

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class ReliabilityWarning(UserWarning):
    """The numbers are those of the run, but the model is overloaded or the run cannot support its intervals."""


def emit_warnings(texts: Iterable[str]) -> None:
    """Give each text as a `ReliabilityWarning` that points at the first caller outside fastpa."""
    for text in texts:
        frame, level = sys._getframe(), 1
        while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        warnings.warn(text, ReliabilityWarning, stacklevel=level)


@functools.lru_cache(maxsize=256, typed=True)
def _t_quantile(freedom: int, confidence_level: float) -> float:
    from scipy.special import stdtrit

    return -float(stdtrit(freedom, (1 - confidence_level) / 2))


@dataclass(frozen=True, repr=False)
class Estimate:
    """A point estimate with its standard error. `float(estimate)` is its value.

    Attributes
    ----------
    value
        The point estimate.
    standard_error
        From the jackknife over batches or replications. It is NaN for a run of one customer.
    degrees_of_freedom
        Those of its confidence interval: the number of batches or replications less one, or fewer if the estimate's
        distribution is known to be skewed.
    """

    value: float
    standard_error: float
    degrees_of_freedom: int
    # The value, and then its value with each batch left out. Two estimates on one seed are paired through these.
    _left_out: Floats | None = field(default=None, kw_only=True, compare=False)
    _skew: float = field(default=0.0, kw_only=True, compare=False)  # as `jackknife.estimate` takes it
    _source: str | None = field(default=None, kw_only=True, compare=False)  # the method, if not the model's own path

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """Return Student's t confidence interval.

        Parameters
        ----------
        confidence_level
            The probability that the interval covers the true value.

        Returns
        -------
        Interval
            Its `low` and `high` ends.
        """
        if not 0 < validation.real("confidence_level", confidence_level) < 1:
            raise ValueError(f"confidence_level must lie between 0 and 1, such as 0.95, got {confidence_level}")
        half_width = _t_quantile(self.degrees_of_freedom, confidence_level) * self.standard_error
        return Interval(self.value - half_width, self.value + half_width)

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"Estimate(value={self.value:.8g}, standard_error={self.standard_error:.3g})"

    def _as_dict(self) -> dict[str, Any]:
        error, *interval = (x if math.isfinite(x) else None for x in (self.standard_error, *self.confidence_interval()))
        found = {"value": self.value, "standard_error": error, "confidence_interval": interval}
        return found | {"method": self._source} if self._source else found


@dataclass(frozen=True, repr=False)
class Gradient(Estimate):
    """The `Estimate` of one derivative, with the verdict on its estimator.

    Attributes
    ----------
    method
        The estimator, as `method=` names it.
    consistent
        Whether it tends to the true derivative as the run grows: True, False, or None if that is not known.
    reason
        The grounds for that verdict.
    """

    method: str
    consistent: bool | None
    reason: str

    def __repr__(self) -> str:
        return (
            f"Gradient(value={self.value:.8g}, standard_error={self.standard_error:.3g}, "
            f"method={self.method!r}, consistent={self.consistent})"
        )

    def _as_dict(self) -> dict[str, Any]:
        return super()._as_dict() | {"method": self.method, "consistent": self.consistent, "reason": self.reason}
