"""The GI/G/m queue."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fastpa import _arguments
from fastpa._models.distribution import Distribution
from fastpa._models.scipy_distribution import as_distribution


@dataclass(frozen=True, init=False)
class Queue:
    """One first-come, first-served line with unlimited room, before identical servers.

    Parameters
    ----------
    arrival, service
        The distributions of the gaps between arrivals and of the service times: fastpa's, or frozen
        continuous ones from `scipy.stats`.
    servers
        The number of servers, or `math.inf`.
    """

    arrival: Distribution
    service: Distribution
    servers: int | float

    def __init__(self, arrival: Any, service: Any, *, servers: int | float = 1) -> None:
        object.__setattr__(self, "arrival", as_distribution("arrival", arrival))
        object.__setattr__(self, "service", as_distribution("service", service))
        object.__setattr__(self, "servers", _arguments.server_count(servers))
        if self.arrival.mean == 0:
            raise ValueError(f"arrival is {self.arrival!r}, so all would arrive at once; give gaps with a mean above 0")

    @property
    def load(self) -> float:
        """The work that arrives per server and unit of time. There is a steady state only below 1."""
        return 0.0 if self.servers == math.inf else self.service.mean / self.arrival.mean / self.servers

    @property
    def parameters(self) -> Mapping[str, float]:
        """The parameters that gradients are taken in, such as "service.mean"."""
        inputs = {"arrival": self.arrival, "service": self.service}
        return {f"{role}.{name}": value for role, each in inputs.items() for name, value in each.parameters.items()}

    def replace(self, parameters: Mapping[str, float]) -> "Queue":
        """This model with new values for some of its `parameters`."""
        if not isinstance(parameters, Mapping):
            raise TypeError(f"parameters must be a dict such as {{'service.mean': 0.9}}, got {parameters!r}")
        inputs = {"arrival": self.arrival, "service": self.service}
        changes: dict[str, dict[str, float]] = {role: {} for role in inputs}
        for parameter, value in parameters.items():
            self._value(parameter)
            role, _, name = parameter.partition(".")
            changes[role][name] = _arguments.real(parameter, value)
        try:
            return Queue(*(each._with(changes[role]) for role, each in inputs.items()), servers=self.servers)
        except ValueError as error:
            values = " and ".join(f"{name} = {value}" for name, value in parameters.items())
            raise ValueError(f"there is no model with {values}: {error}") from None

    def _value(self, parameter: str) -> float:
        values = self.parameters
        if not isinstance(parameter, str) or parameter not in values:
            raise ValueError(f"there is no parameter {parameter!r}; this model has {', '.join(values) or 'none'}")
        return values[parameter]
