"""What a run is asked for, and what it gives back."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from fastpa._measures.names import Measure
from fastpa._stats.results import Estimate, Result, Slopes
from fastpa._util import validation
from fastpa._util.arrays import Floats
from fastpa._util.validation import Ties
from fastpa._util.workers import Workers

Progress = Callable[[int, int], object]
Found = tuple[Estimate, Slopes]


class UnsuitedError(ValueError):
    """A method cannot be used on a model."""


@dataclass(frozen=True)
class Request:
    """The checked options of one run by one method. Each kind of system checks `measures` for itself.

    `steps` has the step in each parameter, for the methods that take a finite one.
    """

    customers: int
    replications: int
    warmup: int
    measures: tuple[Any, ...]
    ties: Ties
    workers: Workers
    progress: Progress | None
    method: str = "ipa"
    parameters: tuple[str, ...] = ()
    steps: Mapping[str, float] = field(default_factory=dict)
    may_decline: bool = False  # whether another method will be tried if this one would do badly

    @classmethod
    def of(cls, size: tuple[Any, Any, Any], measures: Any, ties: Any, workers: Workers, progress: Any) -> "Request":
        """For the values alone. `size` is the customers, the replications and the warm-up."""
        customers, replications = validation.count("customers", size[0]), validation.count("replications", size[1])
        # The default is a function of the length alone, so that two models' customers line up.
        warmup = min(customers // 10, max(10_000, customers // 100)) if size[2] is None else size[2]
        if progress is not None and not callable(progress):
            raise TypeError(f"progress must be None or a function of (done, total), got {progress!r}")
        if isinstance(measures, str) or not isinstance(measures, Iterable):
            measures = () if measures is None else (measures,)
        warmup = validation.count("warmup", warmup, least=0)
        return cls(customers, replications, warmup, tuple(measures), validation.tie_rule(ties), workers, progress)

    @property
    def gradients(self) -> bool:
        return bool(self.parameters)

    @property
    def work(self) -> int:
        """The customers that are run, in all."""
        return (self.warmup + self.customers) * self.replications

    def within(self, before: int, after: int) -> "Request":
        """As one of several runs, with so many customers in those before it and after it."""
        report = self.progress
        if report is None:
            return self
        return replace(self, progress=lambda done, total: report(before + done, before + total + after))

    def result(
        self, kind: str, title: str, found: dict[Measure, Found], ties: int, doubts: list[str], caveat: str | None
    ) -> Result:
        return Result(
            kind,
            title,
            {measure: estimate for measure, (estimate, _) in found.items()},
            {measure: {name: slopes[name] for name in self.parameters} for measure, (_, slopes) in found.items()},
            self.parameters,
            self.customers,
            self.warmup,
            self.replications,
            ties,
            tuple(doubts),
            caveat,
        )


class Outcome(NamedTuple):
    """`jumps`, where it is known, counts for each batch or replication what changes when a measure jumps."""

    result: Result
    jumps: Floats | None = None
