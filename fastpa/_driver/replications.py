"""Share out the replications of a `SequentialJob`, and add up their sums, always in the same order."""

import contextlib
import functools
from collections.abc import Generator, Iterator

import numpy as np

from fastpa._engines.base import Ending, Sums
from fastpa._engines.request import Execution
from fastpa._engines.sequential import SequentialJob
from fastpa._kernels.jets import add_rows
from fastpa._measures.recording import Recorders
from fastpa._util.arrays import Floats
from fastpa._util.workers import Workers


class _GroupSums:
    """A group of replications under way, with its own sums. Its first batch is the run's `first_batch`."""

    def __init__(self, job: SequentialJob, recorders: Recorders, first: int) -> None:
        batching, replications = job.batching, job.group(first)
        self.job, self.group, self.count = job, job.start(first, recorders), len(replications)
        self.replications, self.first_batch = np.array(replications)[:, None], batching.batch_of(first, 0)
        batches = batching.batch_of(replications[-1], 0) - self.first_batch + batching.batches_per_replication
        self.batches = np.zeros((batches, job.width + recorders.width))
        ratios = len(job.observed) + len(job.probes)
        self.sub_batches = np.zeros((self.count * batching.sub_batches_per_replication, 2 * ratios))

    @np.errstate(all="ignore")  # what overflows is reported from the sums
    def advance(self, numbers: range, threads: int = 1) -> None:
        """Run the blocks with these numbers."""
        job, batching = self.job, self.job.batching
        within = np.array([batching.sub_batch_of(number) for number in numbers])
        batches = np.asarray(batching.batch_of(self.replications, within)) - self.first_batch  # type: ignore[arg-type]
        sub_batches = np.arange(self.count)[:, None] * batching.sub_batches_per_replication + within
        batches, sub_batches = np.where(within < 0, -1, batches), np.where(within < 0, -1, sub_batches)
        customers, done = [batching.size_of(number) for number in numbers], 0
        for jets, values in self.group.run(customers, batches, self.batches[:, job.width :], threads):
            add_rows(self.batches, batches.ravel()[done:], _by_block(jets), job.width)
            add_rows(self.sub_batches, sub_batches.ravel()[done:], _by_block(values), self.sub_batches.shape[1])
            done += len(jets)

    def sums(self) -> Sums:
        sub_batches = self.sub_batches.reshape(self.count, -1, self.sub_batches.shape[1])
        return Sums(self.batches, sub_batches=sub_batches, ending=self.group.ending())


def _by_block(sums: Floats) -> Floats:
    return np.ascontiguousarray(sums).reshape(len(sums), -1)


def by_replication(job: SequentialJob, recorders: Recorders, execution: Execution) -> Sums:
    batching = job.batching
    batches, sub_batches, endings = np.zeros((batching.batches, job.width + recorders.width)), [], []
    run = _on_other_processes if execution.workers.remote and batching.replications > 1 else _on_threads
    with contextlib.closing(run(job, recorders, execution)) as finished:
        for number, sums in enumerate(finished):
            first = batching.batch_of(number * job.group_size, 0)
            batches[first : first + len(sums.batches)] += sums.batches
            sub_batches.append(sums.sub_batches)
            endings.append(sums.ending)
    ending = Ending(
        tie_count=sum(each.tie_count for each in endings),
        backlog=sum(each.backlog for each in endings) / batching.replications,
        longest_clock=max(each.longest_clock for each in endings),
        counts=np.sum([each.counts for each in endings], axis=0),
    )
    return Sums(batches, sub_batches=np.concatenate(sub_batches), ending=ending)  # type: ignore[arg-type]


def _firsts(job: SequentialJob) -> range:
    """Return the first replication of each group."""
    return range(0, job.batching.replications, job.group_size)


def _on_threads(job: SequentialJob, recorders: Recorders, execution: Execution) -> Generator[Sums, None, None]:
    """A few groups advance together in short tasks, for the sake of the reports and of Ctrl-C."""
    batching, workers, threads, firsts = job.batching, execution.workers, 1, _firsts(job)
    if batching.replications == 1:
        workers, threads = Workers(1), 1 if workers.remote else workers.count
    done, together = 0, 2 * workers.count
    for start in range(0, len(firsts), together):
        groups = [_GroupSums(job, recorders, first) for first in firsts[start : start + together]]
        count = sum(each.count for each in groups)
        for numbers in _paced(job):
            list(workers.results([functools.partial(each.advance, numbers, threads) for each in groups]))
            done += count * (batching.first_customer(numbers.stop) - batching.first_customer(numbers.start))
            execution.report(done, job.request.work)
        yield from (each.sums() for each in groups)


def _on_other_processes(job: SequentialJob, recorders: Recorders, execution: Execution) -> Generator[Sums, None, None]:
    """A task is a whole group, so that only its sums travel."""
    count, work = job.batching.replications, job.request.work
    tasks = (functools.partial(_whole_group, job, recorders, first) for first in _firsts(job))
    with contextlib.closing(execution.workers.results(tasks)) as finished:
        for number, sums in enumerate(finished):
            execution.report(job.group(number * job.group_size).stop * work // count, work)
            yield sums


def _whole_group(job: SequentialJob, recorders: Recorders, first: int) -> Sums:
    group = _GroupSums(job, recorders, first)
    for numbers in _paced(job):
        group.advance(numbers)
    return group.sums()


def _paced(job: SequentialJob) -> Iterator[range]:
    """Yield a replication's blocks, about `job.pace` customers at a time."""
    blocks = job.batching.blocks
    length = blocks if job.group_size > 1 else max(job.pace // job.batching.longest_block, 1)
    return (range(first, min(first + length, blocks)) for first in range(0, blocks, length))
