"""The plain means of a run with their derivatives and standard errors, all from one call of a kernel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastpa._engines.base import Job
from fastpa._kernels import jackknife
from fastpa._util.arrays import Floats, Integers


class Means(NamedTuple):
    """Some observables' sums as combinations of a row's, in the user's unit and with derivatives by parameter."""

    read: Integers  # the columns that are used
    factors: Floats  # (observables, 1 + parameters, numerator and denominator, read)
    units: Floats  # of each observable

    @classmethod
    def of(cls, job: Job, names: Sequence[str]) -> "Means | None":
        """Return None if the job does not give its observables as such combinations."""
        linear = job.linear_ratios(names) if names else None
        if linear is None:
            return None
        assert job.weights is not None
        read, jets = linear
        factors = np.concatenate([jets[:, :1], np.einsum("pd,mdsk->mpsk", job.weights, jets[:, 1:])], axis=1)
        units = np.array([float(job.ticks) ** -job.engine.observables[name].dimension for name in names])
        return cls(read, np.ascontiguousarray(factors), units)

    def only(self, places: list[int]) -> "Means":
        factors = self.factors[places]
        is_read = factors.any(axis=(0, 1, 2))
        return Means(self.read[is_read], np.ascontiguousarray(factors[..., is_read]), self.units[places])

    def estimated(self, batches: Floats, runs: int = 1) -> tuple[Floats, Floats] | None:
        """Return the jackknife's columns and their standard errors, by run, observable and parameter.

        `batches` has those of one run after another. The result is None if any mean is undefined or overflows.
        """
        read, factors, units = self
        count, jet, _, _ = factors.shape
        columns, errors = np.empty((runs, count, jet, 1 + len(batches) // runs)), np.empty((runs, count, jet))
        return (columns, errors) if jackknife.ratios(batches, read, factors, units, columns, errors) else None
