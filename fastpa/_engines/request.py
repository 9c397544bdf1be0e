"""What a run is asked to estimate, and what it runs on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from fastpa._measures.base import Statistic
from fastpa._util.arrays import Words
from fastpa._util.types import Progress
from fastpa._util.validation import Ties
from fastpa._util.workers import Workers


def default_warmup(customers: int) -> int:
    """It is a function of the length alone, so that two models' customers line up."""
    return min(customers // 10, max(10_000, customers // 100))


@dataclass(frozen=True, eq=False)
class Request:
    """The checked options that a run's numbers depend on."""

    customers: int
    replications: int
    warmup: int
    measures: tuple[Statistic, ...]
    ties: Ties
    key: Words  # of the random streams
    method: str = "auto"
    parameters: tuple[str, ...] = ()  # to differentiate in
    steps: Mapping[str, float] = field(default_factory=dict)  # that the user gave, by parameter
    may_decline: bool = False  # whether another method will be tried if this one would do badly
    controls: bool = False  # whether means get control variates
    separate: bool = False  # whether each replication is a run of its own, with the batches of a single run

    @property
    def total(self) -> int:
        """The measured customers of all replications."""
        return self.customers * self.replications

    @property
    def work(self) -> int:
        """The customers that are run, with the warm-ups."""
        return (self.warmup + self.customers) * self.replications


@dataclass(slots=True)  # never changed, but a frozen one is slow to create
class Execution:
    """The workers that a run uses, and where it reports its progress. Neither changes a number."""

    workers: Workers = field(default_factory=lambda: Workers(1))
    progress: Progress | None = None

    def report(self, done: int, total: int) -> None:
        if self.progress is not None:
            self.progress(done, total)

    def within(self, before: int, after: int) -> "Execution":
        """Return this for one of several runs, with so many customers in the runs before it and after it."""
        if self.progress is None:
            return self
        return replace(self, progress=lambda done, total: self.report(before + done, before + total + after))
