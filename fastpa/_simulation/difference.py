"""`finite_difference`: the slope of a model's measures between two values of a parameter."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from fastpa._engines.features import Feature
from fastpa._engines.registry import engine_of
from fastpa._measures import Measure
from fastpa._methods import steps
from fastpa._methods.finite_difference import ENOUGH_JUMPS, expected_jumps, paired
from fastpa._models.base import Model
from fastpa._simulation.options import validate_execution, validate_request
from fastpa._simulation.result import Result, with_warnings
from fastpa._simulation.simulate import simulated
from fastpa._stats import jackknife
from fastpa._stats.estimates import Gradient, emit_warnings
from fastpa._util import validation
from fastpa._util.repeatable import Repeatable
from fastpa._util.types import Progress, Seed, WorkersLike
from fastpa._util.validation import Ties


@dataclass(frozen=True, repr=False)
class Difference(Repeatable):
    """Each measure's finite difference, as a `Gradient`: `difference["wait"]`.

    Attributes
    ----------
    parameter, low, high
        The parameter, and its two values.
    at_low, at_high
        The runs there, with their own estimates and IPA gradients.
    seed, version
        As in `Result`.
    """

    parameter: str
    low: float
    high: float
    at_low: Result
    at_high: Result
    _slopes: dict[Measure, Gradient]
    _doubts: tuple[str, ...]

    __iter__ = None

    @property
    def measures(self) -> tuple[Measure, ...]:
        """The measures that both runs estimated."""
        return tuple(self._slopes)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each `ReliabilityWarning` that the call gave."""
        sides = (self.low, self.at_low), (self.high, self.at_high)
        of_runs = (f"at {self.parameter} = {at:.10g}, {text}" for at, run in sides for text in run._value_warnings)
        return (*of_runs, *self._doubts)

    def __getitem__(self, measure: Measure) -> Gradient:
        return self._slopes[self.at_low._key(measure)]

    def __repr__(self) -> str:
        method = next((slope.method for slope in self._slopes.values()), "two runs")
        title = f"Difference in {self.parameter} from {self.low:.10g} to {self.high:.10g}, by {method}"
        rows = (f"  {name}: {slope.value:.6g} ± {slope.standard_error:.2g}" for name, slope in self._slopes.items())
        return with_warnings([title + self._seed_note, *rows], self.warnings)


def finite_difference(
    model: Model,
    parameter: str,
    step: float,
    *,
    central: bool = True,
    common: bool = True,
    customers: int = 10**6,
    replications: int = 1,
    warmup: int | None = None,
    measures: Iterable[Measure] | Measure = (),
    ties: Ties = "join",
    rng: Seed = None,
    workers: WorkersLike = None,
    progress: Progress | None = None,
) -> Difference:
    """Estimate the slope of each measure between two values of a parameter, from a run at each.

    It works for every measure, also those with no IPA derivative. The confidence interval covers the slope of the
    chord, which differs from the derivative by O(step^2), or by O(step) if the difference is not `central`.

    Parameters
    ----------
    model
        Any model that `simulate` takes.
    parameter
        The name of the parameter.
    step
        How far the parameter moves.
    central
        Whether the runs are at the parameter minus and plus the step, or at the parameter and plus the step.
    common
        Whether the runs have common random numbers. Independent runs give a far larger standard error.
    customers, replications, warmup, measures, ties, rng, workers, progress
        As in `simulate`.

    Returns
    -------
    Difference
        The slopes, and the two runs.

    Examples
    --------
    >>> import fastpa as fp
    >>> queue = fp.Queue(fp.Exponential(rate=1), fp.Exponential(mean=0.5))
    >>> difference = fp.finite_difference(queue, "service.mean", 0.25, customers=10**7, rng=1)
    >>> difference.low, difference.high, round(difference["system_time"].value, 1)
    (0.25, 0.75, 5.3)
    """
    engine, execution = engine_of(model), validate_execution(workers, progress)
    central, common = validation.flag("central", central), validation.flag("common", common)
    value, step = model._value(parameter), steps.checked(model, parameter, step)
    seed = validation.seed(rng, keys=1 if common else 2)
    request = validate_request(
        engine,
        validation.stream_key(seed),
        customers=customers,
        replications=replications,
        warmup=warmup,
        measures=measures,
        ties=ties,
        method="load_dependent" if Feature.BIRTH_DEATH in engine.features else "ipa",
        parameters=[*model.parameters, parameter],
    )
    low, high = sorted([value - step if central else value, value + step])
    lower, higher = (engine_of(model.replace({parameter: end})) for end in (low, high))
    at_low = simulated(lower, request, execution.within(0, request.work))._with_seed(seed)
    second_seed = seed if common else validation.seed_holding(validation.stream_keys(seed, 2)[1])
    second = replace(request, key=validation.stream_key(second_seed))
    at_high = simulated(higher, second, execution.within(request.work, 0))._with_seed(second_seed)

    method = "common random numbers" if common else "independent runs"
    slopes = {
        measure: jackknife.gradient(
            paired([at_low[measure], at_high[measure]], (-1, 1), high - low),
            method,
            steps.CHORD,
            skew=at_high[measure]._skew,
        )
        for measure in at_low.measures
        if measure in at_high
    }
    jumping = ", ".join(str(measure) for measure in slopes if _may_jump(at_low._gradients[measure][parameter]))
    doubts = []
    if common and jumping and (jumps := expected_jumps(model, parameter, high - low, request.total)) < ENOUGH_JUMPS:
        doubts.append(
            f"the step is too small for {jumping}, which can move in jumps: the runs differ by about {jumps:.0f} of "
            f"them, and a sound interval needs {ENOUGH_JUMPS}; take a larger step or more customers"
        )
    difference = Difference(parameter, low, high, at_low, at_high, slopes, tuple(doubts))
    emit_warnings(difference.warnings)
    return difference._with_seed(seed, printed=rng is None)


def _may_jump(pathwise: Gradient | str) -> bool:
    return isinstance(pathwise, str) or pathwise.consistent is False
