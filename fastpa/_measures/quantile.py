"""`Quantile`: a percentile of a time."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from fastpa._measures.base import Statistic, check_quantity, shortest_text
from fastpa._measures.distribution import DensityEstimator, TimeDistribution
from fastpa._measures.observables import TIMES, Kind, Observable
from fastpa._measures.order_statistics import Search
from fastpa._measures.totals import Table, Totals
from fastpa._stats import jackknife
from fastpa._stats.verdicts import Code, Verdict
from fastpa._util import validation
from fastpa._util.arrays import Floats

_AT_AN_ATOM = Verdict(
    Code.KINK,
    "the probability is too near a level at which the quantile has a kink or a jump, such as the share of customers "
    "who do not wait, to say on which side it lies",
)


@dataclass(frozen=True)
class Quantile(Statistic):
    """The p-quantile of a waiting time or a sojourn time X: the least x with P(X <= x) >= p.

    Parameters
    ----------
    measure
        "wait" or "system_time", or either of a station or class, such as "system_time[web]".
    probability
        The p, between 0 and 1.

    Examples
    --------
    >>> import fastpa as fp
    >>> queue = fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=0.5))
    >>> p90 = fp.Quantile("system_time", 0.9)
    >>> round(fp.simulate(queue, measures=[p90], rng=1)[p90].value, 1)  # ln(10)
    2.3
    """

    measure: str
    probability: float

    _kinds = (Kind.TIME,)
    _needs_distribution = True

    def __post_init__(self) -> None:
        check_quantity(self.measure, TIMES)
        if not 0 < validation.real("probability", self.probability) < 1:
            raise ValueError(f"probability must lie between 0 and 1, such as 0.99, got {self.probability}")
        object.__setattr__(self, "probability", float(self.probability))

    def __str__(self) -> str:
        return f"{self.measure}:quantile={shortest_text(self.probability)}"

    @property
    def _order(self) -> int:
        return 0

    def _is_continuous(self, observable: Observable) -> bool:
        return False

    def _threshold_on(self, observable: Observable) -> str:
        return self.measure

    def _search(self, totals: Totals, density: DensityEstimator | None) -> Search:
        """A smooth distribution function is inverted. Otherwise the quantile is the run's own order statistic."""
        assert density is not None
        times, customers = TimeDistribution.of(density, totals), totals.ratio(self.measure).denominator[0, 0]
        rank = math.ceil(Fraction(repr(self.probability)) * int(customers))
        if not density.is_smooth:
            low, high = times.cell_of(rank)
            return Search(
                self.measure, rank, *((low, high) if low == high else (low * (1 - 1e-12), high * (1 + 1e-12)))
            )
        x = times.threshold_with((1 - self.probability) * customers)
        above, coarse = (jackknife.leave_out(each.at(x).above) for each in (times, times.coarser()))
        shares, bias = (each / totals.ratio(self.measure).denominator[:, 0] for each in (above, above - coarse))
        if x > density.least and jackknife.is_material(bias / 2, shares):  # the histogram's cells show
            return Search(self.measure, rank, 0.9 * x, 1.1 * x)
        return Search(self.measure, rank, x, x)

    def _table(self, totals: Totals, distribution: TimeDistribution | None) -> Table:
        assert distribution is not None
        customers, least = totals.ratio(self.measure).denominator[:, 0], distribution.estimator.least
        x = totals.order_statistics[self]
        shares = jackknife.leave_out(distribution.at(x).above) / customers
        if x <= least:
            slopes = totals.by_parameter(distribution.estimator.least_derivatives(distribution.histogram, totals))
            table = Table(np.tile(np.append(x, slopes) / totals.ticks, (len(customers), 1)), uses_density=False)
        else:
            table = distribution.table(x, lambda times: _columns(times, x, customers))
            if totals.least(self.measure) is not None:
                table = table._replace(share_beyond=shares - shares[0] + (1 - self.probability))
        above_least = jackknife.leave_out(distribution.at(least).above) / customers
        if abs(above_least[0] - (1 - self.probability)) < 3 * jackknife.error(above_least):
            table = table._replace(doubt=_AT_AN_ATOM)
        return self._across_gaps(table, distribution, x, shares, customers[0])

    def _across_gaps(self, table: Table, times: TimeDistribution, x: float, shares: Floats, customers: float) -> Table:
        """Widen the interval if it ends short of Woodruff's, as it does beside an atom or a gap in the distribution.

        Woodruff's runs between the quantiles at the two ends of the interval for the share above x.
        """
        error = jackknife.error(shares)
        if not error > 0:
            return table
        beyond = customers * np.clip(1 - self.probability + 2.2 * error * np.array([1, -1]), 0.5 / customers, 1)
        if times.estimator.is_smooth:
            if table.doubt is not _AT_AN_ATOM:
                return table
            low, high = (times.threshold_with(each) for each in beyond)
            nearest = farthest = max(x - low, high - x)
        else:
            lower, upper = (times.cell_of(max(math.ceil(customers - each), 1)) for each in beyond)
            nearest, farthest = max(x - lower.high, upper.low - x), max(x - lower.low, upper.high - x)
        if not nearest / times.totals.ticks > 3.5 * jackknife.error(table.columns[:, 0]) or farthest == math.inf:
            return table
        columns = table.columns.copy()
        columns[:, 0] = (x + (shares - shares[0]) * farthest / (1.96 * error)) / times.totals.ticks
        return table._replace(columns=columns, doubt=_AT_AN_ATOM)


def _columns(times: TimeDistribution, x: float, customers: Floats) -> Floats:
    """Leaving a batch out moves the quantile x by the change in the share above it, divided by the density."""
    totals, here = times.totals, times.at(x)
    shares, density = jackknife.leave_out(here.above) / customers, jackknife.leave_out(here.density)
    moves = np.nan_to_num((shares - shares[0]) * customers[0] / density[0], posinf=0.0, neginf=0.0)
    slopes = totals.by_parameter(jackknife.leave_out(here.slopes)) / density[:, None]
    # The slopes vary with x too, so they move with it.
    reach = 2 * jackknife.error(moves)
    if slopes.size and reach > 1e-9 * x and (later := times.at(x + reach)).density.sum() > 0:
        ahead = totals.by_parameter(later.slopes.sum(axis=0, keepdims=True)) / later.density.sum()
        slopes += moves[:, None] * (ahead - slopes[0]) / reach
    return np.column_stack([x + moves, slopes]) / totals.ticks
