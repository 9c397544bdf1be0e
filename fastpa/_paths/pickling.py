"""The state that paths pickle: a dictionary of plain values and arrays, with a format version.

It names no private class, so those are free to change. Release 0.1 pickled each object's own attributes, with no
version. Such pickles name `Record`, `Added`, `Inputs`, `EditedInputs`, `Trace`, `Patched`, `Edit`, `_Window`, `Short`
and `_Walk`, so those keep their names, the names of their attributes and the order of their tuple fields.
"""

from fractions import Fraction
from typing import Any

import numpy as np

from fastpa._paths import solving
from fastpa._paths.inputs import Inputs, InputsChangedError
from fastpa._paths.record import Added, Record
from fastpa._paths.short import Short
from fastpa._paths.trace import Trace
from fastpa._util.clock import Clock
from fastpa._util.columns import Column
from fastpa._util.workers import Workers

FORMAT_VERSION = 2  # version 1 had no "decimals"

State = dict[str, Any]


def versioned(**state: object) -> State:
    return {"format_version": FORMAT_VERSION, **state}


def has_version(state: State, class_name: str) -> bool:
    """False for a pickle of release 0.1. Raises for a format that is newer than this code."""
    version: int = state.get("format_version", 0)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"this {class_name} was pickled in format {version}, but this fastpa reads formats up to "
            f"{FORMAT_VERSION}; upgrade fastpa"
        )
    return version > 0


def clock_state(clock: Clock) -> State:
    offset = clock.offset.as_integer_ratio()
    return {"ticks": clock.ticks, "offset": offset, "origin": clock.origin, "zoned": clock.zoned}


def restore_clock(state: State) -> Clock:
    return Clock(state["ticks"], Fraction(*state["offset"]), state["origin"], state["zoned"])


def record_state(record: Record) -> State:
    added = record.added
    return {
        "inputs": _inputs_state(record.inputs),
        "servers": record.servers,
        "ties": record.ties,
        "waits": record.waits,
        "bound_bits": record.bound_bits,
        "tied_bits": record.tied_bits,
        "chosen": record.chosen,
        "tie_count": record.tie_count,
        "has_draws": record.has_draws,
        "threads": record.threads,
        "added": None if added is None else (added.releases, added.starts, added.not_before, added.causes),
    }


def restore_record(state: State) -> Record:
    added = None if state["added"] is None else Added(*state["added"])
    return Record(**{**state, "inputs": _restore_inputs(state["inputs"]), "added": added})


def record_of_short(short: Short) -> Record:
    arrivals, services = short.inputs
    trace = Trace(Column("arrivals", arrivals), Column("services", services), has_gaps=False)
    return solving.solve_trace(trace, short.recursion.servers, short.recursion.ties, None, Workers(1))


def _inputs_state(inputs: Inputs) -> State:
    try:
        trace, overwritten = inputs.trace(), False
    except InputsChangedError:  # the waits and the duals are still right, so the path is still worth keeping
        trace, overwritten = inputs.held, True
    return {
        "arrivals": trace.arrivals.values,
        "zoned": trace.arrivals.zoned,
        "services": trace.services.values,
        "decimals": [(each.scale, each.all_whole) for each in (trace.arrivals, trace.services)],
        "has_gaps": trace.has_gaps,
        "order": trace.order,
        "clock": clock_state(inputs.clock),
        "in_ticks": trace.counted_on is not None,
        "overwritten": overwritten,
    }


def _restore_inputs(state: State) -> Inputs:
    clock = restore_clock(state["clock"])
    of_arrivals, of_services = state.get("decimals", [(), ()])
    arrivals = Column(
        "interarrivals" if state["has_gaps"] else "arrivals", state["arrivals"], state["zoned"], *of_arrivals
    )
    services = Column("services", state["services"], False, *of_services)
    trace = Trace(arrivals, services, state["has_gaps"], state["order"], clock if state["in_ticks"] else None)
    if not state["overwritten"]:
        return Inputs(trace)
    inputs = Inputs(trace, len(trace), checksums=np.empty((0, 2)))  # which no arrays can match
    inputs.clock = clock
    return inputs
