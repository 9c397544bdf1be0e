"""From recorded observations and their tape to a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastpa._engines.request import Found, Request
from fastpa._kernels import event_tree
from fastpa._measures.names import Measure
from fastpa._stats import diagnostics, jackknife
from fastpa._stats.batching import BATCHES
from fastpa._stats.results import Result, Verdict
from fastpa._util.arrays import Floats, Integers
from fastpa._util.columns import finite_floats
from fastpa._util.workers import Workers

_UNPROVEN = (
    None,
    "the exact derivative of this run while its events keep their order; whether that tends to the steady state's "
    "is not known, so compare it with a finite difference on one seed",
)


def result(
    tape: Floats, timeouts: Integers, parameters: Mapping[str, int], samples: Mapping[str, list[Any]], warmup: int
) -> Result:
    if not samples:
        raise ValueError("nothing was recorded; call env.record('wait', env.now - arrived) in the model")
    if not np.isfinite(tape).all():
        raise ValueError("a derivative that was marked or computed is not finite; check the calls of mark")
    rows, tables = {}, {}
    for name, entries in samples.items():
        values = finite_floats(f"the record of {name}", entries[::2])
        if len(values) <= warmup:
            raise ValueError(f"{name} has {len(values)} observations, which leaves none after a warm-up of {warmup}")
        rows[name], tables[name] = np.array(entries[1 + 2 * warmup :: 2]), [values[warmup:]]
    unused: dict[str, Verdict | str] = {}
    for parameter, row in parameters.items():
        slopes = np.zeros(len(tape))
        slopes[row] = 1.0
        event_tree.push_pairs(tape, slopes)
        for name, table in tables.items():
            table.append(slopes[rows[name]])
        if not slopes[timeouts].any() and not any(table[-1].any() for table in tables.values()):
            unused[parameter] = (
                f"{parameter} moved no timeout and no observation; float(), round(), math and NumPy drop a derivative, "
                "so mark what they return"
            )

    found: dict[Measure, Found] = {}
    doubts: list[str] = []
    for name, table in tables.items():
        n = len(rows[name])
        starts = n * np.arange(min(BATCHES, n)) // min(BATCHES, n)
        sums, sizes = np.add.reduceat(np.column_stack(table), starts), np.diff(starts, append=n)[:, None]
        lack = f"no observation of {name} was computed from env.now or a marked number, so IPA sees no derivative"
        verdict: Verdict | str = _UNPROVEN if rows[name].any() else lack
        with np.errstate(all="ignore"):
            means = jackknife.leave_out(sums) / jackknife.leave_out(1.0 * sizes)
        found[name] = jackknife.estimates(
            means, "ipa", dict.fromkeys(parameters, verdict) | (unused if rows[name].any() else {})
        )
        if n < diagnostics.ENOUGH_SPELLS or diagnostics.drifts(sums[:, 0] / sizes[:, 0]):
            doubts.append(f"{name} drifts, or has too few observations for a sound interval; run for longer")
    counted = max(map(len, rows.values()))
    request = Request(counted, 1, warmup, (), "join", Workers(1), None, parameters=tuple(parameters))
    return request.result("simulate", "A SimPy model", found, 0, doubts, None)
