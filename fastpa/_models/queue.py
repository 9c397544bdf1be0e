"""The GI/G/m queue."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fastpa._distributions.base import Distribution
from fastpa._distributions.scipy_adapter import as_distribution, as_interarrival
from fastpa._models.base import Model, Values
from fastpa._util import validation


@dataclass(frozen=True, init=False)
class Queue(Model):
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
        self._set(arrival=as_interarrival("arrival", arrival), service=as_distribution("service", service))
        self._set(servers=validation.server_count(servers))

    @property
    def load(self) -> float:
        """The work that arrives per server and unit of time. There is a steady state only below 1."""
        return 0.0 if self.servers == math.inf else self.service.mean / self.arrival.mean / self.servers

    @property
    def _inputs(self) -> Mapping[str, Distribution]:
        return {"arrival": self.arrival, "service": self.service}

    def _rebuilt(self, inputs: Mapping[str, Distribution], values: Values) -> "Queue":
        return Queue(**inputs, servers=self.servers)
