"""A finished run's sums, as the measures read them."""

import numpy as np

from fastpa._engines.base import Job, Sums
from fastpa._measures.histogram import Histogram, HistogramSpec
from fastpa._measures.recording import Recorder, Recorders
from fastpa._measures.totals import NotObservedError, Ratio
from fastpa._stats import jackknife
from fastpa._util.arrays import Floats


class RunTotals:
    """The `Totals` of a job."""

    def __init__(self, job: Job, recorders: Recorders, sums: Sums) -> None:
        self.job, self.recorders, self.sums = job, recorders, sums
        self.ticks, self.directions, self.parameters = job.ticks, job.directions, job.parameters
        self.observables, self.from_lanes = job.engine.observables, job.from_lanes
        self.order_statistics: dict[object, float] = {}
        self._ratios = job.ratios(sums.batches[:, : job.width])
        self._histograms: dict[HistogramSpec, Histogram] = {}

    def ratio(self, name: str) -> Ratio:
        ratio = self._ratios(name)
        if ratio.denominator[0, 0] <= 0:
            observable = self.observables[name]
            if observable.is_busy_period:
                raise NotObservedError("no busy period begins")
            raise NotObservedError("no time passes" if observable.is_over_time else "it has no observation")
        return ratio

    def recorded(self, recorder: Recorder) -> Floats:
        return self.sums.batches[:, self.job.width :][:, self.recorders.columns[recorder]]

    def histogram(self, spec: HistogramSpec) -> Histogram:
        if spec not in self._histograms:
            self._histograms[spec] = Histogram.of(spec, self.recorded(spec))
        return self._histograms[spec]

    def least(self, time: str) -> float | None:
        return self.job.least(time, self.sums)

    def by_parameter(self, derivatives: Floats) -> Floats:
        weights = self.job.weights
        return derivatives if weights is None else np.asarray(np.einsum("...d,pd->...p", derivatives, weights))

    def quotient(self, name: str, ratio: Ratio, dimension: int = 0) -> Floats:
        unit = float(self.ticks) ** -dimension
        if self.job.steps is not None:
            values = unit * np.where(ratio.denominator > 0, ratio.numerator / ratio.denominator, np.nan)
            chords = jackknife.difference([values[:, 1::2], values[:, 2::2]], (-0.5, 0.5), self.job.steps)
            return np.hstack([values[:, :1], chords])
        jets = jackknife.quotient(*ratio)
        columns = unit * np.hstack([jets[:, :1], self.by_parameter(jets[:, 1:])])
        if not np.isfinite(columns[0]).all():
            raise ValueError(
                f"{name} or its gradient overflows; use a unit in which times are nearer 1, or a lower order"
            )
        return columns
