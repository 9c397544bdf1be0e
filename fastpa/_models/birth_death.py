"""The birth-and-death process."""

from collections.abc import Mapping
from dataclasses import dataclass

from numpy.typing import ArrayLike

from fastpa._distributions.base import Distribution
from fastpa._models.base import Model, Values
from fastpa._util.columns import positive_floats


@dataclass(frozen=True, init=False)
class BirthDeath(Model):
    """A birth-and-death process: a continuous-time Markov chain on the states 0 to N, which starts in 0.

    Parameters
    ----------
    births
        `births[k]` is the rate from state k to k + 1. The parameters are named "births[0]" and so on.
    deaths
        `deaths[k]` is the rate from state k + 1 back to k, and is named likewise.

    Examples
    --------
    >>> import fastpa as fp
    >>> chain = fp.BirthDeath([1, 1], [2, 2])  # M/M/1/2 at load 0.5
    >>> round(fp.exact.steady_state(chain)["probability[0]"], 4)
    0.5714
    """

    births: tuple[float, ...]
    deaths: tuple[float, ...]

    def __init__(self, births: ArrayLike, deaths: ArrayLike) -> None:
        self._set(births=positive_floats("births", births), deaths=positive_floats("deaths", deaths))
        if not self.births or len(self.births) != len(self.deaths):
            raise ValueError(
                f"births and deaths need the same length, 1 or more, got {len(self.births)} and {len(self.deaths)}; "
                "deaths[k] is the rate from state k + 1 to k"
            )

    @property
    def parameters(self) -> Values:
        """The birth rates and then the death rates, by name."""
        return {f"{name}[{k}]": rate for name in ("births", "deaths") for k, rate in enumerate(getattr(self, name))}

    def _rebuilt(self, inputs: Mapping[str, Distribution], values: Values) -> "BirthDeath":
        rates = list({**self.parameters, **values}.values())
        return BirthDeath(rates[: len(self.births)], rates[len(self.births) :])
