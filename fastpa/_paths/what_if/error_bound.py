"""Zhang and Chan's bound on the error of a finite difference."""

from dataclasses import dataclass

import numpy as np

from fastpa._paths import duals
from fastpa._paths.per_customer import PerCustomer, TimesLike
from fastpa._paths.record import Record
from fastpa._paths.what_if import perturbation
from fastpa._paths.what_if.direction import Direction
from fastpa._util import validation
from fastpa._util.columns import finite_floats
from fastpa._util.repeatable import Repeatable


@dataclass(frozen=True)
class ErrorBound(Repeatable):
    """How far the mean wait's finite difference in a service parameter can be from its IPA derivative.

    While no binding constraint changes, the error is `sum(V[i] * r[i]) / (step * n)` over the n customers, where
    `r[i]` is the Taylor residual of the service time that comes before customer i on the same server.

    Attributes
    ----------
    difference, derivative
        The change in the mean wait divided by the step, and the IPA derivative.
    residual
        The largest residual of a service time divided by the step: the paper's λ.
    factor
        The mean of `path.V`, which is the sum of k (k - 1) / 2 over busy periods of k customers, per customer.
    rounding
        The most that floating-point rounding can add to the error.
    changed
        The number of binding constraints that the step changes.
    seed, version
        As in `Result`, from `fastpa.error_bound`. A path's own `error_bound` has None.

    References
    ----------
    Zhang and Chan, "Mathematical programming-based perturbation analysis for GI/G/1 queues".
    """

    difference: float
    derivative: float
    residual: float
    factor: float
    rounding: float
    changed: int

    @property
    def error(self) -> float:
        """The finite difference minus the IPA derivative."""
        return self.difference - self.derivative

    @property
    def bound(self) -> float:
        """An upper bound on `abs(error)` on this path, provided that `holds` is true."""
        return self.residual * self.factor + self.rounding

    @property
    def holds(self) -> bool:
        """Whether the step meets the bound's condition: it changes no binding constraint."""
        return self.changed == 0

    def limit(self, mean: float, variance: float) -> float:
        """Compute the limit of `bound` as the path grows long.

        `residual` must bound the residuals of all possible service times. On a long enough path every
        step changes some constraint, so this limits only the part of the error that is due to the residuals.

        Parameters
        ----------
        mean, variance
            The mean and the variance of the number of customers in a busy period.

        Returns
        -------
        float
            `residual * (variance / mean + mean - 1) / 2`.
        """
        mean, variance = validation.real("mean", mean), validation.non_negative("variance", variance)
        if mean < 1:
            raise ValueError(f"mean counts the customers in a busy period, so it must be 1 or more, got {mean}")
        return self.residual * (variance / mean + mean - 1) / 2

    def __repr__(self) -> str:
        verdict = "holds" if self.holds else f"does not hold, since {self.changed:,} binding constraints change"
        return f"ErrorBound(error={self.error:.4g}, bound={self.bound:.4g}: {verdict}{self._seed_note})"


def error_bound(record: Record, step: float, service: PerCustomer, after: TimesLike) -> ErrorBound:
    n, clock = len(record), record.clock
    if not step or not n:
        raise ValueError(f"a finite difference needs customers and a step other than 0, got {n} and step={step}")
    if service is None:
        raise TypeError("service must hold the derivative of each service time in the parameter, got None")
    moved = finite_floats("after", after, signed=False)
    if len(moved) != n:
        raise ValueError(f"after has {len(moved)} entries for {n} customers; give one service time per customer")
    change = moved - record.in_input_order(record.inputs.trace().service_times())
    stepped = perturbation.perturbed(record, Direction.of(record, change, None), 1.0, record.threads)
    new = perturbation.as_record(stepped)
    _, rates = Direction.of(record, service, None).filled()
    slopes = record.in_input_order(clock.durations(rates))
    gradient = duals.gradient(record, "wait", np.ones(n), n).service
    factor = float(gradient.sum())
    magnitude = record.mean_system_time  # of the numbers that the recursion rounds
    if record.usable_servers > 2 or record.added is not None:  # these kernels work with absolute times
        magnitude += float(clock.durations(np.abs(record.inputs.trace().clock_times())).max())
    return ErrorBound(
        difference=float(clock.durations(new.in_input_order(new.waits) - record.in_input_order(record.waits)).mean())
        / step,
        derivative=float((gradient * slopes).sum()),
        residual=float(np.abs(change / step - slopes).max()),
        factor=factor,
        rounding=2.0**-49 * (1 + factor) * magnitude / abs(step),
        changed=perturbation.count_changed(record, new),
    )
