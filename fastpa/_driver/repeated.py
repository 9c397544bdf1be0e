"""Many single runs of one request, as the replications of one job that are summarised together.

Each keeps its own batches, so it has the estimates that it would have had alone. The diagnostics sort the runs into a
few kinds, whose members get the same verdicts and either all warn or none do. One of each kind is summarised in full.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastpa._distributions.streams import key_of_replication
from fastpa._driver.run import Estimator, Plan, Run
from fastpa._driver.sums import sum_blocks
from fastpa._engines.base import Job, Sums
from fastpa._engines.request import Execution
from fastpa._measures.base import Statistic
from fastpa._stats import diagnostics, jackknife
from fastpa._util.arrays import Floats, Integers


class Runs(NamedTuple):
    estimators: list[Estimator]
    parameters: tuple[str, ...]
    columns: Floats  # of the jackknife, by run, measure and parameter
    errors: Floats
    skews: Floats
    kinds: Integers  # each run's index among the examples
    examples: list[Run]

    def estimates(self, measure: Statistic, parameter: str | None) -> tuple[Floats, Floats, Integers]:
        """Return each run's value, standard error and degrees of freedom, for a measure or for its derivative."""
        place, estimator = next((k, each) for k, each in enumerate(self.estimators) if each.measure == measure)
        column, skews = 0, self.skews * estimator.power
        if parameter is not None:
            column, skews = 1 + self.parameters.index(parameter), jackknife.DERIVATIVE_SKEW * (skews * estimator.skew)
        freedoms = jackknife.freedoms(self.columns.shape[-1] - 1, skews)
        return self.columns[:, place, column, 0], self.errors[:, place, column], freedoms


def can_repeat(job: Job, plan: Plan) -> bool:
    return job.can_repeat and plan.means is not None and len(plan.plain) == len(plan.estimators)


@np.errstate(all="ignore")
def run(job: Job, plan: Plan, numbers: range, measures: Sequence[Statistic]) -> Runs | None:
    """Make a single run's job on the random numbers of each of these replications, and estimate some of its measures.

    The result is None if any of those is undefined in a run.
    """
    assert plan.means is not None
    count, key = len(numbers), key_of_replication(job.request.key, numbers.start)
    # The engine might choose another kind of job for so much work, whose sums would round differently.
    together = type(job)(job.engine, replace(job.request, key=key, replications=count, separate=True))
    sums = sum_blocks(together, plan.recorders, Execution())
    places = [k for k, each in enumerate(plan.plain) if each.measure in measures]
    if (found := plan.means.only(places).estimated(sums.batches, count)) is None:
        return None
    assert sums.warmup is not None
    batches, warmups = sums.batches.reshape(count, job.batching.batches, -1), sums.warmup.reshape(count, -1)
    evidence = job.evidence(Sums(batches[0], warmups[0]))
    findings, skews = diagnostics.findings(evidence, job.differences(Sums(batches, warmups)))
    _, firsts, kinds = np.unique(findings, return_index=True, return_inverse=True)
    examples = [plan.summarize(job, Sums(batches[k], warmups[k])) for k in firsts]
    return Runs([plan.plain[k] for k in places], job.parameters, *found, skews, kinds, examples)
