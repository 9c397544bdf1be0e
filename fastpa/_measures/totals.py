"""What a measure reads from a finished run, and what it returns."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from fastpa._measures.histogram import Histogram, HistogramSpec
from fastpa._measures.observables import Observable
from fastpa._measures.recording import Recorder
from fastpa._stats.verdicts import Verdict
from fastpa._util.arrays import Floats


class NotObservedError(ValueError):
    """A ratio's denominator is 0."""


class Ratio(NamedTuple):
    """Two jets for each row of the jackknife."""

    numerator: Floats
    denominator: Floats


class Table(NamedTuple):
    """A measure's estimates: for each row of the jackknife, the value and then a derivative for each parameter."""

    columns: Floats
    doubt: Verdict | None = None  # that the estimation raised about the derivatives
    share_beyond: Floats | None = None  # of the customers, if the measure has a threshold that they can pass
    kinks: Floats | None = None  # for each parameter, how fast it moves a kink that lies at the threshold
    uses_density: bool = True  # whether the derivatives rest on the method's density, if it has one
    least_errors: Floats | float | None = None  # that each column's standard error may have
    errors: list[float] | None = None  # of each column, if they are already found, which says that nothing is amiss


class Totals(Protocol):
    """The sums of a finished run. Times count `ticks` to the user's unit, and derivatives are along `directions`."""

    @property
    def ticks(self) -> float: ...

    @property
    def directions(self) -> int: ...

    @property
    def parameters(self) -> tuple[str, ...]:
        """The parameters of a `Table`'s columns."""

    @property
    def observables(self) -> Mapping[str, Observable]: ...

    @property
    def order_statistics(self) -> Mapping[object, float]:
        """What each measure's `search` has found."""

    def ratio(self, name: str) -> Ratio:
        """Return an observable's sums. Raise `NotObservedError` if the run never observed it."""

    def recorded(self, recorder: Recorder) -> Floats:
        """Return a recorder's sums, by batch."""

    def histogram(self, spec: HistogramSpec) -> Histogram: ...

    def least(self, time: str) -> float | None:
        """Return a lower bound on a time, in the user's unit, or None if the time is always 0."""

    def from_lanes(self, lanes: Floats, count: Floats, x: float) -> Floats:
        """Turn the sums of a histogram's derivative lanes, for `count` customers whose time is x, into directions."""

    def by_parameter(self, derivatives: Floats) -> Floats:
        """Turn a column for each direction into one for each parameter."""

    def quotient(self, name: str, ratio: Ratio, dimension: int = 0) -> Floats:
        """Return the columns of the measure with this name, whose unit is the unit of time to a `dimension`."""
