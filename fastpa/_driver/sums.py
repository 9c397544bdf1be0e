"""Run a job's blocks on the workers and add up their rows by batch, always in the same order."""

import contextlib

import numpy as np

from fastpa._driver.replications import by_replication
from fastpa._engines.base import Job, SplittableJob, Sums
from fastpa._engines.request import Execution
from fastpa._engines.sequential import SequentialJob
from fastpa._kernels.rows import add_rows
from fastpa._measures.recording import Recorders
from fastpa._paths import segments
from fastpa._paths.trace import UnfitBlockError
from fastpa._util.workers import Workers


def sum_blocks(job: Job, recorders: Recorders, execution: Execution) -> Sums:
    if (sums := job.at_once(recorders)) is None:
        return _sum_in_parts(job, recorders, execution)
    if execution.progress is not None:
        execution.report(job.request.work, job.request.work)
    return sums


@np.errstate(all="ignore")
def _sum_in_parts(job: Job, recorders: Recorders, execution: Execution) -> Sums:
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
    # Separate replications have as many batches as blocks, so their rows are laid out as batches a segment at a time.
    path, separate = job.segments(recorders), batching.separate
    totals = np.zeros((job.groups + batching.warmup_rows, job.width + recorders.width if separate else path.width))
    workers = execution.workers if job.engine.splits_a_replication else Workers(1)
    with contextlib.closing(segments.run(path, workers, job.most_blocks)) as finished:
        for first, rows in finished:
            add_rows(job.batches_from(rows) if separate else rows, job.groups_of(first, len(rows)), totals)
            replications, block = divmod(first + len(rows), batching.blocks)
            done = replications * (batching.warmup + batching.customers) + batching.first_customer(block)
            execution.report(done, work)
    groups = totals[: job.groups]
    return Sums(groups if separate else job.batches_from(groups), warmup=totals[job.groups :].ravel())
