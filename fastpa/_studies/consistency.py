"""A consistency study: many independent replications at each of several run lengths."""

import contextlib
import functools
import hashlib
import math
import os
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastpa._distributions.families import Atoms
from fastpa._distributions.law import Law
from fastpa._distributions.streams import key_of_replication
from fastpa._driver import repeated
from fastpa._driver.run import Plan
from fastpa._engines.base import Engine, Job
from fastpa._engines.features import Feature
from fastpa._engines.registry import engine_of
from fastpa._engines.request import Execution, Request
from fastpa._measures import Measure
from fastpa._measures.mean import Mean
from fastpa._methods import choice, registry, steps
from fastpa._models.base import Model
from fastpa._simulation.options import (
    MOST_CUSTOMERS,
    MOST_REPLICATIONS,
    check_total,
    validate_execution,
    validate_request,
)
from fastpa._simulation.replay import NO_KEY
from fastpa._simulation.result import Result
from fastpa._simulation.simulate import simulated
from fastpa._stats.estimates import Gradient, emit_warnings
from fastpa._studies.checkpoint import Cell, Checkpoint, Trial
from fastpa._studies.report import Study
from fastpa._util import validation
from fastpa._util.arrays import Words
from fastpa._util.atomic_write import File
from fastpa._util.repeatable import current_version
from fastpa._util.types import Progress, Seed, WorkersLike
from fastpa._util.validation import Ties
from fastpa._util.workers import Workers

SECONDS_BETWEEN_SAVES = 1.0
_REFERENCE_REPLICATIONS = 32
_PILOT_CUSTOMERS = 10**5
_MOST_LENGTHS = 10**5
_MOST_RUNS_AT_ONCE, _MOST_CUSTOMERS_AT_ONCE = 1024, 2**25
_MAY_TAKE_A_STEP = ("auto", *registry.TAKING_A_STEP)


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
    rng: Seed = None,
    workers: WorkersLike = None,
    progress: Progress | None = None,
) -> Study:
    """Measure an estimator's bias, variance, mean squared error, coverage and rate of convergence.

    Parameters
    ----------
    model
        Any model that `simulate` takes.
    measure, parameter
        The estimator is that of the derivative of `measure` in `parameter`, or with no parameter that of the measure.
    customers
        The run lengths.
    replications
        The number of independent runs at each length: one number for all, or one for each.
    method
        A gradient estimator, or several to compare on common random numbers.
    reference
        The true value. The default is the closed form. Where there is none, further runs estimate it, by
        likelihood ratios if they apply and otherwise by finite differences.
    step, warmup, ties, rng, workers, progress
        As for `simulate`.
    checkpoint
        A file that the study is saved to as it runs. If the file exists, the study resumes from it, and ends with the
        numbers that it would have had without the interruption.

    Returns
    -------
    Study
        A row for each method and run length, and each method's rate of convergence. That rate leaves out the rows in
        which most runs warned, and a `ReliabilityWarning` says so.

    Examples
    --------
    IPA is consistent for the M/M/1 queue, so its root mean squared error falls as n ** -0.5.

    >>> import fastpa as fp
    >>> queue = fp.Queue(fp.Exponential(rate=1), fp.Exponential(mean=0.5))
    >>> study = fp.study(queue, "system_time", "service.mean", customers=[20_000, 400_000], replications=400, rng=1)
    >>> round(study.reference.value, 6), study.reference_method
    (4.0, 'exact')
    >>> round(study.rates["auto"].value, 1)
    -0.5
    """
    engine, execution = engine_of(model), validate_execution(workers, progress)
    estimand = _Estimand(engine, measure, parameter, warmup, ties)
    lengths = [validation.count("customers", each, 2, MOST_CUSTOMERS) for each in _listed("customers", customers)]
    counts = [
        validation.count("replications", each, 2, MOST_REPLICATIONS) for each in _listed("replications", replications)
    ]
    methods = list(dict.fromkeys(estimand.request(each, customers=1).method for each in _listed("method", method)))
    if not lengths or not methods or len(set(lengths)) < len(lengths) or len(counts) not in (1, len(lengths)):
        raise ValueError(
            f"a study needs a method, different lengths, and one number of replications or one for each length; got "
            f"method={methods}, customers={lengths} and replications={counts}"
        )
    if len(counts) == 1:
        counts *= len(lengths)
    if (runs := len(methods) * sum(counts)) > MOST_REPLICATIONS:
        raise validation.past_limit("the number of replications over all lengths and methods", runs, MOST_REPLICATIONS)
    for length, count in zip(lengths, counts, strict=True):
        check_total("customers", length, count)
    if reference is not None:
        reference = validation.real("reference", reference)
    step = _validate_step(model, parameter, methods, step)
    settings = {
        "model": repr(model),
        "measure": str(measure),
        "parameter": parameter,
        "methods": methods,
        "inputs": None if checkpoint is None else [_fingerprint(each._law) for each in model._inputs.values()],
        "customers": lengths,
        "replications": counts,
        "reference": reference,
        "step": step,
        "warmup": None if warmup is None else int(warmup),
        "ties": ties,
    }
    seed = validation.seed(rng)
    entropy = validation.stream_key(seed).tolist()

    if checkpoint is not None and os.path.exists(checkpoint):
        state = _resume(checkpoint, settings, None if rng is None else entropy)
    else:
        cells = [Cell(name, n, count) for name in methods for n, count in zip(lengths, counts, strict=True)]
        exact = estimand.closed_form() if reference is None else None
        if checkpoint is not None or (reference is None and exact is None):
            for name in methods:  # a pilot, so that a method that cannot run fails before a save or a long reference
                request, length = estimand.request(name, lengths[0], step), min(max(lengths), _PILOT_CUSTOMERS)
                estimand.trial(replace(request, customers=length, key=_key([*entropy, 0])))
        if reference is not None:
            state = Checkpoint(settings, seed, cells, reference, "given")
        elif exact is not None:
            state = Checkpoint(settings, seed, cells, exact, "exact")
        else:
            cell = _reference_cell(estimand, cells, entropy)
            state = Checkpoint(settings, seed, cells, cell, cell.method)

    _run_missing(state, estimand, step, checkpoint, execution)
    report = Study._of(state, prints_seed=rng is None)
    emit_warnings(report.warnings)
    return report


def load_study(file: File) -> Study:
    """Read the findings in a study's checkpoint, whether the study has finished or not.

    Parameters
    ----------
    file
        The file that `study` had as its `checkpoint`.

    Returns
    -------
    Study
        The findings of the replications so far.

    Examples
    --------
    >>> import fastpa as fp
    >>> queue = fp.Queue(fp.Exponential(rate=1), fp.Exponential(mean=0.5))
    >>> _ = fp.study(queue, "wait", customers=10**5, replications=20, checkpoint="study.json", rng=1)
    >>> study = fp.load_study("study.json")
    >>> study.complete, study.rows[0].replications, round(study.rows[0].mean, 1)
    (True, 20, 0.5)
    """
    return Study._of(Checkpoint.load(file), prints_seed=True)


@dataclass(frozen=True)
class _Estimand:
    """What a study estimates, with the options that all its runs share."""

    engine: Engine
    measure: Measure
    parameter: str | None
    warmup: int | None
    ties: Ties

    def request(self, method: str, customers: int, step: float | None = None) -> Request:
        return validate_request(
            self.engine,
            NO_KEY,
            customers=customers,
            warmup=self.warmup,
            measures=[self.measure],
            ties=self.ties,
            method=method,
            parameters=[] if self.parameter is None else [self.parameter],
            step=step if method in _MAY_TAKE_A_STEP else None,
        )

    def trial(self, request: Request) -> Trial:
        """Make one run."""
        return self._trial_of(simulated(self.engine, request, Execution()))

    def _trial_of(self, result: Result) -> Trial:
        measure = result._key(self.measure)
        estimate = result[measure] if self.parameter is None else result._gradients[measure][self.parameter]
        if isinstance(estimate, str):
            raise ValueError(estimate)
        warned, consistent = bool(result.warnings), estimate.consistent if isinstance(estimate, Gradient) else None
        return Trial(estimate.value, estimate.standard_error, estimate.degrees_of_freedom, warned, consistent)

    def shared_job(self, request: Request) -> tuple[Job, Plan] | None:
        """Return the job and the plan of one run, if many can be made and summarised together."""
        if Feature.FCFS_QUEUE not in self.engine.features or (sole := choice.sole_run(self.engine, request)) is None:
            return None
        job, plan = sole[0], Plan(*sole)
        return (job, plan) if repeated.can_repeat(job, plan) else None

    def trials(self, request: Request, shared: tuple[Job, Plan] | None, numbers: range) -> list[Trial]:
        """Make a run on the random numbers of each of these replications."""
        measure = Mean(self.measure) if isinstance(self.measure, str) else self.measure
        runs = None if shared is None else repeated.run(*shared, numbers, [measure])
        if runs is None:
            keys = (key_of_replication(request.key, k) for k in numbers)
            return list(Workers(1).results(functools.partial(self.trial, replace(request, key=key)) for key in keys))
        results = (Result._of(choice.with_rare_values(self.engine, request, run), request, "") for run in runs.examples)
        judged = np.array([self._trial_of(each)[3:] for each in results], object)[runs.kinds]
        fields = (each.tolist() for each in (*runs.estimates(measure, self.parameter), *judged.T))
        return list(map(functools.partial(tuple.__new__, Trial), zip(*fields, strict=True)))

    def closed_form(self) -> float | None:
        """Return the true value, if a formula gives a finite one."""
        from fastpa import exact  # which needs SciPy's solvers, and those are slow to import

        try:
            known = exact.steady_state(self.engine.model)
            value = known[self.measure] if self.parameter is None else known.gradient(self.measure, self.parameter)
        except ValueError:
            return None
        return value if math.isfinite(value) else None


def _listed(name: str, given: Any) -> list[Any]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    return list(validation.bounded(name, given, _MOST_LENGTHS))


def _validate_step(model: Model, parameter: str | None, methods: list[str], step: object) -> float | None:
    if step is None:
        return None
    if parameter is None or set(methods).isdisjoint(_MAY_TAKE_A_STEP):
        raise ValueError(
            f"step needs a parameter, and one of the methods {', '.join(map(repr, registry.TAKING_A_STEP))}"
        )
    return steps.given(model, (parameter,), step).get(parameter)


def _fingerprint(law: Law) -> str:
    """Hash a distribution, whose `repr` leaves out its data. Rounded quantiles are the same on every machine."""
    points = law.family.values if isinstance(law.family, Atoms) else law.family.curves(np.arange(1, 200) / 200, True)[0]
    text = " ".join(f"{x:.9g}" for x in [law.mean, *(law.shift + law.scale * points).tolist()])
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _resume(file: File, settings: dict[str, Any], entropy: list[int] | None) -> Checkpoint:
    """Load a checkpoint, which must have these settings, and this seed if one is given."""
    state = Checkpoint.load(file)
    for name, value in settings.items():
        if state.settings.get(name) != value:
            raise ValueError(
                f"{file} belongs to a study with {name} = {state.settings.get(name)}, and this one has {value}; "
                "name another checkpoint"
            )
    if entropy not in (None, state.entropy):
        raise ValueError(f"{file} belongs to a study with another seed; leave the seed out, or name another checkpoint")
    return state


def _reference_cell(estimand: _Estimand, cells: list[Cell], entropy: list[int]) -> Cell:
    """Plan the replications that estimate the true value, by likelihood ratios if a pilot run of those is sound."""
    method = "auto"
    if estimand.parameter is not None:
        method = "finite_difference"
        with contextlib.suppress(ValueError):
            pilot = replace(estimand.request("likelihood_ratio", _PILOT_CUSTOMERS), may_decline=True)
            if not estimand.trial(replace(pilot, key=_key([*entropy, 0]))).warned:
                method = pilot.method
    # With four times the customers of the largest cell, the standard error is about half that of the cell's mean.
    total = 4 * max(cell.customers * cell.replications for cell in cells)
    length = max(total // _REFERENCE_REPLICATIONS, _PILOT_CUSTOMERS, *(cell.customers for cell in cells))
    return Cell(method, length, _REFERENCE_REPLICATIONS)


def _run_missing(
    state: Checkpoint, estimand: _Estimand, step: float | None, file: File | None, execution: Execution
) -> None:
    """Run the replications that `state` lacks, those of the reference first and then from the shortest up.

    A replication's random numbers depend only on the seed, its length, its number in its cell and whether it is for the
    reference. So methods have common random numbers, and neither workers nor interruptions change an estimate.
    """
    cells = sorted(state.all_cells, key=lambda cell: (cell is not state.reference, cell.customers))
    unfinished, entropy = [cell for cell in cells if len(cell.trials) < cell.replications], state.entropy
    if unfinished and state.version != current_version():
        state.version = None
    plans: list[tuple[Cell, Callable[[range], list[Trial]], range]] = []  # with the first run of each task
    for cell in unfinished:
        is_reference = cell is state.reference
        request = estimand.request(cell.method, cell.customers, None if is_reference else step)
        request = replace(request, key=_key([*entropy, 2 if is_reference else 1, cell.customers, 0]))
        shared, missing = estimand.shared_job(request), range(len(cell.trials), cell.replications)
        size = 1 if shared is None else _runs_at_once(request, len(missing), execution.workers.count)
        plans.append((cell, functools.partial(estimand.trials, request, shared), missing[::size]))
    tasks = (
        functools.partial(make, range(first, min(first + firsts.step, cell.replications)))
        for cell, make, firsts in plans
        for first in firsts
    )
    owners = (cell for cell, _, firsts in plans for _ in firsts)

    def save() -> None:
        if file is not None:
            state.save(file)

    total = sum(cell.customers * cell.replications for cell in cells)
    done = sum(cell.customers * len(cell.trials) for cell in cells)
    save()
    saved_at = time.monotonic()
    try:
        with contextlib.closing(execution.workers.results(tasks)) as finished:
            for cell, trials in zip(owners, finished, strict=True):
                for reported in [trials] if execution.progress is None else ([trial] for trial in trials):
                    cell.trials += reported
                    done += cell.customers * len(reported)
                    if time.monotonic() - saved_at >= SECONDS_BETWEEN_SAVES:
                        save()
                        saved_at = time.monotonic()
                    execution.report(done, total)
    finally:
        save()


def _key(entropy: list[int]) -> Words:
    """Return the key of a stream of runs: after the study's entropy, 0 for pilots, 1 for rows and 2 for the reference.

    A checkpoint may hold runs that each had a key of their own, with their number as the last entry. Only the first
    run of a cell has that key now, so none that is added repeats a stored one.
    """
    return validation.stream_key(np.random.SeedSequence(entropy))


def _runs_at_once(request: Request, runs: int, workers: int) -> int:
    """Return the runs in one task: few enough for their sums to take little room, and for a save to come soon."""
    most = max(min(_MOST_CUSTOMERS_AT_ONCE // request.work, _MOST_RUNS_AT_ONCE), 1)
    tasks = workers * math.ceil(runs / (most * workers))
    return math.ceil(runs / tasks)
