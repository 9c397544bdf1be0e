"""`effect`: what one more or one fewer server, buffer place or customer does."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from fastpa._engines.registry import engine_of
from fastpa._measures import Measure
from fastpa._methods.finite_difference import paired, run_each
from fastpa._models.base import Model
from fastpa._simulation.options import listed_measures, validate_execution, validate_request
from fastpa._simulation.result import Result, with_warnings
from fastpa._stats import jackknife
from fastpa._stats.estimates import Estimate, emit_warnings
from fastpa._util import validation
from fastpa._util.repeatable import Repeatable
from fastpa._util.types import Progress, Seed, WorkersLike
from fastpa._util.validation import Ties


@dataclass(frozen=True, repr=False)
class Effect(Repeatable):
    """Each measure's change, as an `Estimate` with a paired confidence interval: `effect["wait"]`.

    Attributes
    ----------
    parameter, old, new
        The count that was changed, and its two values.
    before, after
        The two runs.
    seed, version
        As in `Result`.
    """

    parameter: str
    old: int
    new: int
    before: Result
    after: Result

    __iter__ = None

    @property
    def measures(self) -> tuple[Measure, ...]:
        """The measures that both runs estimated."""
        return tuple(measure for measure in self.before.measures if measure in self.after)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each `ReliabilityWarning` that the call gave."""
        sides = (self.old, self.before), (self.new, self.after)
        return tuple(f"at {self.parameter} = {value}, {text}" for value, run in sides for text in run.warnings)

    def __getitem__(self, measure: Measure) -> Estimate:
        pair = self.before[measure], self.after[measure]
        return jackknife.estimate(paired(pair, (-1, 1)), skew=max(each._skew for each in pair))

    def __repr__(self) -> str:
        rows = (f"  {each}: {self[each].value:+.6g} ± {self[each].standard_error:.2g}" for each in self.measures)
        title = f"Effect of {self.parameter} from {self.old} to {self.new}, on common random numbers"
        return with_warnings([title + self._seed_note, *rows], self.warnings)


def effect(
    model: Model,
    parameter: str,
    change: int = 1,
    *,
    customers: int = 10**6,
    replications: int = 1,
    warmup: int | None = None,
    measures: Iterable[Measure] | Measure = (),
    ties: Ties = "join",
    rng: Seed = None,
    workers: WorkersLike = None,
    progress: Progress | None = None,
) -> Effect:
    """Estimate how each measure changes when a count does, from two runs on common random numbers.

    Parameters
    ----------
    model
        A `Queue`, a `Line` or a `Network`.
    parameter
        A queue's "servers", a line's "servers[0]" or "buffers[0]", or a network's "STATION.servers", "STATION.buffer"
        or "CLASS.population".
    change
        A whole number to add to that count. It may be negative.
    customers, replications, warmup, measures, ties, rng, workers, progress
        As in `simulate`.

    Returns
    -------
    Effect
        The changes, and the two runs.

    Examples
    --------
    >>> import fastpa as fp
    >>> queue = fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=1.5), servers=3)
    >>> round(fp.effect(queue, "servers", +1, rng=1)["wait"].value, 2)
    -0.19
    """
    engine, execution = engine_of(model), validate_execution(workers, progress)
    finite = {name: int(count) for name, count in model._counts.items() if count < math.inf}
    if not isinstance(parameter, str) or parameter not in finite:
        raise ValueError(f"there is no finite count {parameter!r}; this model has {', '.join(finite) or 'none'}")
    if not validation.real("change", change).is_integer() or not change:
        raise ValueError(f"change must be a whole number other than 0, such as 1 or -1, got {change}")
    old, new = finite[parameter], finite[parameter] + int(change)
    try:
        changed = model._with_count(parameter, new)
    except ValueError as error:
        raise ValueError(f"there is no model with {parameter} = {new}: {error}") from None
    seed = validation.seed(rng)
    key, asked, tasks = validation.stream_key(seed), listed_measures(measures), []
    for each in engine, engine_of(changed):
        request = validate_request(
            each, key, customers=customers, replications=replications, warmup=warmup, measures=asked, ties=ties
        )
        tasks.append((each, request))
    runs = zip(run_each(tasks, execution), tasks, strict=True)
    before, after = (Result._of(run, request, each.title)._with_seed(seed) for run, (each, request) in runs)
    found = Effect(parameter, old, new, before, after)._with_seed(seed, printed=rng is None)
    emit_warnings(found.warnings)
    return found
