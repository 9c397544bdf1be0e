"""One single-server path for each server of a path."""

import numpy as np

from fastpa._kernels.queue import scheduled
from fastpa._paths.inputs import Inputs
from fastpa._paths.record import Added, Record, packed
from fastpa._paths.trace import Trace


def by_server(record: Record) -> list[Record]:
    if not len(record):
        return []
    whole = record.inputs.trace().floats
    arrivals, services = whole.clock_times(), whole.services.values
    bound, tied = record.unpacked(record.bound_bits), record.unpacked(record.tied_bits)
    lined_up, borders = np.argsort(record.servers_used, kind="stable"), np.cumsum(np.bincount(record.servers_used))
    parts = []
    for served in np.split(lined_up, borders[:-1]):
        order = None if whole.order is None else np.argsort(np.argsort(whole.order[served]))
        inputs = Inputs(Trace.on(whole.clock, arrivals[served], False, services[served], order))
        added = None
        if record.added is not None:  # a server on its own sees the schedule as release times
            _, starts, not_before, causes = record.added
            causes = np.minimum(causes[served], scheduled.RELEASE)
            added = Added(not_before[served], starts[served], not_before[served], causes)
        flags = packed(bound[served]), packed(tied[served])
        count = int(tied[served].sum())
        parts.append(
            Record(inputs, 1, record.ties, record.waits[served], *flags, None, count, False, record.threads, added)
        )
    return parts
