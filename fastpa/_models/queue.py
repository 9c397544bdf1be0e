"""The GI/G/m queue."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from fastpa._distributions.base import Distribution, DistributionLike
from fastpa._distributions.scipy_adapter import as_distribution, as_interarrival
from fastpa._models.base import Model, Values
from fastpa._util import validation


@dataclass(frozen=True, init=False)
class Queue(Model):
    """The GI/G/m queue: identical servers, first come, first served (FCFS), with an unlimited buffer.

    Parameters
    ----------
    arrival, service
        The distributions of the interarrival times and of the service times: fastpa's, or frozen continuous ones
        from `scipy.stats`. Their parameters are named "arrival.rate", "service.mean" and so on.
    servers
        The number of servers, or `math.inf`.

    Examples
    --------
    >>> import fastpa as fp
    >>> queue = fp.Queue(fp.Exponential(rate=3), fp.Gamma(2, mean=0.5), servers=2)
    >>> queue.load, queue.parameters
    (0.75, {'arrival.rate': 3.0, 'service.shape': 2.0, 'service.mean': 0.5})
    """

    arrival: Distribution
    service: Distribution
    servers: int | float

    def __init__(self, arrival: DistributionLike, service: DistributionLike, *, servers: int | float = 1) -> None:
        self._set(arrival=as_interarrival("arrival", arrival), service=as_distribution("service", service))
        self._set(servers=validation.server_count(servers))

    @property
    def load(self) -> float:
        """The traffic intensity, arrival rate * mean service time / servers. A steady state needs it below 1."""
        return 0.0 if self.servers == math.inf else self.service.mean / self.arrival.mean / self.servers

    @property
    def _inputs(self) -> Mapping[str, Distribution]:
        return {"arrival": self.arrival, "service": self.service}

    @property
    def _counts(self) -> Mapping[str, float]:
        return {"servers": self.servers}

    def _with_count(self, name: str, count: float) -> "Queue":
        return Queue(self.arrival, self.service, servers=count)

    def _rebuilt(self, inputs: Mapping[str, Distribution], values: Values) -> "Queue":
        return Queue(**inputs, servers=self.servers)
