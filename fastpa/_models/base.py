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
    """A frozen description of a system that `simulate` can run."""

    @property
    def _inputs(self) -> Mapping[str, Distribution]:
        """The distributions, by what their parameters' names start with."""
        return {}

    @property
    def parameters(self) -> Values:
        """The parameters that gradients are taken in, with their values."""
        inputs = self._inputs.items()
        return {f"{role}.{name}": value for role, each in inputs for name, value in each.parameters.items()}

    @property
    def _slopes(self) -> dict[str, Slope]:
        return {f"{role}.{name}": s for role, each in self._inputs.items() for name, s in each._law.slopes.items()}

    @property
    def _further_parameters(self) -> Values:
        """Those that gradients are taken in only on request."""
        return {}

    def replace(self, parameters: Values) -> Self:
        """This model with new values for some of its `parameters`."""
        if not isinstance(parameters, Mapping):
            raise TypeError(f"parameters must be a dict such as {{'service.mean': 0.9}}, got {parameters!r}")
        self._values(parameters)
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

    def _value(self, parameter: str) -> float:
        return self._values([parameter])[0]

    def _values(self, parameters: Iterable[str]) -> list[float]:
        known, found = {**self.parameters, **self._further_parameters}, []
        for name in parameters:
            if not isinstance(name, str) or name not in known:
                raise ValueError(f"there is no parameter {name!r}; this model has {', '.join(known) or 'none'}")
            found.append(known[name])
        return found

    def _set(self, **fields: object) -> None:
        vars(self).update(fields)
