"""From a SimPy model's recorded observations and its tape of derivatives to a `Result`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastpa._driver.run import Estimator, JudgedGradient, Run, judge
from fastpa._engines.request import Request
from fastpa._kernels import event_tree
from fastpa._measures.base import Statistic
from fastpa._measures.mean import Mean
from fastpa._measures.totals import Table
from fastpa._simulation.replay import NO_KEY
from fastpa._simulation.result import Result
from fastpa._stats import jackknife
from fastpa._stats.batching import batch_starts
from fastpa._stats.diagnostics import Diagnosis, Evidence, Series
from fastpa._stats.estimates import Estimate, emit_warnings
from fastpa._stats.verdicts import Code, Verdict, unsupported
from fastpa._util.arrays import Floats, Integers
from fastpa._util.columns import finite_floats

_NOT_ANALYSED = Verdict(
    Code.NOT_ANALYSED,
    "the exact derivative of this run while its events keep their order; whether that tends to the steady state's "
    "is not known, so compare it with a finite difference on one seed",
)


def result(
    tape: Floats, timeouts: Integers, parameters: Mapping[str, int], samples: Mapping[str, list[Any]], warmup: int
) -> Result:
    """Each list in `samples` holds a value and then its row of the tape, for each observation."""
    if not samples:
        raise ValueError("nothing was recorded; call env.record('wait', env.now - arrived) in the model")
    if not np.isfinite(tape).all():
        raise ValueError("a derivative that was marked or computed is not finite; check the calls of mark")
    rows, jets = {}, {}
    for name, entries in samples.items():
        values = finite_floats(f"the record of {name}", entries[::2])
        if len(values) <= warmup:
            raise ValueError(f"{name} has {len(values)} observations, which leaves none after a warm-up of {warmup}")
        rows[name], jets[name] = np.array(entries[1 + 2 * warmup :: 2]), [values[warmup:]]
    verdicts = dict.fromkeys(parameters, _NOT_ANALYSED)
    for parameter, row in parameters.items():
        derivatives = np.zeros(len(tape))
        derivatives[row] = 1.0
        event_tree.push_pairs(tape, derivatives)
        for name, jet in jets.items():
            jet.append(derivatives[rows[name]])
        if not derivatives[timeouts].any() and not any(jet[-1].any() for jet in jets.values()):
            verdicts[parameter] = unsupported(
                f"{parameter} moved no timeout and no observation; float(), round(), math, statistics and NumPy drop "
                "a derivative, so mark what they return"
            )

    estimates: dict[Statistic, Estimate] = {}
    gradients: dict[Statistic, dict[str, JudgedGradient]] = {}
    warnings: list[str] = []
    for name, jet in jets.items():
        count, starts = len(rows[name]), batch_starts(len(rows[name]))
        sums, sizes = np.add.reduceat(np.column_stack(jet), starts), np.diff(starts, append=count).astype(np.float64)
        untracked = unsupported(
            f"no observation of {name} was computed from env.now or a marked number, so IPA sees no derivative"
        )
        estimator = Estimator(Mean(name), "ipa", verdicts if rows[name].any() else dict.fromkeys(parameters, untracked))
        with np.errstate(all="ignore"):
            table = Table(jackknife.leave_out(sums) / jackknife.leave_out(sizes[:, None]))
            series = Series(name, sums[None, :, 0], sizes[None], must_occur=False, must_be_steady=True)
            diagnosis = Diagnosis(Evidence(count, 1, warmup, may_drift=True, series=[series]), {})
        estimates[Mean(name)], gradients[Mean(name)] = judge(estimator, table, list(parameters), ())
        warnings += (f"for {name}, {text}" for text in diagnosis.warnings)
    request = Request(max(map(len, rows.values())), 1, warmup, (), "join", NO_KEY, parameters=tuple(parameters))
    found = Result._of(Run(estimates, gradients, {}, warnings, 0), request, "A SimPy model")
    emit_warnings(found.warnings)
    return found
