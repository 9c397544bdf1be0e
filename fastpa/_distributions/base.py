"""The base class of all distributions."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NoReturn, TypeAlias

import numpy as np

from fastpa._distributions.law import Law
from fastpa._distributions.sampling import Sampler
from fastpa._util import validation
from fastpa._util.arrays import Floats
from fastpa._util.pickling import PickledAsArguments
from fastpa._util.types import ScipyFrozen, Seed

_MOST_VARIATES = 2**31


class Distribution(PickledAsArguments):
    """The base class of the distributions of interarrival times, service times and other delays.

    A distribution is immutable and compares by value. Its constructor's arguments can be read as attributes.

    Attributes
    ----------
    mean
        The expected value, which may be `math.inf`.
    parameters
        The parameters that gradients are taken in, with their values.
    """

    _arguments: dict[str, Any]
    _parameters: dict[str, float]
    _law: Law

    def _define(self, arguments: dict[str, Any], law: Law, parameters: dict[str, float] | None = None) -> None:
        """Store what a constructor found. `parameters` defaults to the arguments that `law` has a slope for."""
        if parameters is None:
            parameters = {name: arguments[name] for name in law.slopes}
        vars(self).update(_arguments=arguments, _law=law, _parameters=parameters)

    @property
    def mean(self) -> float:
        """The expected value."""
        return self._law.mean

    @property
    def parameters(self) -> Mapping[str, float]:
        """The parameters that gradients are taken in, named as they were given."""
        return MappingProxyType(self._parameters)

    def sample(self, size: int, *, rng: Seed = None) -> Floats:
        """Draw independent variates, with the generator that `simulate` uses.

        Parameters
        ----------
        size
            The number of variates.
        rng
            A seed or a NumPy `Generator`. None draws fresh entropy.

        Returns
        -------
        numpy.ndarray
            The variates, as floats.

        Examples
        --------
        >>> import fastpa as fp
        >>> times = fp.Exponential(mean=2).sample(100_000, rng=1)
        >>> len(times), round(float(times.mean()), 1)
        (100000, 2.0)
        """
        size = validation.count("size", size, 0, _MOST_VARIATES)
        values = Sampler.of(self._law).draw(validation.stream_key(rng), 0, 0, size, Sampler.scratch(size))
        return values.copy()

    def _with(self, values: Mapping[str, float]) -> "Distribution":
        """This distribution with new values for some of its parameters."""
        return type(self)(**self._arguments | dict(values)) if values else self

    def _pickled_arguments(self) -> dict[str, Any]:
        return self._arguments

    @classmethod
    def _arguments_in_old_pickle(cls, attributes: Mapping[str, Any]) -> dict[str, Any]:
        return dict(attributes["_arguments"])

    def __setstate__(self, state: dict[str, Any]) -> None:
        if type(self) is Distribution and state.get("adapter") in ADAPTERS:
            object.__setattr__(self, "__class__", ADAPTERS[state["adapter"]])
        super().__setstate__(state)

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["_arguments"][name]
        except KeyError:
            raise AttributeError(f"this {type(self).__name__} has no {name!r}") from None

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one")

    def _identity(self) -> tuple[Any, ...]:
        """What equality and the hash compare."""
        values = (value.tobytes() if isinstance(value, np.ndarray) else value for value in self._arguments.values())
        return type(self), *self._arguments, *values

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._arguments.items())})"


# The private subclasses that wrap another library's distributions. One is pickled as a `Distribution` and its key here.
ADAPTERS: dict[str, type[Distribution]] = {}

DistributionLike: TypeAlias = Distribution | ScipyFrozen
