"""The two halves of an engine.

An `Engine` declares what its model is. Measures, methods and the driver know a model through that alone. A `Job` is the
model lowered to arrays for one run: the driver calls it a block at a time, and adds up its rows of sums.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from fastpa._distributions.base import Distribution
from fastpa._engines.features import Feature
from fastpa._engines.network.form import NetworkForm
from fastpa._engines.request import Request
from fastpa._measures.base import Statistic
from fastpa._measures.histogram import Extent, bits_for
from fastpa._measures.mean import Mean
from fastpa._measures.observables import Kind, Observable
from fastpa._measures.recording import Recorders
from fastpa._measures.totals import Ratio
from fastpa._models.base import Model
from fastpa._paths import segments
from fastpa._stats.batching import Batching
from fastpa._stats.control_variates import GROUPS
from fastpa._stats.diagnostics import Differences, Evidence, Input
from fastpa._stats.verdicts import Code, Verdict, unsupported
from fastpa._util.arrays import Floats, Integers

_MOST_HISTOGRAMS = 256


def overflow_of(model: Model) -> ValueError:
    return ValueError(
        f"{model} draws times that are not finite or whose sums overflow; use a lighter tail or a coarser unit"
    )


class Ending(NamedTuple):
    """What a replication reports when it ends, besides its sums."""

    tie_count: int = 0
    backlog: float = 0.0  # the customers in lines that have no limit
    longest_clock: float = 0.0  # the largest clock reading before the clock was set back
    counts: Floats = np.zeros(0)  # whatever the job's `doubt` reads, added over the replications


class Sums(NamedTuple):
    """A finished run. A row has the job's sums and then the recorders'."""

    batches: Floats
    warmup: Floats | None = None  # the row of all warm-ups together, or those of separate replications end to end
    sub_batches: Floats | None = None  # the job's `value_columns`, by replication and sub-batch
    ending: Ending = Ending()


class LinearRatios(NamedTuple):
    """Some observables' jets, as combinations of the sums in a row."""

    read: Integers  # the columns that are used
    factors: Floats  # (observables, jet, numerator and denominator, read)


class Job(ABC):
    """The base of `SplittableJob` and `SequentialJob`, which are the two ways in which a run can use its workers.

    Attributes
    ----------
    parameters
        Those that the run carries derivatives in.
    width
        The number of the job's own sums in a row.
    value_columns
        The sums that are no derivatives. They must be finite.
    directions
        The number of derivatives in a jet.
    weights
        Each parameter as a combination of the directions, or None if the directions are the parameters.
    steps
        Or else each parameter's step, if a jet holds the sums of the models at minus and at plus each step.
    ticks
        The job's units of time in one of the user's. Where times are discrete, they are whole numbers of these.
    """

    batching: Batching
    width: int
    value_columns: slice
    directions: int
    weights: Floats | None = None
    steps: Floats | None = None
    ticks: float = 1

    def __init__(self, engine: "Engine", request: Request) -> None:
        self.engine, self.request = engine, request
        own = (name for measure in request.measures for name in measure._own_parameters)
        self.parameters = tuple(dict.fromkeys([*request.parameters, *own]))
        # This depends on the measures alone, so that runs by different methods have the same batches.
        has_histograms = any(each._threshold_on(engine.observables[each.measure]) for each in request.measures)
        self._most_batches = _MOST_HISTOGRAMS if has_histograms else GROUPS if request.controls else math.inf

    def _batching(self, block_size: int, *, subdivided: bool = False) -> Batching:
        request = self.request
        return Batching(
            request.customers,
            request.warmup,
            request.replications,
            block_size,
            self._most_batches,
            subdivided,
            request.separate,
        )

    @abstractmethod
    def ratios(self, batches: Floats) -> Callable[[str], Ratio]:
        """Return a function that reads an observable's sums from the job's own columns."""

    def at_once(self, recorders: Recorders) -> Sums | None:
        """Run and check all blocks in one call, if the run is so short that calls would take most of its time."""
        return None

    def linear_ratios(self, names: Sequence[str]) -> LinearRatios | None:
        """Return the `ratios` of these observables as a matrix, so that one kernel can estimate all their means.

        A job with very many sums, or without `weights`, returns None.
        """
        return None

    @abstractmethod
    def evidence(self, sums: Sums) -> Evidence: ...

    @property
    def can_repeat(self) -> bool:
        """Whether it can run `separate` replications and give their `differences`, with no `complete` or `doubt`."""
        return False

    def differences(self, sums: Sums) -> Differences:
        """Return all that differs among the `evidence` of several runs, whose sums have the run as a first axis."""
        raise NotImplementedError

    def overflow(self) -> Exception:
        """Return the error to raise if an input or a sum is not finite."""
        return overflow_of(self.engine.model)

    def complete(self, sums: Sums) -> None:
        """Add to a finished run's sums whatever belongs to no block, such as the correction by control variates."""
        return

    def doubt(self, sums: Sums) -> Verdict | None:
        """Return why the run cannot support its method's gradients."""
        return None

    # The rest is for jobs that report each customer's times.

    def extent(self, time: str) -> Extent:
        raise NotImplementedError

    def least(self, time: str, sums: Sums) -> float | None:
        """As `Totals.least`."""
        return 0.0

    @property
    def window_bits(self) -> int:
        """The resolution of a histogram that is read without smoothing."""
        return bits_for(self.request.total) + 1

    @property
    def derivative_lanes(self) -> int:
        """The derivatives that a histogram must sum."""
        return self.directions

    def from_lanes(self, lanes: Floats, count: Floats, x: float) -> Floats:
        """As `Totals.from_lanes`."""
        return lanes


class SplittableJob(Job):
    """A job whose state is small and soon forgets its past, so that workers can share one replication.

    A segment has at most `most_blocks`. The blocks' rows are added up by group, and the groups are the batches unless
    the job has a use for finer ones.
    """

    most_blocks = segments.MOST_BLOCKS

    @abstractmethod
    def segments(self, recorders: Recorders) -> segments.Job: ...

    @property
    def groups(self) -> int:
        return self.batching.batches

    def groups_of(self, first: int, count: int) -> Integers:
        """As `Batching.batches_of`."""
        return self.batching.batches_of(first, count)

    def batches_from(self, groups: Floats) -> Floats:
        return groups


class Engine(ABC):
    """One kind of model.

    Attributes
    ----------
    model
        A trace has none.
    title
        The first line of a printed result.
    features
        What gradient methods must be able to handle.
    observables
        What can be measured, by name.
    default_measures
        The names of those that are always measured.
    groups
        Further names that `measures=` takes, each for several observables.
    arrival_roles, queued_roles
        The inputs that are interarrival times, and those that are service times behind a line with no limit.
    load
        The highest load that is known before a run, or 0.
    overload
        The warning, if the model is known to have no steady state.
    splits_a_replication
        Whether several workers gain as much on one replication as on several.
    requires_observations
        Whether a measure that the run never observed is an error. Otherwise it is left out, with a warning.
    has_controls
        Whether its jobs can apply control variates, which they do to each measure that `needs_only_sums`.
    """

    model: Model
    title: str
    features: frozenset[Feature]
    observables: Mapping[str, Observable]
    default_measures: Sequence[str]
    groups: Mapping[str, Sequence[str]] = MappingProxyType({})
    arrival_roles: frozenset[str] = frozenset()
    queued_roles: frozenset[str] = frozenset()
    load = 0.0
    overload: str | None = None
    splits_a_replication = False
    requires_observations = False
    has_controls = False

    @abstractmethod
    def job(self, request: Request) -> Job:
        """Lower the model to arrays for one run, which carries IPA's derivatives."""

    def runs_needed(self, measures: tuple[Statistic, ...]) -> list[tuple[Statistic, ...]]:
        """Return the measures of each job, if one does not serve for all. The jobs must run the same path."""
        return [measures]

    def needs_only_sums(self, measure: Statistic) -> bool:
        """Whether a measure is a mean that follows, with its IPA derivatives, from a run's sums alone."""
        return isinstance(measure, Mean) and measure._is_continuous(self.observables[measure.measure])

    @abstractmethod
    def ipa_verdict(self, observable: Observable, parameter: str, *, per_customer: bool) -> Verdict:
        """Judge from the model's structure whether an observable's sum is continuous in a parameter.

        With `per_customer`, each customer's own value must be continuous.
        """

    @property
    def network_form(self) -> NetworkForm:
        """The model as a network on the same random numbers, if it has the feature `NETWORK_FORM`."""
        raise NotImplementedError

    @property
    def inputs(self) -> Mapping[str, Distribution]:
        """The distributions that a run draws from, by role."""
        return self.model._inputs

    @cached_property
    def parameters(self) -> Mapping[str, float]:
        """The parameters that move event times, with their values."""
        return self.model.parameters

    @property
    def usual_measure(self) -> str:
        """The one measure to show if there is room for no more."""
        times = (name for name in self.default_measures if self.observables[name].quantity == "system_time")
        return next(times, self.default_measures[0])

    def check_parameters(self, parameters: tuple[str, ...]) -> None:
        """Refuse a request for derivatives that the model cannot give."""
        self.model._values(parameters)

    def _is_overloaded(self, *, is_deterministic: bool) -> bool:
        """A load of exactly 1 leaves a steady state only if nothing is random."""
        return not (self.load <= 1 + 1e-12 if is_deterministic else self.load < 1 - 1e-12)

    @property
    def has_constant_inputs(self) -> bool:
        return all(each._law.is_constant for each in self.inputs.values())

    def spells_per_customer(self) -> float | None:
        """Return the rate of independent spells of congestion, if the model shows it before a run."""
        return None

    def described_inputs(self) -> dict[str, Input]:
        return {role: Input(f"times of {role}", each._law) for role, each in self.inputs.items()}

    def path_verdict(self, observable: Observable, parameter: str, *, per_customer: bool) -> Verdict:
        """Return `ipa_verdict` for any parameter, and for a sum of terms the worst of theirs."""
        if parameter not in self.parameters:
            return unsupported(f"{parameter} changes the path only in jumps, which IPA does not see; use method='auto'")
        if not observable.terms:
            return self.ipa_verdict(observable, parameter, per_customer=per_customer)
        verdicts = [
            self.ipa_verdict(self.observables[name], parameter, per_customer=per_customer) for name in observable.terms
        ]
        return max(verdicts, key=lambda verdict: [True, None, False].index(verdict.consistent))

    def moment_orders(self, measure: Statistic) -> dict[str, int]:
        """Return, for each input that a measure depends on, the order of the moment that must be finite."""
        observable, orders = self.observables[measure.measure], {}
        for role in self.inputs:
            if role in self.arrival_roles:
                orders[role] = int(observable.is_over_time)
            else:  # the k-th moment of a wait needs the (k + 1)-th of the service time
                orders[role] = measure._order + int(role in self.queued_roles and observable.includes_waiting)
        return {role: order for role, order in orders.items() if order}

    def measures(self, asked: Iterable[object]) -> tuple[Statistic, ...]:
        """Return the default measures and then those that a user asked for, each once."""
        found: list[Statistic] = [Mean(name) for name in self.default_measures]
        for index, measure in enumerate(asked):
            if isinstance(measure, str) and (measure in self.observables or self.groups.get(measure)):
                found += map(Mean, self.groups.get(measure) or [measure])
            elif isinstance(measure, Statistic) and measure.measure in self.observables:
                self._check(measure)
                found.append(measure)
            else:
                error = ValueError if isinstance(measure, str | Statistic) else TypeError
                raise error(f"measures[{index}] is {measure!r}; {self._choices(measure)}")
        return tuple(dict.fromkeys(found))

    def _check(self, measure: Statistic) -> None:
        observable = self.observables[measure.measure]
        if observable.kind not in measure._kinds:
            raise ValueError(
                f"{measure} cannot be measured, since this model's {observable.name} is {observable.kind.value}, and "
                f"{type(measure).__name__} takes {Kind.TIME.value}"
            )
        for parameter in measure._own_parameters:
            if parameter not in self.parameters:
                known = ", ".join(self.parameters) or "none"
                raise ValueError(f"Derivative has the unknown parameter {parameter!r}; choose from {known}")
            verdict = self.ipa_verdict(observable, parameter, per_customer=False)
            if verdict.code not in (Code.CONSISTENT, Code.NOT_ANALYSED):
                raise ValueError(f"{measure} is a derivative by IPA, which may be wrong here: {verdict.reason}")

    def _choices(self, measure: object) -> str:
        """Say what a user could have asked for."""
        first_of: dict[str, Observable] = {}
        for each in self.observables.values():
            if each.owner is not None:
                first_of.setdefault(each.quantity, each)
        if isinstance(measure, Statistic):
            names = [name for name, each in self.observables.items() if each.kind in measure._kinds]
            shown = ", ".join(names[:8]) + (" and so on" if len(names) > 8 else "")
            return f"{type(measure).__name__} takes {shown or 'nothing'} in this model"
        names = [name for name, each in self.observables.items() if each.owner is None and name not in first_of]
        names += first_of
        if any(each.kind is Kind.TIME for each in self.observables.values()):
            names.append("Moment(...), Tail(...), Quantile(...) and Derivative(...)")
        choices = f"choose from {', '.join(names)}"
        if example := first_of.get(str(measure).partition("[")[0]) or next(iter(first_of.values()), None):
            choices += f"; a station, class or state goes in brackets, as in {example.name}"
        if str(measure).startswith(("utilization", "busy[", "blocked", "starved")):
            choices += "; shares of server time are undefined for unlimited servers"
        return choices


def by_name(observables: Iterable[Observable]) -> dict[str, Observable]:
    return {each.name: each for each in observables}
