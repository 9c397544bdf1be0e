"""One single-server path for each server of a path."""

import numpy as np

from fastpa._kernels.queue import scheduled
from fastpa._paths.inputs import Inputs
from fastpa._paths.record import Added, Record, packed
from fastpa._paths.trace import Trace


def by_server(record: Record) -> list[Record]:
    if not len(record):
        return []
    trace = record.inputs.trace().floats
    arrivals, services = trace.clock_times(), trace.services.values
    bound, tied = record.unpacked(record.bound_bits), record.unpacked(record.tied_bits)
    sorted_by_server = np.argsort(record.servers_used, kind="stable")
    borders = np.cumsum(np.bincount(record.servers_used))[:-1]
    records = []
    for served in np.split(sorted_by_server, borders):
        order = None if trace.order is None else np.argsort(np.argsort(trace.order[served]))
        added = None
        if record.added is not None:  # for a single server, the changes in the schedule act as release times
            not_before = record.added.not_before[served]
            causes = np.minimum(record.added.causes[served], scheduled.RELEASE)
            added = Added(not_before, record.added.starts[served], not_before, causes)
        records.append(
            Record(
                Inputs(Trace.on(trace.clock, arrivals[served], False, services[served], order)),
                servers=1,
                ties=record.ties,
                waits=record.waits[served],
                bound_bits=packed(bound[served]),
                tied_bits=packed(tied[served]),
                chosen=None,
                tie_count=int(tied[served].sum()),
                has_draws=False,
                threads=record.threads,
                added=added,
            )
        )
    return records
