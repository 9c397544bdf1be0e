"""The exact path after a finite step, or under other constraints."""

import numpy as np

from fastpa._kernels.queue import busy_periods, scheduled
from fastpa._paths import solving
from fastpa._paths.per_customer import ReleaseTimes
from fastpa._paths.record import Record, Servers
from fastpa._paths.trace import Trace
from fastpa._paths.what_if import edits, patches
from fastpa._paths.what_if.direction import Direction, checked_finite, services_after_step
from fastpa._paths.what_if.patches import Patched
from fastpa._util.arrays import Floats, Integers, frozen
from fastpa._util.workers import Workers


def perturbed(record: Record, direction: Direction, step: float, threads: int) -> Record | Patched:
    """A change to a few customers is patched into the old path. After any other, the whole path is solved again."""
    trace = record.inputs.trace().floats
    if record.added is None and not record.unlimited and len(record):
        edit = edits.for_step(record, trace, direction, step)
        if edit is not None:
            return patches.patched(record, trace, edit)
    services = trace.services.values
    if direction.service is not None:
        services = services_after_step(record, step, services, direction.service, None)
    return solving.solve_trace(
        _with_arrivals(record, trace, services, direction.arrival, step),
        record.servers,
        record.ties,
        _releases(record),
        Workers(threads),
    )


def as_record(path: Record | Patched) -> Record:
    return path.record() if isinstance(path, Patched) else path


def constrained(record: Record, servers: Servers, releases: ReleaseTimes | None) -> Record:
    """Solve the same customers on `servers`. Each gets the later of their old and their new release time."""
    old = _releases(record)
    combined = (lambda clock: np.maximum(old(clock), releases(clock))) if old and releases else old or releases
    trace = record.inputs.trace().beside(servers, None if releases is None else releases.values.column)
    return solving.solve_trace(trace, servers, record.ties, combined, Workers(record.threads))


def count_changed(old: Record, new: Record) -> int:
    """Count the customers whose start is bound by a different constraint on the two paths."""
    if all(each.chosen is None and each.added is None for each in (old, new)) and old.inputs.order is new.inputs.order:
        return int(np.bitwise_count(old.bound_bits ^ new.bound_bits).sum())
    differs = _binding(old) != _binding(new)
    if old.added is not None and new.added is not None:
        before = new.clock.convert(old.added.not_before, old.clock)
        moved = old.in_input_order(before) != new.in_input_order(new.added.not_before)
        differs |= moved & (new.in_input_order(new.added.causes) >= scheduled.RELEASE)
    return int(np.count_nonzero(differs))


def _binding(record: Record) -> Integers:
    """For each customer, the index of the one whose finish they wait for, or a negative code for any other cause."""
    n = len(record)
    indices = frozen(record.indices(np.arange(n)))
    parents = np.empty(n, np.int64)
    bound = frozen(record.unpacked(record.bound_bits))
    busy_periods.find_parents(bound, frozen(record.servers_used), indices, np.full(record.usable_servers, -1), parents)
    if record.added is not None:
        parents -= np.where(bound, 0, record.added.causes)
    return record.in_input_order(parents)


def _releases(record: Record) -> solving.Releases | None:
    if record.added is None or record.added.releases is None:
        return None
    given = record.in_input_order(record.added.releases)
    return lambda clock: clock.convert(given, record.clock)


def _with_arrivals(record: Record, trace: Trace, services: Floats, rates: Floats | None, step: float) -> Trace:
    """The trace with these service times, and with its arrivals moved by `step * rates`."""
    arrivals, clock = trace.arrivals.values, trace.clock
    if rates is None:
        return Trace.on(clock, arrivals, trace.has_gaps, services, trace.order)
    with np.errstate(over="ignore"):
        if trace.has_gaps:
            gaps = checked_finite(arrivals + clock.change(step, np.diff(rates, prepend=0.0)), step)
            if gaps.min(initial=0.0) >= 0:
                return Trace.on(clock, gaps, True, services, None)
        times = checked_finite(trace.clock_times() + clock.change(step, rates), step)
    return Trace.on(clock, record.in_input_order(times), False, record.in_input_order(services), None)
