"""The birth-and-death process."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fastpa._distributions.base import Distribution
from fastpa._models.base import Model, Values
from fastpa._util.columns import positive_floats


@dataclass(frozen=True, init=False)
class BirthDeath(Model):
    """A Markov chain on the states 0 to N, which starts in 0.

    `births[k]` is the rate from k to k + 1, and `deaths[k]` the rate from k + 1 back to k. Those are also
    the parameters' names.
    """

    births: tuple[float, ...]
    deaths: tuple[float, ...]

    def __init__(self, births: Any, deaths: Any) -> None:
        self._set(births=positive_floats("births", births), deaths=positive_floats("deaths", deaths))
        if not self.births or len(self.births) != len(self.deaths):
            raise ValueError(
                f"births and deaths need the same length, 1 or more, got {len(self.births)} and {len(self.deaths)}; "
                "deaths[k] is the rate from state k + 1 to k"
            )

    @property
    def parameters(self) -> Values:
        return {f"{name}[{k}]": rate for name in ("births", "deaths") for k, rate in enumerate(getattr(self, name))}

    def _rebuilt(self, inputs: Mapping[str, Distribution], values: Values) -> "BirthDeath":
        rates = list({**self.parameters, **values}.values())
        return BirthDeath(rates[: len(self.births)], rates[len(self.births) :])
