"""The mean of an observable, which users ask for by the observable's name."""

from dataclasses import dataclass

import numpy as np

from fastpa._measures.base import Statistic
from fastpa._measures.distribution import TimeDistribution
from fastpa._measures.observables import Kind, Observable
from fastpa._measures.totals import Ratio, Table, Totals
from fastpa._stats import jackknife
from fastpa._util.arrays import Floats


@dataclass(frozen=True)
class Mean(Statistic):
    measure: str

    _kinds = tuple(Kind)
    _reads_each_customer = False

    def __hash__(self) -> int:
        return hash(self.measure)

    def __str__(self) -> str:
        return self.measure

    def _threshold_on(self, observable: Observable) -> str | None:
        return "wait" if observable.is_busy_period else None

    def _table(self, totals: Totals, distribution: TimeDistribution | None) -> Table:
        observable = totals.observables[self.measure]
        if distribution is None:
            terms = observable.terms or (self.measure,)
            first, *rest = (totals.quotient(self.measure, totals.ratio(name), observable.dimension) for name in terms)
            return Table(sum(rest, first))
        numerator, periods = totals.ratio(self.measure)

        def of_busy_periods(waits: TimeDistribution) -> Floats:
            """Whoever does not wait begins a busy period."""
            denominator = np.hstack([periods[:, :1], -jackknife.leave_out(waits.at(0.0).slopes)])
            return totals.quotient(self.measure, Ratio(numerator, denominator), observable.dimension)

        return distribution.table(0.0, of_busy_periods)
