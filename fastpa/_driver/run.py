"""Turn the sums of a system's replications into a result."""

from collections.abc import Mapping

import numpy as np

from fastpa._driver import sums as sums_module
from fastpa._engines.job import System
from fastpa._engines.request import Found, Request
from fastpa._measures.names import Measure
from fastpa._stats import diagnostics, jackknife, soundness
from fastpa._stats.results import Result, Verdict


def result(system: System, request: Request) -> Result:
    sums = sums_module.run(system, request)
    if not np.isfinite(sums.units[..., 0]).all():
        raise diagnostics.overflow(system.model)
    unsteady = system.overload or soundness.backlog_warning(sums.backlog, request.warmup + request.customers)
    doubts = [unsteady] if unsteady else soundness.length_warnings(system, sums.parts, request)
    inputs, draws, heavy = system.model._inputs, request.customers * request.replications, False
    laws = {role: (inputs[role]._law, order) for role, order in system.tail_orders().items()}
    for role, (law, order) in () if unsteady else laws.items():
        doubts += diagnostics.tail_warnings(f"times of {role}", law, order, draws, doubts)
        heavy |= law.tail_index <= order + 1e-6
    rounded = soundness.rounding_warning(system, sums.longest_clock)
    doubt = rounded or system.doubt(sums.notes)
    doubts += [doubt] if doubt else []
    ties = sums.ties * any(law.has_atoms for law, _ in laws.values())
    caveat = diagnostics.UNSTEADY if unsteady else diagnostics.HEAVY if heavy else diagnostics.TIED if ties else None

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
    return request.result("simulate", system.title, found, ties, doubts, rounded or caveat)


def _qualified(verdicts: Mapping[str, Verdict | str], caveat: str | None) -> dict[str, Verdict | str]:
    """What the run shows can put a True in doubt. It cannot clear a False."""
    return {
        name: verdict if caveat is None or isinstance(verdict, str) or verdict[0] is False else (None, caveat)
        for name, verdict in verdicts.items()
    }
