"""Share out the replications of a `SequentialJob`, and add up their sums, always in the same order."""

import contextlib
import functools
from collections.abc import Generator, Iterator

import numpy as np

from fastpa._engines.base import Ending, Sums
from fastpa._engines.request import Execution
from fastpa._engines.sequential import Block, SequentialJob
from fastpa._measures.recording import Recorders
from fastpa._util.workers import Workers


class _ReplicationSums:
    """One replication under way, with its own sums."""

    def __init__(self, job: SequentialJob, recorders: Recorders, number: int) -> None:
        self.job, self.replication = job, job.start(number, recorders)
        self.batches = np.zeros((job.batching.batches_per_replication, job.width + recorders.width))
        self.sub_batches = np.zeros((job.batching.sub_batches_per_replication, job.width // (1 + job.directions)))

    @np.errstate(all="ignore")  # what overflows is reported from the sums
    def advance(self, numbers: range, threads: int = 1) -> None:
        """Run the blocks with these numbers."""
        job, batching = self.job, self.job.batching
        sub_batches = [batching.sub_batch_of(number) for number in numbers]
        rows = [None if each < 0 else self.batches[batching.batch_of(0, each)] for each in sub_batches]
        blocks = [
            Block(batching.size_of(number), None if row is None else row[job.width :])
            for number, row in zip(numbers, rows, strict=True)
        ]
        for sub_batch, row, ratios in zip(
            sub_batches, rows, self.replication.advance_over(blocks, threads), strict=True
        ):
            if row is not None:
                row[: job.width] += ratios.ravel()
                self.sub_batches[sub_batch] += ratios[..., 0].ravel()

    def sums(self) -> Sums:
        return Sums(self.batches, sub_batches=self.sub_batches, ending=self.replication.ending())


def by_replication(job: SequentialJob, recorders: Recorders, execution: Execution) -> Sums:
    batching = job.batching
    batches, sub_batches, endings = np.zeros((batching.batches, job.width + recorders.width)), [], []
    run = _on_other_processes if execution.workers.remote and batching.replications > 1 else _on_threads
    with contextlib.closing(run(job, recorders, execution)) as finished:
        for number, sums in enumerate(finished):
            first = batching.batch_of(number, 0)
            batches[first : first + len(sums.batches)] += sums.batches
            sub_batches.append(sums.sub_batches)
            endings.append(sums.ending)
    ending = Ending(
        tie_count=sum(each.tie_count for each in endings),
        backlog=sum(each.backlog for each in endings) / len(endings),
        longest_clock=max(each.longest_clock for each in endings),
        counts=np.sum([each.counts for each in endings], axis=0),
    )
    return Sums(batches, sub_batches=np.array(sub_batches), ending=ending)


def _on_threads(job: SequentialJob, recorders: Recorders, execution: Execution) -> Generator[Sums, None, None]:
    """A few replications advance together in short tasks, for the sake of the reports and of Ctrl-C."""
    batching, workers, threads = job.batching, execution.workers, 1
    if batching.replications == 1:
        workers, threads = Workers(1), 1 if workers.remote else workers.count
    done, together = 0, 2 * workers.count
    for first in range(0, batching.replications, together):
        group = [
            _ReplicationSums(job, recorders, k) for k in range(first, min(first + together, batching.replications))
        ]
        for numbers in _paced(job):
            list(workers.results([functools.partial(each.advance, numbers, threads) for each in group]))
            done += len(group) * (batching.first_customer(numbers.stop) - batching.first_customer(numbers.start))
            execution.report(done, job.request.work)
        yield from (each.sums() for each in group)


def _on_other_processes(job: SequentialJob, recorders: Recorders, execution: Execution) -> Generator[Sums, None, None]:
    """A task is a whole replication, so that only its sums travel."""
    count, work = job.batching.replications, job.request.work
    tasks = (functools.partial(_whole_replication, job, recorders, number) for number in range(count))
    with contextlib.closing(execution.workers.results(tasks)) as finished:
        for done, sums in enumerate(finished, 1):
            execution.report(done * work // count, work)
            yield sums


def _whole_replication(job: SequentialJob, recorders: Recorders, number: int) -> Sums:
    replication = _ReplicationSums(job, recorders, number)
    for numbers in _paced(job):
        replication.advance(numbers)
    return replication.sums()


def _paced(job: SequentialJob) -> Iterator[range]:
    """Yield a replication's blocks, about `job.pace` customers at a time."""
    blocks, length = job.batching.blocks, max(job.pace // job.batching.longest_block, 1)
    return (range(first, min(first + length, blocks)) for first in range(0, blocks, length))
