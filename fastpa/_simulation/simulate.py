"""`simulate`: a model's steady state."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from fastpa._engines.base import Engine
from fastpa._engines.registry import engine_of
from fastpa._engines.request import Execution, Request
from fastpa._measures import Measure
from fastpa._methods import choice
from fastpa._models.base import Model
from fastpa._simulation.options import (
    DEFAULT_CUSTOMERS,
    validate_execution,
    validate_request,
    validate_target,
    with_controls,
)
from fastpa._simulation.precision import Target, reach
from fastpa._simulation.result import Result
from fastpa._stats.estimates import Gradient, emit_warnings
from fastpa._util import validation
from fastpa._util.types import Progress, Seed, WorkersLike
from fastpa._util.validation import Ties


def simulate(
    model: Model,
    *,
    customers: int | None = None,
    precision: float | None = None,
    controls: bool | None = None,
    replications: int = 1,
    warmup: int | None = None,
    measures: Iterable[Measure] | Measure = (),
    method: str = "auto",
    parameters: Iterable[str] | None = None,
    step: float | Mapping[str, float] | None = None,
    gradients: bool = True,
    ties: Ties = "join",
    rng: Seed = None,
    workers: WorkersLike = None,
    progress: Progress | None = None,
) -> Result:
    """Estimate a model's steady-state measures, and their derivatives in its parameters.

    Memory does not grow with `customers`. A `ReliabilityWarning` says when the model is overloaded or the run is too
    short for its confidence intervals.

    Parameters
    ----------
    model
        A `Queue`, a `Line`, a `Network`, a `BirthDeath` or an `EventGraph`.
    customers
        The customers measured in each replication, by default 10^6. A network counts exits, losses and completed
        rounds, and a birth-and-death process its transitions. With `precision` it is a cap, and a warning says if that
        is reached.
    precision
        Run until every 95% half-width is within this share of its value, such as 0.001 for 0.1%. A gradient near zero
        is judged against the measure over the parameter.
    controls
        Whether the means of a `Queue`, an open `Line` or a `Network` of one open class, and their gradients, get
        control variates. These often cut the variance a hundredfold. By default they do with `precision`, and a run of
        a given length is the plain sample mean.
    replications
        The number of independent runs, whose scatter gives the standard errors. A single run uses 32 batch means.
    warmup
        The customers who are run first in each replication, and not measured. For n customers the default is
        `min(n // 10, max(10_000, n // 100))`, and with `precision` it also grows with the load.
    measures
        What to measure besides the model's defaults: "wait", "system_time" (the sojourn time), "throughput",
        "utilization", "queue_length", "in_system", and `Moment`, `Tail`, `Quantile` or `Derivative` of the first two.
        In a line or a network, a station or class goes in brackets, as in "wait[0]" or "wait[cpu]", and there are also
        "busy", "blocked" and "starved". A queue has "busy_period_customers" and "busy_period_length".
    method
        The gradient estimator. "auto" takes "ipa" where that is known to be consistent, and otherwise "spa",
        "window", "load_dependent", "likelihood_ratio" or "finite_difference". There are also "epa" and "fpa". Each
        gradient names its own. "importance_sampling" gives the values and the gradients of one server's tails, however
        rare, and "auto" takes it for rare ones in a run to a `precision`.
    parameters
        The parameters to differentiate in, if not all of `model.parameters`. A network's `routing_parameters` may be
        among them.
    step
        For "finite_difference", "epa" and "fpa": how far a parameter moves each way, as one number or by name. The
        default shrinks as the run grows.
    gradients
        Whether to estimate any derivatives.
    ties
        Whether a customer who arrives just as a server frees will "join" its busy period or "split" from it. It
        matters only with discrete distributions.
    rng
        A seed, a NumPy `Generator`, or None for fresh entropy. Each input has its own stream, so two models that run
        on one seed have common random numbers. The result's `seed` repeats the run.
    workers
        A number of threads, None for all cores, a `concurrent.futures` executor or a Dask client. The results do not
        depend on it.
    progress
        A function that is called now and then, on the caller's thread, with the customers done and their total.

    Returns
    -------
    Result
        An estimate of each measure, and of its derivative in each parameter.

    Examples
    --------
    The M/M/1 queue at load 0.5 has a mean sojourn time of 1, whose derivative in the mean service time is 4.

    >>> import fastpa as fp
    >>> queue = fp.Queue(fp.Exponential(rate=1), fp.Exponential(mean=0.5))
    >>> result = fp.simulate(queue, customers=10**7, rng=1)
    >>> round(result["system_time"].value, 2), round(result.gradient("system_time", "service.mean").value, 1)
    (1.0, 4.0)
    >>> print(f"{fp.simulate(queue, precision=0.0005, rng=1)['system_time'].value:.3f}")
    1.000
    """
    engine, execution = engine_of(model), validate_execution(workers, progress)
    seed, target = validation.seed(rng), validate_target(precision, customers, warmup)
    request = validate_request(
        engine,
        validation.stream_key(seed),
        customers=DEFAULT_CUSTOMERS if customers is None else customers,
        replications=replications,
        warmup=warmup,
        measures=measures,
        ties=ties,
        method=method,
        parameters=parameters if validation.flag("gradients", gradients) else (),
        step=step,
    )
    request = with_controls(engine, request, controls, target)
    result = simulated(engine, request, execution, target)._with_seed(seed, printed=rng is None)
    if parameters is not None:  # one that was asked for by name must not be refused in silence
        for name in result.parameters:
            found = [row[name] for row in result._gradients.values()]
            if not any(isinstance(each, Gradient) for each in found):
                raise ValueError(f"there is no gradient in {name}: {found[0]}")
    emit_warnings(result.warnings)
    return result


def simulated(engine: Engine, request: Request, execution: Execution, target: Target | None = None) -> Result:
    """Return the result of a checked request, without giving its warnings."""
    if target is None:
        return Result._of(choice.estimate(engine, request, execution), request, engine.title)
    run, last = reach(target, engine, request, execution, choice.estimate)
    return replace(Result._of(run, last, engine.title), precision=target.precision)
