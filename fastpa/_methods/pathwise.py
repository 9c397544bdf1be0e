"""The engine's own run, which the pathwise methods share: each measure is read by the first of them that suits it."""

from collections.abc import Mapping, Sequence

from fastpa._driver import run as driver
from fastpa._driver.run import Estimator, Run
from fastpa._engines.base import Engine, Job
from fastpa._engines.request import Execution, Request
from fastpa._measures.base import Statistic
from fastpa._methods.base import PathwiseMethod
from fastpa._methods.ipa import Ipa
from fastpa._methods.spa.times import Spa
from fastpa._methods.window import Window
from fastpa._stats.verdicts import Verdict, unsupported
from fastpa._util.instances import changed

IPA, SPA, WINDOW = Ipa(), Spa(), Window()


def run(engine: Engine, request: Request, execution: Execution, methods: Sequence[PathwiseMethod] = ()) -> Run:
    """With no methods, the run has the values alone."""
    groups, runs = engine.runs_needed(request.measures), []
    for k, measures in enumerate(groups):
        own = execution.within(k * request.work, (len(groups) - 1 - k) * request.work)
        runs.append(driver.run(*prepare(engine, changed(request, measures=measures), methods), own))
    return runs[0] if len(runs) == 1 else joined(runs, request.measures)


def joined(runs: Sequence[Run], measures: Sequence[Statistic]) -> Run:
    """Return the runs of one path for different measures as one."""
    holders = {measure: run for measure in measures for run in runs if measure in run.estimates}
    return Run(
        {measure: run.estimates[measure] for measure, run in holders.items()},
        {measure: run.gradients[measure] for measure, run in holders.items()},
        {measure: run.doubts[measure] for measure, run in holders.items()},
        list(dict.fromkeys(text for run in runs for text in run.warnings)),
        runs[0].tie_count,
        any(run.is_too_short for run in runs),
    )


def prepare(engine: Engine, request: Request, methods: Sequence[PathwiseMethod]) -> tuple[Job, list[Estimator]]:
    chosen = {measure: _choose(engine, request, methods, measure) for measure in request.measures}
    parameters = tuple(
        name for name in request.parameters if any(each and each[name].is_supported for _, each in chosen.values())
    )
    job = engine.job(changed(request, parameters=parameters))
    return job, [
        _value_alone(job, measure, verdicts) if method is None else method.estimator(job, measure, verdicts)
        for measure, (method, verdicts) in chosen.items()
    ]


def _choose(
    engine: Engine, request: Request, methods: Sequence[PathwiseMethod], measure: Statistic
) -> tuple[PathwiseMethod | None, dict[str, Verdict]]:
    """Return a measure's method with its verdicts, or None with the reasons why the first method will not do."""
    reasons: dict[str, Verdict] = {}
    for method in methods:
        verdicts = {name: method.supports(engine, measure, name) for name in request.parameters}
        if any(each.is_promising if request.may_decline else each.is_supported for each in verdicts.values()):
            return method, verdicts
        reasons = reasons or {name: unsupported(each.reason) for name, each in verdicts.items()}
    return None, reasons


def _value_alone(job: Job, measure: Statistic, reasons: Mapping[str, Verdict]) -> Estimator:
    if not measure._needs_distribution:
        return Estimator(measure, "", reasons)
    smoothed = None if SPA.refusal(job.engine) else SPA.density(job, measure.measure, differentiated=False)
    return Estimator(measure, "", reasons, smoothed or WINDOW.density(job, measure.measure, differentiated=False))
