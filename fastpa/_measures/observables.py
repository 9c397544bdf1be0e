"""Observables: the named quantities that an engine can report, each as a ratio of two sums."""

from dataclasses import dataclass
from enum import Enum

TIMES = ("wait", "system_time")
BUSY_PERIODS = ("busy_period_customers", "busy_period_length")


class Kind(Enum):
    TIME = "a time per customer"  # the engine can also report each customer's value
    MEAN_TIME = "a mean time from Little's law"  # and here it cannot
    TIME_AVERAGE = "a time average"
    RATE = "a rate"
    SHARE = "a share of the customers"
    BUSY_PERIOD_SIZE = "the number of customers in a busy period"
    BUSY_PERIOD_LENGTH = "the length of a busy period"


@dataclass(frozen=True)
class Observable:
    """A quantity such as "wait", of the whole model or of the station or class that is its `owner`.

    One that has `terms` is the sum of the observables with those names.
    """

    quantity: str
    kind: Kind
    owner: str | None = None
    terms: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.quantity if self.owner is None else f"{self.quantity}[{self.owner}]"

    @property
    def is_busy_period(self) -> bool:
        return self.kind in (Kind.BUSY_PERIOD_SIZE, Kind.BUSY_PERIOD_LENGTH)

    @property
    def is_over_time(self) -> bool:
        """Whether its denominator is the time that has passed."""
        return self.kind in (Kind.TIME_AVERAGE, Kind.RATE)

    @property
    def includes_waiting(self) -> bool:
        return self.quantity in (*TIMES, "queue_length", "in_system")

    @property
    def dimension(self) -> int:
        """The power of the unit of time that it is measured in."""
        if self.kind in (Kind.TIME, Kind.MEAN_TIME, Kind.BUSY_PERIOD_LENGTH):
            return 1
        return -1 if self.kind is Kind.RATE else 0


# What stations and classes can have, and a queue too.
KINDS = {
    "wait": Kind.TIME,
    "system_time": Kind.TIME,
    "throughput": Kind.RATE,
    "utilization": Kind.TIME_AVERAGE,
    "queue_length": Kind.TIME_AVERAGE,
    "in_system": Kind.TIME_AVERAGE,
    "busy": Kind.TIME_AVERAGE,
    "blocked": Kind.TIME_AVERAGE,
    "starved": Kind.TIME_AVERAGE,
    "loss": Kind.SHARE,
    "busy_period_customers": Kind.BUSY_PERIOD_SIZE,
    "busy_period_length": Kind.BUSY_PERIOD_LENGTH,
}


def observable(quantity: str, owner: str | None = None) -> Observable:
    """Return one of the usual observables of a queueing system."""
    return Observable(quantity, KINDS[quantity], owner)
