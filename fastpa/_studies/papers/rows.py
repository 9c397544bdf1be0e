"""One published value beside its exact and its recomputed value."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import fastpa as fp
from fastpa._models.base import Model
from fastpa._stats.estimates import Estimate

# The standard errors within which two values agree. Fewer than 1% of seeds then give a false alarm in any row.
LIMIT = 4.5
# The largest standard error, as a share of the value. Without a cap, a wide enough interval agrees with anything.
RELATIVE_CAP = 0.03


@dataclass(frozen=True)
class Row:
    """One line of `fastpa reproduce`. Its values are numbers or lists of numbers.

    Attributes
    ----------
    place, quantity
        Where the value is in the paper, and what it is.
    printed
        The paper's value, or None if it gives none.
    exact
        The value from a closed form or from HiGHS.
    computed
        fastpa's value, which may be an `Estimate`.
    rounding, deviation
        The rounding error of the printed value, and its standard deviation if it is itself an estimate.
    replications
        If `deviation` is that of one replication, the number of those that the printed value is the mean of.
    cap
        The largest standard error with which `computed` can agree, in place of `RELATIVE_CAP` of the value.
    biased
        Whether the row repeats a biased estimate, which should match the printed value and miss the exact one.
    erratum
        Why the printed value is wrong, if it is.
    """

    place: str
    quantity: str
    printed: Any
    exact: Any
    computed: Any
    rounding: float = 0.0
    deviation: float = 0.0
    replications: int = 1
    cap: float | None = None
    biased: bool = False
    erratum: str | None = None

    @property
    def value(self) -> Any:
        return self.computed.value if isinstance(self.computed, Estimate) else self.computed

    @property
    def error(self) -> float:
        return self.computed.standard_error if isinstance(self.computed, Estimate) else 0.0

    @property
    def largest_error(self) -> float:
        if self.cap is not None:
            return self.cap
        return RELATIVE_CAP * float(np.abs(np.asarray(self.printed if self.biased else self.exact, float)).max())

    @property
    def agrees(self) -> bool:
        if not self.error <= self.largest_error:
            return False
        printed_error = self.deviation / math.sqrt(self.replications)
        is_exact = _near(self.value, self.exact, LIMIT * self.error)
        if self.biased:
            tolerance = self.rounding + LIMIT * math.hypot(self.error, printed_error)
            return not is_exact and _near(self.value, self.printed, tolerance)
        if not is_exact or self.printed is None:
            return is_exact
        printed_is_exact = _near(self.printed, self.exact, self.rounding + LIMIT * printed_error)
        return not printed_is_exact if self.erratum else printed_is_exact

    def to_dict(self) -> dict[str, Any]:
        values = {"printed": self.printed, "exact": self.exact, "value": self.value}
        return {
            "place": self.place,
            "quantity": self.quantity,
            **{name: None if each is None else np.asarray(each, float).tolist() for name, each in values.items()},
            "standard_error": self.error,
            "largest_standard_error": self.largest_error,
            "printed_deviation": self.deviation,
            "printed_replications": self.replications,
            "biased": self.biased,
            "erratum": self.erratum,
            "agrees": self.agrees,
        }


def _near(first: Any, second: Any, tolerance: float) -> bool:
    return bool(np.allclose(first, second, rtol=1e-7, atol=tolerance + 1e-9))


def exact_chord(model: Model, measure: str, parameter: str, step: float) -> float:
    """The slope of the closed form between a step below a parameter's value and a step above it."""
    value = model.parameters[parameter]
    low, high = (fp.exact.steady_state(model.replace({parameter: value + each}))[measure] for each in (-step, step))
    return (high - low) / (2 * step)


def mean(values: Any) -> Estimate:
    """The mean of independent replications, with its standard error."""
    return Estimate(float(np.mean(values)), float(np.std(values, ddof=1) / math.sqrt(len(values))), len(values) - 1)
