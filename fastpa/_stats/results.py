"""What `simulate` and `replay` return."""

import math
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from fastpa._measures.names import Measure
from fastpa._stats.export import Tidy
from fastpa._stats.table import render
from fastpa._util import validation
from fastpa._util.arrays import Floats
from fastpa._util.interval import Interval

Verdict = tuple[bool | None, str]


class ReliabilityWarning(UserWarning):
    """The numbers are those of the run, but they do not mean what they usually would."""


@dataclass(frozen=True, repr=False)
class Estimate:
    """A value with its standard error, which is NaN if a single customer is all there is."""

    value: float
    standard_error: float
    degrees_of_freedom: int
    # The value, and then its values with one batch or replication left out: what it takes to pair two estimates.
    _left_out: Floats | None = field(default=None, kw_only=True, compare=False)

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """Student's t interval."""
        from scipy.special import stdtrit

        if not 0 < validation.real("confidence_level", confidence_level) < 1:
            raise ValueError(f"confidence_level must lie between 0 and 1, such as 0.95, got {confidence_level}")
        reach = -float(stdtrit(self.degrees_of_freedom, (1 - confidence_level) / 2)) * self.standard_error
        return Interval(self.value - reach, self.value + reach)

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"Estimate(value={self.value:.8g}, standard_error={self.standard_error:.3g})"

    def _as_dict(self) -> dict[str, Any]:
        error, *interval = (x if math.isfinite(x) else None for x in (self.standard_error, *self.confidence_interval()))
        return {"value": self.value, "standard_error": error, "confidence_interval": interval}


@dataclass(frozen=True, repr=False)
class Gradient(Estimate):
    """The estimate of one derivative.

    `consistent` says whether `method` tends to the true derivative: True, False, or None if that is
    not known. `reason` says why.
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


Slopes = dict[str, Gradient | str]  # for each parameter, the derivative or why there is none


@dataclass(frozen=True, repr=False)
class Result(Tidy):
    """Estimates by measure, `result["wait"]`, and their derivatives. Printing it gives a table.

    Attributes
    ----------
    parameters
        The names that `gradient` takes.
    customers, warmup, replications
        The customers measured in each replication, those run before them, and the replications.
    tie_count
        As in `Path`, over the whole run.
    warnings
        The text of each `ReliabilityWarning` that the run gave.
    """

    _kind: str
    _title: str
    _estimates: dict[Measure, Estimate]
    _gradients: dict[Measure, Slopes]
    parameters: tuple[str, ...]
    customers: int
    warmup: int
    replications: int
    tie_count: int
    warnings: tuple[str, ...]
    _caveat: str | None  # what the run shows against any derivative, whatever its method

    __iter__ = None  # or Python would try result[0], result[1], ...

    @property
    def measures(self) -> tuple[Measure, ...]:
        return tuple(self._estimates)

    def __contains__(self, measure: object) -> bool:
        return str(measure) in map(str, self._estimates)

    def __getitem__(self, measure: Measure) -> Estimate:
        return self._estimates[self._key(measure)]

    def _key(self, measure: Measure) -> Measure:
        """A measure may also be given by the name that it prints as."""
        if isinstance(measure, Measure) and measure in self._estimates:
            return measure
        for key in self._estimates:
            if str(key) == str(measure):
                return key
        raise UnknownNameError(
            f"{measure!r} was not measured; this result has {', '.join(map(str, self.measures))}, "
            "and measures= asks for more"
        )

    def gradient(self, measure: Measure, parameter: str) -> Gradient:
        """The derivative of a measure in a parameter. Raises ValueError if the measure has none.

        Reading one that is known not to be consistent gives a `ReliabilityWarning`.
        """
        found = self._gradients[self._key(measure)].get(parameter)
        if found is None:
            if not self.parameters:
                raise UnknownNameError(
                    "this run has no gradients: it was asked for none, or the model has no parameter"
                )
            raise UnknownNameError(f"there is no parameter {parameter!r}; this result has {', '.join(self.parameters)}")
        if isinstance(found, str):
            raise ValueError(found)
        if found.consistent is False:
            text = f"the derivative of {measure} in {parameter} does not tend to the true one: {found.reason}"
            warnings.warn(text, ReliabilityWarning, stacklevel=2)
        return found

    @cached_property
    def _gradient_reasons(self) -> set[str]:
        """A warning that is one of these concerns only the gradients."""
        found = (each for slopes in self._gradients.values() for each in slopes.values())
        return {each.reason for each in found if isinstance(each, Gradient)}

    def _may_jump(self, measure: Measure, parameter: str) -> bool:
        found = self._gradients[measure][parameter]
        return isinstance(found, str) or found.consistent is False

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain values, ready for `json.dumps`. Intervals are at 95%."""
        missing = {"value": None, "standard_error": None, "method": None, "consistent": False}
        measures = {}
        for measure, estimate in self._estimates.items():
            gradient = {
                name: missing | {"confidence_interval": [None, None], "reason": found}
                if isinstance(found, str)
                else found._as_dict()
                for name, found in self._gradients[measure].items()
            }
            measures[str(measure)] = estimate._as_dict() | {"gradient": gradient}
        counts = {name: getattr(self, name) for name in ("customers", "warmup", "replications", "tie_count")}
        return {
            "format_version": 1,
            "kind": self._kind,
            "system": self._title,
            **counts,
            "measures": measures,
            "warnings": list(self.warnings),
        }

    def to_records(self) -> list[dict[str, Any]]:
        """A row for each measure, where `parameter` is None, and one for each of its derivatives."""
        rows = []
        for measure, entry in self.to_dict()["measures"].items():
            for name, each in {None: entry, **entry["gradient"]}.items():
                low, high = each["confidence_interval"]
                row = {
                    "measure": measure,
                    "parameter": name,
                    "value": each["value"],
                    "standard_error": each["standard_error"],
                }
                rows.append(
                    row | {"low": low, "high": high, "method": each.get("method"), "consistent": each.get("consistent")}
                )
        return rows

    def __repr__(self) -> str:
        return render(self.to_dict())


class UnknownNameError(KeyError, ValueError):
    """A failed look-up that is also bad input."""

    def __str__(self) -> str:
        return str(self.args[0])
