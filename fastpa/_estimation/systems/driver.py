"""Run a system's replications side by side, and turn their sums into a result."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fastpa._arrays import Floats
from fastpa._estimation import jackknife, reliability
from fastpa._estimation.plan import BATCHES
from fastpa._estimation.request import Found, Request
from fastpa._estimation.results import Result, Verdict
from fastpa._estimation.systems import soundness
from fastpa._estimation.systems.base import System, Walker
from fastpa._measures import Measure
from fastpa._paths.workers import Workers


class _Sums(NamedTuple):
    units: Floats  # for each batch or replication, what `Walker.advance` gives
    parts: Floats  # for each replication and each part of it, the same for the values alone
    ties: int
    backlog: float
    notes: Floats


def result(system: System, request: Request) -> Result:
    sums = _run(system, request)
    if not np.isfinite(sums.units[..., 0]).all():
        raise reliability.overflow(system.model)
    unsteady = system.overload or soundness.backlog_warning(sums.backlog, request.warmup + request.customers)
    doubts = [unsteady] if unsteady else soundness.length_warnings(system, sums.parts, request)
    inputs, draws, heavy = system.model._inputs, request.customers * request.replications, False
    laws = {role: (inputs[role]._law, order) for role, order in system.tail_orders().items()}
    for role, (law, order) in () if unsteady else laws.items():
        doubts += reliability.tail_warnings(f"times of {role}", law, order, draws, doubts)
        heavy |= law.tail_index <= order + 1e-6
    doubt = system.doubt(sums.notes)
    doubts += [doubt] if doubt else []
    ties = sums.ties * any(law.has_atoms for law, _ in laws.values())
    caveat = reliability.UNSTEADY if unsteady else reliability.HEAVY if heavy else reliability.TIED if ties else None

    found: dict[Measure, Found] = {}
    for k, measure in enumerate(system.measures):
        top, bottom = np.moveaxis(jackknife.leave_out(sums.units[:, k]), 1, 0)
        if bottom[0, 0] <= 0:
            doubts.append(f"{measure} is left out, since nothing that it measures happened in the run")
            continue
        verdicts = _qualified(system.verdicts(measure), doubt or caveat)
        if system.steps:
            table = jackknife.chords(top, bottom, list(system.steps.values()))
            undefined = (name for name, slope in zip(system.steps, table[0, 1:], strict=True) if np.isnan(slope))
            verdicts |= dict.fromkeys(undefined, f"nothing that {measure} measures happened on a path beside this one")
        else:
            width = None if verdicts else 1
            table = jackknife.ratio(measure, top[:, :width], bottom[:, :width], system.weights if verdicts else None)
        value, slopes = jackknife.estimates(table, system.method, verdicts)
        found[measure] = value, {name: slopes.get(name) or system.lack(name) for name in request.parameters}
    return request.result("simulate", system.title, found, ties, doubts, caveat)


def _qualified(verdicts: Mapping[str, Verdict | str], caveat: str | None) -> dict[str, Verdict | str]:
    """What the run shows can put a True in doubt. It cannot clear a False."""
    return {
        name: verdict if caveat is None or isinstance(verdict, str) or verdict[0] is False else (None, caveat)
        for name, verdict in verdicts.items()
    }


def _run(system: System, request: Request) -> _Sums:
    n, replications = request.customers, request.replications
    parts = min(max(-(-soundness.PARTS // replications), 4), n)
    batches = min(BATCHES, n) if replications == 1 else 1
    workers = request.workers if replications > 1 else Workers(1)
    units, values = np.zeros(0), np.zeros((replications, parts, len(system.measures) + len(system.probes), 2))
    done, ties, backlog, notes = 0, 0, 0.0, []
    for first in range(0, replications, 2 * workers.count):
        walkers = [system.walker(k) for k in range(first, min(first + 2 * workers.count, replications))]
        for stretches in _rounds(request.warmup, n, parts, system.stretch):
            sizes = [size for _, size in stretches]
            tasks = [functools.partial(_advance, walker, sizes) for walker in walkers]
            with contextlib.closing(workers.results(tasks)) as results, np.errstate(all="ignore"):
                for k, (walkers[k], sums) in enumerate(results):
                    if not units.size:
                        units = np.zeros((batches * replications, len(system.measures), *sums[0].shape[1:]))
                    for (part, _), some in zip(stretches, sums, strict=True):
                        if part is not None:
                            units[first + k + part * batches // parts] += some[: len(system.measures)]
                            values[first + k, part] += some[:, :, 0]
            done += sum(sizes) * len(walkers)
            if request.progress is not None:
                request.progress(done, request.work)
        ties, backlog = ties + sum(each.ties for each in walkers), backlog + sum(each.backlog for each in walkers)
        notes += [system.notes(each) for each in walkers]
    return _Sums(units, values, ties, backlog / replications, np.sum(notes, axis=0))


def _advance(walker: Walker, sizes: list[int]) -> tuple[Walker, list[Floats]]:
    """The walker comes back too, since another process has a copy."""
    with np.errstate(all="ignore"):  # what overflows is reported from the sums
        return walker, [walker.advance(size) for size in sizes]


def _rounds(warmup: int, customers: int, parts: int, longest: int) -> Iterator[list[tuple[int | None, int]]]:
    """Stretches of one replication, each with its part or None in the warm-up, a few at a time."""
    sizes = {None: warmup} | {k: customers * (k + 1) // parts - customers * k // parts for k in range(parts)}
    stretches: list[tuple[int | None, int]] = []
    for part, size in sizes.items():
        for start in range(0, size, longest):
            stretches.append((part, min(longest, size - start)))
            if len(stretches) == 8 or sum(size for _, size in stretches) >= longest:
                yield stretches
                stretches = []
    if stretches:
        yield stretches
