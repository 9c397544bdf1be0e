"""What a run is asked for, and what it gives back."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from fastpa import _arguments
from fastpa._arguments import Ties
from fastpa._arrays import Floats
from fastpa._estimation.results import Estimate, Gradient, Result
from fastpa._measures import Measure
from fastpa._paths.workers import Workers

Progress = Callable[[int, int], object]
Found = tuple[Estimate, dict[str, Gradient] | str]  # a measure, and its gradient or why it has none


@dataclass(frozen=True)
class Request:
    """The checked options. Each kind of system checks `measures` and `method` for itself."""

    customers: int
    replications: int
    warmup: int
    measures: tuple[Any, ...]
    method: Any
    gradients: bool
    ties: Ties
    workers: Workers
    progress: Progress | None

    @classmethod
    def of(
        cls,
        size: tuple[Any, Any, Any],
        measures: Any,
        method: Any,
        gradients: Any,
        ties: Any,
        workers: Workers,
        progress: Any,
    ) -> "Request":
        """`size` is the customers, the replications and the warm-up."""
        customers, replications = _arguments.count("customers", size[0]), _arguments.count("replications", size[1])
        # The default is a function of the length alone, so that two models' customers line up.
        warmup = min(customers // 10, max(10_000, customers // 100)) if size[2] is None else size[2]
        if progress is not None and not callable(progress):
            raise TypeError(f"progress must be None or a function of (done, total), got {progress!r}")
        if isinstance(measures, str) or not isinstance(measures, Iterable):
            measures = () if measures is None else (measures,)
        return cls(
            customers,
            replications,
            _arguments.count("warmup", warmup, least=0),
            tuple(measures),
            method,
            _arguments.flag("gradients", gradients),
            _arguments.tie_rule(ties),
            workers,
            progress,
        )

    def check_method(self, *more: str) -> None:
        known = ("auto", "ipa", *more)
        if not isinstance(self.method, str) or self.method not in known:
            raise ValueError(f"method must be {' or '.join(map(repr, known))}, got {self.method!r}")

    def result(
        self,
        kind: str,
        title: str,
        found: dict[Measure, Found],
        parameters: Iterable[str],
        ties: int,
        doubts: list[str],
    ) -> Result:
        none = "this run has no gradients, since it was asked for none; leave out gradients=False"
        return Result(
            kind,
            title,
            {measure: estimate for measure, (estimate, _) in found.items()},
            {measure: gradient if self.gradients else none for measure, (_, gradient) in found.items()},
            tuple(parameters) if self.gradients else (),
            self.customers,
            self.warmup,
            self.replications,
            ties,
            tuple(doubts),
        )


class Outcome(NamedTuple):
    """A result, and what it takes to difference it with another.

    `left_out` has each measure's value and then its values with one batch or replication left out.
    `jumps`, where it is known, counts for each of those what changes when a measure jumps.
    """

    result: Result
    left_out: dict[Measure, Floats]
    jumps: Floats | None
