"""A consistency study: many independent runs at each of several lengths."""

import contextlib
import functools
import hashlib
import math
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fastpa._distributions.families import Atoms
from fastpa._distributions.law import Law
from fastpa._engines.base import Engine
from fastpa._engines.registry import engine_of
from fastpa._engines.request import Execution, Request
from fastpa._measures import Measure
from fastpa._methods import registry, steps
from fastpa._models.base import Model
from fastpa._simulation.options import validate_execution, validate_request
from fastpa._simulation.replay import NO_KEY
from fastpa._simulation.simulate import simulated
from fastpa._stats.estimates import emit_warnings
from fastpa._studies.checkpoint import Cell, Ledger, Trial
from fastpa._studies.report import Study
from fastpa._util import validation
from fastpa._util.atomic_write import File
from fastpa._util.types import Progress
from fastpa._util.validation import Ties

SECONDS_BETWEEN_SAVES = 1.0
_REFERENCE_RUNS, _PILOT = 32, 10**5


def study(
    model: Model,
    measure: Measure,
    parameter: str | None = None,
    *,
    customers: int | Iterable[int] = (10**3, 10**4, 10**5, 10**6),
    replications: int | Iterable[int] = 100,
    method: str | Iterable[str] = "auto",
    reference: float | None = None,
    step: float | Mapping[str, float] | None = None,
    warmup: int | None = None,
    ties: Ties = "join",
    checkpoint: File | None = None,
    rng: Any = None,
    workers: Any = None,
    progress: Progress | None = None,
) -> Study:
    """Find an estimator's bias, variance, mean squared error, coverage and rate of convergence.

    What is estimated is the derivative of `measure` in `parameter`, or with no parameter the measure itself. The
    options not listed here are those of `simulate`.

    Parameters
    ----------
    customers
        The lengths of the runs.
    replications
        The runs at each length: one number for all, or one for each.
    method
        One, or several to compare on the same random numbers.
    reference
        The true value. The default is the closed form. Where there is none, further runs estimate it, by
        likelihood ratios if they apply and otherwise by finite differences.
    checkpoint
        A file that the study is saved to as it goes. If it exists, the study goes on from there, and ends with the
        numbers that it would have had without the break.
    """
    engine, execution = engine_of(model), validate_execution(workers, progress)
    lengths = [validation.count("customers", each, 2) for each in _listed(customers)]
    runs = [validation.count("replications", each, 2) for each in _listed(replications)]
    parameters = [] if parameter is None else [parameter]
    options: dict[str, Any] = {"warmup": warmup, "measures": [measure], "ties": ties, "parameters": parameters}
    checked = (validate_request(engine, NO_KEY, customers=1, method=each, **options) for each in _listed(method))
    names = list(dict.fromkeys(each.method for each in checked))
    if not lengths or not names or len(set(lengths)) < len(lengths) or len(runs) not in (1, len(lengths)):
        raise ValueError(
            f"a study needs a method, different lengths, and one number of replications or one for each length; got "
            f"method={names}, customers={lengths} and replications={runs}"
        )
    runs, reference = (
        runs * (len(lengths) // len(runs)),
        None if reference is None else validation.real("reference", reference),
    )
    if step is not None and (parameter is None or not set(names) & {"auto", *registry.TAKING_A_STEP}):
        raise ValueError(
            f"step needs a parameter, and one of the methods {', '.join(map(repr, registry.TAKING_A_STEP))}"
        )
    if step is not None and parameter is not None:
        step = steps.given(model, (parameter,), step).get(parameter)

    def request(cell: Cell) -> Request:
        own_step = step if cell.method in ("auto", *registry.TAKING_A_STEP) and cell in cells else None
        return validate_request(engine, NO_KEY, customers=cell.customers, method=cell.method, step=own_step, **options)

    question: dict[str, Any] = {"model": repr(model), "measure": str(measure), "parameter": parameter, "methods": names}
    question |= {"inputs": [_fingerprint(each._law) for each in model._inputs.values()], "customers": lengths}
    question |= {
        "replications": runs,
        "reference": reference,
        "step": step,
        "warmup": warmup and int(warmup),
        "ties": ties,
    }
    entropy = validation.stream_key(rng).tolist()
    if checkpoint is not None and os.path.exists(checkpoint):
        ledger = _resumed(checkpoint, question, None if rng is None else entropy)
        cells = ledger.cells
    else:
        cells = [Cell(name, n, count) for name in names for n, count in zip(lengths, runs, strict=True)]
        for cell in cells[:: len(lengths)]:  # so that what cannot be run fails before anything is saved
            _trial(engine, measure, replace(request(cell), customers=min(max(lengths), _PILOT)), [*entropy, 0])
        ledger = Ledger(question, entropy, cells, *_reference(engine, measure, request, cells, reference, entropy))

    _complete(ledger, engine, measure, [request(cell) for cell in ledger.every_cell], checkpoint, execution)
    found = Study._of(ledger)
    emit_warnings(found.warnings)
    return found


def load_study(file: File) -> Study:
    """The findings in a study's checkpoint, whether it has finished or not."""
    return Study._of(Ledger.load(file))


def _fingerprint(law: Law) -> str:
    """A distribution's `repr` leaves out its data. Rounded quantiles are the same on every machine."""
    points = law.family.values if isinstance(law.family, Atoms) else law.family.curves(np.arange(1, 200) / 200, True)[0]
    text = " ".join(f"{x:.9g}" for x in [law.mean, *(law.shift + law.scale * points).tolist()])
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _resumed(file: File, question: dict[str, Any], entropy: list[int] | None) -> Ledger:
    ledger = Ledger.load(file)
    for name, asked in question.items():
        if ledger.question.get(name) != asked:
            raise ValueError(
                f"{file} belongs to a study with {name} = {ledger.question.get(name)}, and this one has {asked}; "
                "name another checkpoint"
            )
    if entropy not in (None, ledger.entropy):
        raise ValueError(f"{file} belongs to a study with another seed; leave the seed out, or name another checkpoint")
    return ledger


def _reference(
    engine: Engine, measure: Measure, request: Any, cells: list[Cell], given: float | None, entropy: list[int]
) -> tuple[float | Cell, str]:
    from fastpa import exact  # which needs SciPy's solvers, and those are slow to import

    if given is not None:
        return given, "given"
    asked: Request = request(cells[0])
    with contextlib.suppress(ValueError):
        known = exact.steady_state(engine.model)
        if math.isfinite(value := known.gradient(measure, *asked.parameters) if asked.parameters else known[measure]):
            return value, "exact"
    method = "finite_difference" if asked.parameters else "auto"
    with contextlib.suppress(ValueError):
        pilot = replace(request(Cell("likelihood_ratio", _PILOT, 1)), may_decline=True)
        if asked.parameters and not _trial(engine, measure, pilot, [*entropy, 0]).warned:
            method = pilot.method
    # Its error is then about half that of the best row's mean.
    work = 4 * max(cell.customers * cell.replications for cell in cells)
    longest = max(work // _REFERENCE_RUNS, _PILOT, *(cell.customers for cell in cells))
    return Cell(method, longest, _REFERENCE_RUNS), method


def _trial(engine: Engine, measure: Measure, request: Request, entropy: list[int]) -> Trial:
    result = simulated(
        engine, replace(request, key=validation.stream_key(np.random.SeedSequence(entropy))), Execution()
    )
    found: Any = (
        result._gradients[result._key(measure)][request.parameters[0]] if request.parameters else result[measure]
    )
    if isinstance(found, str):
        raise ValueError(found)
    return Trial(found.value, found.standard_error, found.degrees_of_freedom, bool(result.warnings))


def _complete(
    ledger: Ledger, engine: Engine, measure: Measure, requests: list[Request], file: File | None, execution: Execution
) -> None:
    """Run what is missing. A trial's numbers depend only on the entropy, its length and its place in its cell."""
    cells = ledger.every_cell
    missing = [
        (cell, request, range(len(cell.trials), cell.replications))
        for cell, request in zip(cells, requests, strict=True)
    ]
    missing.sort(key=lambda each: (each[0] is not ledger.reference, each[0].customers))

    def tasks() -> Iterator[Any]:
        for cell, request, places in missing:
            stream = [*ledger.entropy, 1 + (cell is ledger.reference), cell.customers]
            yield from (functools.partial(_trial, engine, measure, request, [*stream, place]) for place in places)

    def save() -> float:
        if file is not None:
            ledger.save(file)
        return time.monotonic()

    saved, total = save(), sum(cell.customers * cell.replications for cell in cells)
    done, owners = (
        sum(cell.customers * len(cell.trials) for cell in cells),
        (cell for cell, _, places in missing for _ in places),
    )
    try:
        with contextlib.closing(execution.workers.results(tasks())) as trials:
            for cell, trial in zip(owners, trials, strict=True):
                cell.trials.append(trial)
                done += cell.customers
                saved = save() if time.monotonic() - saved >= SECONDS_BETWEEN_SAVES else saved
                execution.report(done, total)
    finally:
        save()
