"""Run a job's blocks on the workers and add up their rows by batch, always in the same order."""

import contextlib

import numpy as np

from fastpa._driver.replications import by_replication
from fastpa._engines.base import Job, SplittableJob, Sums
from fastpa._engines.request import Execution
from fastpa._engines.sequential import SequentialJob
from fastpa._measures.recording import Recorders
from fastpa._paths import segments
from fastpa._paths.trace import UnfitBlockError
from fastpa._util.workers import Workers


@np.errstate(all="ignore")
def sum_blocks(job: Job, recorders: Recorders, execution: Execution) -> Sums:
    try:
        if isinstance(job, SplittableJob):
            sums = _by_segment(job, recorders, execution)
        else:
            assert isinstance(job, SequentialJob)
            sums = by_replication(job, recorders, execution)
    except UnfitBlockError:
        raise job.overflow() from None
    if not np.isfinite(sums.batches[:, job.value_columns].sum()):
        raise job.overflow()
    return sums


def _by_segment(job: SplittableJob, recorders: Recorders, execution: Execution) -> Sums:
    batching, work = job.batching, job.request.work
    totals = np.zeros((batching.batches + 1, job.width + recorders.width))  # the last row is the warm-up's
    workers = execution.workers if job.engine.splits_a_replication else Workers(1)
    with contextlib.closing(segments.run(job.segments(recorders), workers)) as finished:
        for first, rows in finished:
            for batch, row in zip(batching.batches_of(first, len(rows)).tolist(), rows, strict=True):
                totals[batch] += row
            replications, block = divmod(first + len(rows), batching.blocks)
            done = replications * (batching.warmup + batching.customers) + batching.first_customer(block)
            execution.report(done, work)
    return Sums(totals[:-1], warmup=totals[-1])
