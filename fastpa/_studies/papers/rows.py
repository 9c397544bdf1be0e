"""One printed figure beside its exact and its recomputed value."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastpa._stats.results import Estimate

# In standard errors. All rows together then give a false alarm on fewer than one seed in a hundred.
LIMIT = 4.5


@dataclass(frozen=True)
class Row:
    """Values are numbers or lists of them, and `computed` may be an `Estimate`.

    `printed` is None where the paper gives no figure. It is good to `rounding` plus some times `deviation`. A row
    that is `biased` repeats an estimate that should miss the exact value, and an `erratum` says why a print is wrong.
    """

    place: str
    quantity: str
    printed: Any
    exact: Any
    computed: Any
    rounding: float = 0.0
    deviation: float = 0.0
    biased: bool = False
    erratum: str | None = None

    @property
    def value(self) -> Any:
        return self.computed.value if isinstance(self.computed, Estimate) else self.computed

    @property
    def error(self) -> float:
        return self.computed.standard_error if isinstance(self.computed, Estimate) else 0.0

    @property
    def agrees(self) -> bool:
        right = _near(self.value, self.exact, LIMIT * self.error)
        if self.biased:
            reach = self.rounding + LIMIT * math.hypot(self.error, self.deviation)
            return not right and _near(self.value, self.printed, reach)
        if self.printed is None:
            return right
        return right and _near(self.printed, self.exact, self.rounding + LIMIT * self.deviation) == (not self.erratum)

    def to_dict(self) -> dict[str, Any]:
        values = {"printed": self.printed, "exact": self.exact, "value": self.value}
        return {
            "place": self.place,
            "quantity": self.quantity,
            **{name: None if each is None else np.asarray(each, float).tolist() for name, each in values.items()},
            "standard_error": self.error,
            "printed_deviation": self.deviation,
            "biased": self.biased,
            "erratum": self.erratum,
            "agrees": self.agrees,
        }


def _near(first: Any, second: Any, reach: float) -> bool:
    return bool(np.allclose(first, second, rtol=1e-7, atol=reach + 1e-9))


def mean(values: Any) -> Estimate:
    """Of independent replications."""
    return Estimate(float(np.mean(values)), float(np.std(values, ddof=1) / math.sqrt(len(values))), len(values) - 1)
