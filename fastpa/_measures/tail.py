"""`Tail`: the probability that a time exceeds a threshold."""

from dataclasses import dataclass

import numpy as np

from fastpa._measures.base import Statistic, check_quantity, shortest_text
from fastpa._measures.distribution import TimeDistribution
from fastpa._measures.observables import TIMES, Kind, Observable
from fastpa._measures.recording import Recorder, Times
from fastpa._measures.totals import Ratio, Table, Totals
from fastpa._stats import jackknife
from fastpa._util import validation
from fastpa._util.arrays import Floats
from fastpa._util.lattice import ROUNDING


@dataclass(frozen=True)
class Tail(Statistic):
    """The probability P(X > threshold) for a waiting time or a sojourn time X.

    `Tail("wait", 0)` is the probability of waiting, and a service level is 1 less a tail.

    Parameters
    ----------
    measure
        "wait" or "system_time", or either of a station or class, such as "wait[cpu]".
    threshold
        A time of 0 or more.

    Examples
    --------
    >>> import fastpa as fp
    >>> queue = fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=0.5))
    >>> waits = fp.Tail("wait", 0)
    >>> result = fp.simulate(queue, measures=[waits], rng=1)
    >>> round(result[waits].value, 2), round(result.gradient(waits, "service.mean").value, 1)
    (0.5, 1.0)
    """

    measure: str
    threshold: float

    _kinds = (Kind.TIME,)

    def __post_init__(self) -> None:
        check_quantity(self.measure, TIMES)
        object.__setattr__(self, "threshold", validation.non_negative("threshold", self.threshold))

    def __str__(self) -> str:
        return f"{self.measure}:tail={shortest_text(self.threshold)}"

    @property
    def _order(self) -> int:
        return 0

    def _is_continuous(self, observable: Observable) -> bool:
        return False

    def _threshold_on(self, observable: Observable) -> str:
        return self.measure

    def _recorders(self, ticks: float, directions: int) -> list[Recorder]:
        return [self._exceedances(ticks)]

    def _exceedances(self, ticks: float) -> "Exceedances":
        # A time that only rounding puts above the threshold, as with 3 * 0.1 and 0.3, does not exceed it.
        return Exceedances(self.measure, min(self.threshold * ticks * (1 + ROUNDING), 1e308))

    def _table(self, totals: Totals, distribution: TimeDistribution | None) -> Table:
        """The value is always the plain count."""
        recorder, customers = self._exceedances(totals.ticks), totals.ratio(self.measure).denominator
        counts, x = jackknife.leave_out(totals.recorded(recorder)), min(self.threshold * totals.ticks, 1e308)

        def columns_of(times: TimeDistribution) -> Floats:
            slopes = jackknife.leave_out(times.at(x).slopes)
            return totals.quotient(str(self), Ratio(np.hstack([counts, slopes]), customers))

        table = Table(counts / customers[:, :1]) if distribution is None else distribution.table(x, columns_of)
        least = totals.least(self.measure)
        if least is None or self.threshold < least:
            return table
        return table._replace(share_beyond=table.columns[:, 0])


@dataclass(frozen=True)
class Exceedances:
    """The `Recorder` of the number of customers whose time is above a threshold."""

    time: str
    threshold: float

    width = 1
    reads_derivatives = False

    def add(self, times: Times, sums: Floats) -> None:
        sums[0] += times.count_above(self.threshold)
