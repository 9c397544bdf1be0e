"""Tails, quantiles, busy periods and second derivatives, from a surveyed run."""

import math
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from fastpa._engines.queue.directions import FIRST_SHAPE, GAP_SCALE, SERVICE_SCALE, SERVICE_SHIFT
from fastpa._engines.queue.stepper import CUSTOMERS, Run
from fastpa._engines.queue.times import PRODUCTS
from fastpa._kernels.histogram import LANES
from fastpa._kernels.queue.block import BOUND, SERVICE
from fastpa._measures import order_statistics
from fastpa._measures.distribution import Levels
from fastpa._measures.histogram import Histogram
from fastpa._measures.names import DEFAULT, Measure, Quantile, Tail
from fastpa._stats import jackknife
from fastpa._stats.results import Verdict
from fastpa._util.arrays import Floats

_WINDOWED = (
    "no input has a known density to smooth with, so this is the slope of a line through the customers nearest to "
    "the threshold; it tends to the derivative where their times have a density"
)
_COARSE = "the times crowd so closely near the threshold that the histogram's cells show in the estimate"
_KINKED = "the threshold is where a density jumps or many times are equal, so the value may have a kink here"
_AT_THE_EDGE = "the quantile is too near the share of customers with the least time to say on which side it lies"

FINAL = _WINDOWED, _KINKED, _AT_THE_EDGE  # doubts that no other method would lift


class Table(NamedTuple):
    """What `jackknife.ratio` gives, the method of its gradient, and what casts doubt on that."""

    columns: Floats
    method: str
    doubt: str | None = None

    def verdict(self, otherwise: Verdict) -> Verdict:
        return otherwise if self.doubt is None or not otherwise[0] else (None, self.doubt)


class Reader:
    """`weights` has a row for each parameter, and `tick` is the length of the run's unit of time."""

    def __init__(self, run: Run, totals: Floats, weights: Floats, tick: float) -> None:
        self.run, self.weights, self.tick = run, weights, tick
        survey, self.surveyed = run.survey, totals[:, run.columns["survey"]]
        self.sums = jackknife.leave_out(totals[:, : CUSTOMERS + 1])
        self.customers = self.sums[:, CUSTOMERS]
        histograms = {
            key: Histogram.of(each, self.surveyed[:, survey.columns[key]]) for key, each in survey.tallies.items()
        }
        self.levels: dict[str, Levels] = {}
        for name in DEFAULT:
            smoother = survey.smoothers.get(name)
            for key, histogram in histograms.items():
                if key == (smoother.key if smoother else name):
                    shapes = run.source.shapes if survey.tallies[key].rows else (0, 0)
                    self.levels[name] = Levels(name, histogram, smoother, shapes, run.scheduled)

    def tail(self, tail: Tail, *, gradients: bool) -> Table:
        survey = self.run.survey
        counts = jackknife.leave_out(self.surveyed[:, survey.columns[tail]])
        x, bottom = survey.thresholds[tail], self.customers[:, None]
        if not gradients:
            return Table(counts / bottom, "ipa")
        return self._checked(tail.measure, x, lambda levels: np.hstack([counts, self._slopes(levels, x)]) / bottom)

    def busy_period(self, measure: Measure, served: Floats) -> Table:
        """Whoever does not wait opens a busy period. `served` is the jet of all service times."""
        periods = (self.customers - self.sums[:, BOUND])[:, None]
        top = np.hstack([self.sums[:, [SERVICE]], self._combined(served[:, 1:])]) * self.tick
        if measure == "busy_period_customers":
            top = np.pad(self.customers[:, None], ((0, 0), (0, len(self.weights))))
        return self._checked(
            "wait",
            0.0,
            lambda levels: jackknife.ratio(measure, top, np.hstack([periods, -self._slopes(levels, 0.0)]), None),
        )

    def merging(self, first: Floats) -> Table:
        """The part of a second derivative that IPA misses (Zazanis and Suri), for a first parameter's weights.

        When two busy periods merge, everybody in the later one inherits the first derivative of the slack.
        """

        def at_no_slack(weights: Floats) -> Floats:  # where the two scales' derivatives cancel
            return np.asarray(weights - weights[..., [GAP_SCALE]] * np.eye(1, weights.shape[-1], SERVICE_SCALE)[0])

        own, others, start = at_no_slack(first), at_no_slack(self.weights), LANES + self.run.shapes
        pairs = np.array([own[i] * others[:, j] + (i != j) * own[j] * others[:, i] for i, j in PRODUCTS])

        def table(levels: Levels) -> Floats:
            products = jackknife.leave_out(levels.at(0.0).lanes[:, start : start + len(PRODUCTS)])
            found = np.einsum("uk,kp->up", products, pairs) / (self.customers - self.sums[:, BOUND])[:, None]
            return np.pad(found, ((0, 0), (1, 0)))

        return self._checked("wait", 0.0, table)

    def quantiles(self, wanted: Iterable[Quantile]) -> dict[Measure, Table]:
        """Without a smoother, the value is the run's own order statistic, which takes a second pass."""
        n, values = int(self.customers[0]), {}
        searches: dict[Quantile, order_statistics.Search] = {}
        for quantile in wanted:
            levels, beyond = self.levels[quantile.measure], (1 - quantile.probability) * n
            if levels.smoother is None:
                searches[quantile] = self._search(levels, math.ceil(Fraction(repr(quantile.probability)) * n))
            else:
                at_least = levels.at(levels.least).above.sum() <= beyond
                values[quantile] = levels.least if at_least else levels.solve(beyond)
        values |= zip(searches, order_statistics.select(list(searches.values()), self.run.times), strict=True)
        return {quantile: self._quantile(quantile, x) for quantile, x in values.items()}

    def _search(self, levels: Levels, rank: int) -> order_statistics.Search:
        edges, cell = levels.histogram.edges, int(np.searchsorted(np.cumsum(levels.histogram.whole[:, 0]), rank))
        if not cell:
            return order_statistics.Search(levels.measure, rank, levels.least, levels.least)
        low, high = np.append(edges, math.inf)[cell - 1 : cell + 1].tolist()
        return order_statistics.Search(levels.measure, rank, low * (1 - 1e-12), high * (1 + 1e-12))

    def _quantile(self, quantile: Quantile, x: float) -> Table:
        """Leaving a batch out moves the quantile by its change in the share above, over the density."""
        levels = self.levels[quantile.measure]
        edge = jackknife.estimate(jackknife.leave_out(levels.at(levels.least).above) / self.customers)
        near = abs(edge.value - (1 - quantile.probability)) < 3 * edge.standard_error
        if x <= levels.least:  # those with the least time have not waited
            jet = np.zeros((len(self.customers), FIRST_SHAPE))
            jet[:, [SERVICE_SCALE, SERVICE_SHIFT]] = x, quantile.measure == "system_time"
            columns = np.hstack([np.full((len(jet), 1), x), self._combined(jet)]) * self.tick
            return Table(columns, "spa" if levels.smoother else "window", _AT_THE_EDGE if near else None)

        def table(levels: Levels) -> Floats:
            level = levels.at(x)
            shares, density = jackknife.leave_out(level.above) / self.customers, jackknife.leave_out(level.density)
            with np.errstate(all="ignore"):
                moves = np.nan_to_num((shares - shares[0]) * self.customers[0] / density[0], posinf=0.0, neginf=0.0)
                slopes = self._combined(jackknife.leave_out(level.slopes)) / density[:, None]
                reach = 2 * jackknife.errors(moves[:, None]).item()
                if slopes.size and reach > 1e-9 * x and (later := levels.at(x + reach)).density.sum() > 0:
                    ahead = self._combined(later.slopes.sum(axis=0, keepdims=True)) / later.density.sum()
                    slopes += moves[:, None] * (ahead - slopes[0]) / reach
            return np.column_stack([x + moves, slopes]) * self.tick

        found = self._checked(quantile.measure, x, table)
        return found._replace(doubt=_AT_THE_EDGE) if near else found

    def _checked(self, measure: str, x: float, table: Callable[[Levels], Floats]) -> Table:
        """A table from a measure's levels, and whether cells twice as wide would give another."""
        levels = self.levels[measure]
        found = table(levels)
        if levels.smoother is None:
            return Table(found, "window", _WINDOWED)
        if levels.smoother.is_kinked(levels.histogram.edges, x):
            return Table(found, "spa", _KINKED)
        columns = zip((found - table(levels.coarser())).T, found.T, strict=True) if found.shape[1] > 1 else ()
        return Table(found, "spa", _COARSE if any(jackknife.is_clear(*pair) for pair in columns) else None)

    def _slopes(self, levels: Levels, x: float) -> Floats:
        return self._combined(jackknife.leave_out(levels.at(x).slopes))

    def _combined(self, slopes: Floats) -> Floats:
        return np.asarray(np.einsum("ud,pd->up", slopes, self.weights[:, : slopes.shape[1]]))


def seldom_seen(
    tables: Mapping[Measure, Floats], customers: float, memory: float, least: Mapping[str, float]
) -> list[str]:
    """Customers pass a threshold in clusters, which are about as long as the queue's memory.

    `least` has each time's least value. One that is left out never differs from it.
    """
    rare = []
    for measure, table in tables.items():
        if isinstance(measure, Tail) and measure.threshold >= least.get(measure.measure, math.inf):
            share = table.item(0)
        elif isinstance(measure, Quantile) and table.item(0) > least.get(measure.measure, math.inf):
            share = 1 - measure.probability
        else:
            continue
        if min(share / memory, 1 - share or 1.0) * customers < 50:
            rare.append(str(measure))
    text = f"too few customers lie beyond {', '.join(rare)} for a sound interval or gradient; use more customers"
    return [text] * bool(rare)
