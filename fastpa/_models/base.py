"""What all models share: named parameters."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Self

from fastpa._distributions.base import Distribution
from fastpa._distributions.law import Slope
from fastpa._util import validation
from fastpa._util.pickling import PickledAsArguments

Values = Mapping[str, float]


class Model(PickledAsArguments, ABC):
    """An immutable description of a system that `simulate` can run."""

    @property
    def _inputs(self) -> Mapping[str, Distribution]:
        """The model's distributions by their role, such as "service", which starts the names of their parameters."""
        return {}

    @property
    def parameters(self) -> Values:
        """The parameters that gradients are taken in, with their values."""
        inputs = self._inputs.items()
        return {f"{role}.{name}": value for role, each in inputs for name, value in each.parameters.items()}

    @property
    def _slopes(self) -> dict[str, Slope]:
        """The derivative of an input's variates in each parameter that belongs to a distribution."""
        inputs = self._inputs.items()
        return {f"{role}.{name}": slope for role, each in inputs for name, slope in each._law.slopes.items()}

    @property
    def _further_parameters(self) -> Values:
        """The parameters that gradients are taken in only on request."""
        return {}

    def replace(self, parameters: Values) -> Self:
        """A copy of this model with new values for some of its parameters.

        Parameters
        ----------
        parameters
            The new values, under their names in `parameters`.

        Returns
        -------
        Model
            A model of the same class.

        Examples
        --------
        >>> import fastpa as fp
        >>> queue = fp.Queue(fp.Exponential(rate=1), fp.Exponential(mean=0.8))
        >>> queue.replace({"service.mean": 0.9}).load
        0.9
        """
        if not isinstance(parameters, Mapping):
            raise TypeError(f"parameters must be a dict such as {{'service.mean': 0.9}}, got {parameters!r}")
        self._values(parameters)  # checks the names
        values = {name: validation.real(name, value) for name, value in parameters.items()}
        try:
            inputs = {
                role: each._with({name: values[key] for name in each.parameters if (key := f"{role}.{name}") in values})
                for role, each in self._inputs.items()
            }
            return self._rebuilt(inputs, values)
        except ValueError as error:
            changes = " and ".join(f"{name} = {value}" for name, value in parameters.items())
            raise ValueError(f"there is no model with {changes}: {error}") from None

    @abstractmethod
    def _rebuilt(self, inputs: Mapping[str, Distribution], values: Values) -> Self:
        """This model with these distributions, and with the `values` that belong to none of them."""

    @property
    def _counts(self) -> Mapping[str, float]:
        """The numbers of servers, of buffer places and of customers, by the names that `effect` takes."""
        return {}

    def _with_count(self, name: str, count: float) -> Self:
        """This model with a new value for one of its `_counts`."""
        raise KeyError(name)

    def _value(self, parameter: str) -> float:
        return self._values([parameter])[0]

    def _values(self, parameters: Iterable[str]) -> list[float]:
        """The values of these parameters. Raises ValueError for an unknown name."""
        known = {**self.parameters, **self._further_parameters}
        found = []
        for name in parameters:
            if not isinstance(name, str) or name not in known:
                raise ValueError(f"there is no parameter {name!r}; this model has {', '.join(known) or 'none'}")
            found.append(known[name])
        return found

    def _set(self, **fields: object) -> None:
        """Set fields during construction, which a frozen dataclass would refuse."""
        vars(self).update(fields)
