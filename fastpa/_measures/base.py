"""The base of all measures."""

from abc import ABC, abstractmethod
from typing import ClassVar

from fastpa._measures.distribution import DensityEstimator, TimeDistribution
from fastpa._measures.observables import Kind, Observable
from fastpa._measures.order_statistics import Search
from fastpa._measures.recording import Recorder
from fastpa._measures.totals import Table, Totals


class Statistic(ABC):
    """A statistic of the observable whose name is `measure`.

    Its class declares the `_kinds` of observable that it applies to, whether it `_reads_each_customer` or only the
    observable's two sums, and whether its value `_needs_distribution` of the time.
    """

    measure: str

    _kinds: ClassVar[tuple[Kind, ...]]
    _reads_each_customer: ClassVar[bool] = True
    _needs_distribution: ClassVar[bool] = False

    @property
    def _order(self) -> int:
        """The order of the observable's moment that must be finite for this statistic to be."""
        return 1

    @property
    def _own_parameters(self) -> tuple[str, ...]:
        """The parameters whose IPA derivatives its value needs."""
        return ()

    def _is_continuous(self, observable: Observable) -> bool:
        """Whether it is a continuous function of the event times, so that IPA has its derivative."""
        return not observable.is_busy_period and observable.kind is not Kind.SHARE

    def _threshold_on(self, observable: Observable) -> str | None:
        """Return the name of a time if this statistic jumps only where that time crosses a threshold."""
        return None

    def _recorders(self, ticks: float, directions: int) -> list[Recorder]:
        return []

    def _search(self, totals: Totals, density: DensityEstimator | None) -> Search | None:
        """Return the order statistic that it needs from a second pass over the run, if any."""
        return None

    @abstractmethod
    def _table(self, totals: Totals, distribution: TimeDistribution | None) -> Table:
        """Estimate it. `distribution` is that of the time in `_threshold_on`, if the method estimates one."""


def check_quantity(measure: object, known: tuple[str, ...]) -> None:
    if not isinstance(measure, str) or measure.partition("[")[0] not in known:
        raise ValueError(
            f"measure must be one of {', '.join(known)}, or one of a station or class such as 'wait[cpu]', "
            f"got {measure!r}"
        )


def shortest_text(number: float) -> str:
    return repr(number + 0.0).removesuffix(".0")
