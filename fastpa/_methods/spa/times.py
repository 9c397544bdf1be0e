"""SPA for the times of a `Queue`: tails, quantiles, busy periods and second derivatives."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fastpa._driver.run import Estimator
from fastpa._engines.base import Engine, Job
from fastpa._engines.features import GENERAL_TIMES, Feature
from fastpa._engines.queue.directions import SERVICE_SCALE, SERVICE_SHIFT, Directions
from fastpa._engines.queue.engine import QueueEngine
from fastpa._engines.queue.model_job import ModelEngine, ModelJob
from fastpa._engines.queue.times import LEAD
from fastpa._measures.base import Statistic
from fastpa._measures.derivative import Derivative
from fastpa._measures.distribution import DensityEstimator
from fastpa._measures.histogram import Histogram, HistogramSpec, Weights, bits_for
from fastpa._measures.totals import Totals
from fastpa._methods.base import PathwiseMethod
from fastpa._methods.spa.second_derivatives import PRODUCTS, SecondDerivatives, curvature
from fastpa._methods.spa.smoothing import Smoother
from fastpa._stats.verdicts import Verdict, unsupported
from fastpa._util.arrays import Floats

_SMOOTHED = "given all inputs but one, the probability of passing the threshold is smooth (Gong and Ho), in "


class Spa(PathwiseMethod):
    name = "spa"
    needs = frozenset({Feature.FCFS_QUEUE})
    handles = GENERAL_TIMES | {Feature.SEVERAL_SERVERS}

    def _verdict(self, engine: Engine, measure: Statistic, parameter: str) -> Verdict:
        assert isinstance(engine, QueueEngine)
        observable = engine.observables[measure.measure]
        if isinstance(measure, Derivative):
            smoother = _smoother(engine, "wait")
            has_merges = engine.model.servers == 1 and smoother is not None and smoother.key == LEAD
            if not has_merges or curvature(engine.model, measure.parameter, parameter) is None:
                return unsupported(f"{measure} has a derivative here only by finite differences; use method='auto'")
        elif (time := measure._threshold_on(observable)) is None:
            return unsupported(f"method='spa' has no derivative of {measure}; use method='auto'")
        elif _smoother(engine, time) is None:
            return unsupported(
                f"{measure} has no SPA derivative, since the input to smooth over has no density or the queue has no "
                "steady state; use method='auto'"
            )
        verdict = engine.path_verdict(observable, parameter, per_customer=True)
        return verdict._replace(reason=_SMOOTHED + verdict.reason)

    def density(self, job: Job, time: str, *, differentiated: bool) -> "SmoothedDensity | None":
        assert isinstance(job, ModelJob)
        smoother = _smoother(job.engine, time)
        if smoother is None:
            return None
        lanes = job.derivative_lanes if differentiated else 0
        spec = HistogramSpec.covering(smoother.key, job.extent(smoother.key), bits_for(job.request.total), lanes)
        return SmoothedDensity(spec, smoother.least, smoother, job.layout)

    def estimator(self, job: Job, measure: Statistic, verdicts: Mapping[str, Verdict]) -> Estimator:
        if not isinstance(measure, Derivative):
            return super().estimator(job, measure, verdicts)
        density = self.density(job, "wait", differentiated=True)
        assert density is not None
        assert isinstance(job, ModelJob)
        with_products = replace(density, spec=replace(density.spec, products=PRODUCTS))
        return SecondDerivatives(measure, self.name, verdicts, with_products, job=job)


def _smoother(engine: ModelEngine, time: str) -> Smoother | None:
    return None if engine.overload else Smoother.of(time, engine.model)


@dataclass(frozen=True, eq=False)
class SmoothedDensity(DensityEstimator):
    spec: HistogramSpec
    least: float
    smoother: Smoother
    layout: Directions

    is_smooth = True
    checks_resolution = True

    def weights(self, histogram: Histogram, x: float) -> Weights:
        return self.smoother.weights(histogram.edges, x)

    def add_own_terms(self, slopes: Floats, histogram: Histogram, density: Floats) -> None:
        self.smoother.add_own_terms(slopes, histogram.weighted_counts(density), self.layout)

    def kink(self, histogram: Histogram, x: float) -> Floats | None:
        return self.smoother.kink(histogram.edges, x, self.layout)

    def least_derivatives(self, histogram: Histogram, totals: Totals) -> Floats:
        """Those with the least time have not waited."""
        derivatives = np.zeros(totals.directions)
        derivatives[SERVICE_SCALE], derivatives[SERVICE_SHIFT] = self.least, self.smoother.time == "system_time"
        return derivatives
