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
