"""`Moment`: the mean of a power."""

from dataclasses import dataclass

from fastpa._measures.base import Statistic, check_quantity
from fastpa._measures.distribution import TimeDistribution
from fastpa._measures.observables import BUSY_PERIODS, TIMES, Kind
from fastpa._measures.recording import Recorder, Times
from fastpa._measures.totals import Ratio, Table, Totals
from fastpa._stats import jackknife
from fastpa._util import validation
from fastpa._util.arrays import Floats


@dataclass(frozen=True)
class Moment(Statistic):
    """The raw moment E[X ** order] of a waiting time, a sojourn time or a busy period.

    Parameters
    ----------
    measure
        "wait" or "system_time", either of a station or class such as "wait[cpu]", or a queue's
        "busy_period_customers" or "busy_period_length".
    order
        A whole number of at least 1.

    Examples
    --------
    The sojourn time of this M/M/1 queue is exponential with mean 1, so its second moment is 2.

    >>> import fastpa as fp
    >>> queue = fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=0.5))
    >>> second = fp.Moment("system_time", 2)
    >>> round(fp.simulate(queue, measures=[second], rng=1)[second].value, 1)
    2.0
    """

    measure: str
    order: int

    _kinds = (Kind.TIME, Kind.BUSY_PERIOD_SIZE, Kind.BUSY_PERIOD_LENGTH)

    def __post_init__(self) -> None:
        check_quantity(self.measure, TIMES + BUSY_PERIODS)
        object.__setattr__(self, "order", validation.count("order", self.order))

    def __str__(self) -> str:
        return f"{self.measure}^{self.order}"

    @property
    def _order(self) -> int:
        return self.order

    def _recorders(self, ticks: float, directions: int) -> list[Recorder]:
        return [PowerSum(self.measure, self.order, 1 + directions)]

    def _table(self, totals: Totals, distribution: TimeDistribution | None) -> Table:
        (recorder,) = self._recorders(totals.ticks, totals.directions)
        ratio = Ratio(jackknife.leave_out(totals.recorded(recorder)), totals.ratio(self.measure).denominator)
        return Table(totals.quotient(str(self), ratio, self.order * totals.observables[self.measure].dimension))


@dataclass(frozen=True)
class PowerSum:
    """The `Recorder` of the jet of the sum of X ** order."""

    time: str
    order: int
    width: int

    reads_derivatives = True

    def add(self, times: Times, sums: Floats) -> None:
        if times.earlier is not None:  # the sum telescopes to the final total's power
            sums[0] += (times.values**self.order - times.earlier**self.order).sum()
            return
        lower = times.values ** (self.order - 1)
        sums[0] += (lower * times.values).sum()
        for k, derivatives in enumerate(times.derivatives, 1):
            sums[k] += self.order * (lower * derivatives).sum()
