"""Second derivatives of a mean time in a single-server queue, in parameters that only shift or scale an input.

Differentiating IPA's derivative again misses the jump when two busy periods merge: everybody in the later one then
inherits the first derivative of the slack. SPA gives the rate of those merges (Zazanis and Suri).
"""

import itertools
from dataclasses import dataclass, field

import numpy as np

from fastpa._distributions.law import Slope
from fastpa._driver.run import Estimator
from fastpa._engines.queue.directions import GAP_SCALE, GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT
from fastpa._engines.queue.model_job import ModelJob
from fastpa._measures.distribution import TimeDistribution
from fastpa._measures.totals import Table, Totals
from fastpa._methods import steps
from fastpa._models.queue import Queue
from fastpa._stats import jackknife
from fastpa._util.arrays import Floats

# The pairs of directions whose products a histogram must sum.
PRODUCTS = tuple(itertools.combinations_with_replacement((GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT), 2))


def curvature(model: Queue, first: str, second: str) -> Slope | None:
    """Return the second derivative of the variates of the first parameter's input, or None if a shape is involved."""
    if any(model._slopes[name].shape is not None for name in (first, second)):
        return None
    role = first.partition(".")[0]
    if role != second.partition(".")[0]:
        return Slope()
    value, step = model._value(second), 1e-5 * steps.natural_scale(model, second)
    try:
        models = [model, *(model.replace({second: value + k * step}) for k in (1, 2))]
    except ValueError:
        return None
    # A variate is shift + scale * Z. These are the derivatives of the scale and of the shift in the first parameter.
    pairs = ((each._inputs[role]._law, each._slopes[first]) for each in models)
    rates = [np.array([own.factor * law.scale, own.factor * law.shift + own.constant]) for law, own in pairs]
    of_scale, of_shift = jackknife.difference(rates, (-1.5, 2.0, -0.5), step)
    law = model._inputs[role]._law
    return Slope(of_scale / law.scale, of_shift - of_scale * law.shift / law.scale)


@dataclass(frozen=True, eq=False)
class SecondDerivatives(Estimator):
    """The estimator of a `Derivative`, whose `density` is that of the wait."""

    job: ModelJob = field(kw_only=True)

    def table(self, totals: Totals) -> Table:
        assert self.density is not None
        job, (first,) = self.job, self.measure._own_parameters
        assert job.weights is not None
        slopes = (curvature(job.engine.model, first, name) or Slope() for name in job.parameters)
        curvatures = np.array([job.layout.combination(first.partition(".")[0], slope) for slope in slopes])
        derivatives = jackknife.quotient(*totals.ratio(self.measure.measure))[:, 1:]
        pathwise = np.einsum("bd,pd->bp", derivatives, curvatures)

        # Where the slack is 0, its derivatives in the two scales cancel.
        weights = job.weights.copy()
        weights[:, SERVICE_SCALE] -= weights[:, GAP_SCALE]
        own = weights[job.parameters.index(first)]
        pairs = np.array([own[i] * weights[:, j] + (own[j] * weights[:, i] if i != j else 0.0) for i, j in PRODUCTS])
        value, start = self.measure._table(totals, None).columns, self.density.spec.first_product
        busy_periods = totals.ratio("busy_period_customers").denominator[:, :1]

        def columns_of(waits: TimeDistribution) -> Floats:
            products = jackknife.leave_out(waits.at(0.0).lanes[:, start : start + len(PRODUCTS)])
            return np.hstack([value, pathwise + np.einsum("bk,kp->bp", products, pairs) / busy_periods])

        return TimeDistribution.of(self.density, totals).table(0.0, columns_of)
