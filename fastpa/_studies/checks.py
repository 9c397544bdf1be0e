"""Two tests of whether IPA is consistent for a model. Neither needs a closed form."""

import collections
import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastpa._engines.network.structure import Structure
from fastpa._measures import Measure
from fastpa._methods.finite_difference import paired
from fastpa._models.base import Model
from fastpa._models.network import Network
from fastpa._simulation.result import with_warnings
from fastpa._simulation.simulate import simulate
from fastpa._stats import jackknife
from fastpa._stats.estimates import Estimate, Gradient
from fastpa._stats.table import aligned
from fastpa._util import validation
from fastpa._util.repeatable import Repeatable
from fastpa._util.types import Seed, WorkersLike

_FORMAT_VERSION = 1  # of an IpaCheck's pickle
_SIGNIFICANCE_LEVEL = 0.001  # for all of a check's comparisons together


def critical_value(estimate: Estimate, comparisons: int) -> float:
    """Return the two-sided critical value of Student's t, with Bonferroni's correction for so many comparisons."""
    from scipy.special import stdtrit

    return -float(stdtrit(estimate.degrees_of_freedom, _SIGNIFICANCE_LEVEL / 2 / max(comparisons, 1)))


def _with_error(estimate: Estimate) -> str:
    return f"{estimate.value:.5g} ± {estimate.standard_error:.2g}"


@dataclass(frozen=True)
class Comparison:
    """One derivative by both methods. Pickles of release 0.1 name this class in this module.

    Attributes
    ----------
    ipa, difference
        The estimates of IPA and of the finite difference.
    bias
        `ipa` less `difference`, with a paired standard error.
    differs
        Whether the bias is significant, or None if the finite difference is itself in doubt. It is also None in place
        of False if a run gave a warning.
    """

    ipa: Gradient
    difference: Gradient
    bias: Estimate
    differs: bool | None


@dataclass(frozen=True, repr=False)
class IpaCheck(Repeatable):
    """What `check_ipa` found, by measure and parameter: `check["wait", "service.mean"]`. Printing it gives a table.

    Attributes
    ----------
    comparisons
        For each (measure, parameter), an object with the two gradients `ipa` and `difference`, their paired difference
        `bias`, and `differs`, which is None if the finite difference is itself in doubt, and in place of False if a
        run gave a warning.
    not_compared
        For each (measure, parameter) that one of the methods has no derivative for, the reason.
    warnings
        The warnings of the two runs, other than their verdicts on single derivatives.
    seed, version
        As in `Result`.
    """

    comparisons: dict[tuple[Measure, str], Comparison]
    not_compared: dict[tuple[Measure, str], str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    __iter__ = None  # or Python would try check[0], check[1], ...

    @property
    def differs(self) -> bool | None:
        """Whether any derivative has a significant bias. None if none has, but some could not be judged."""
        verdicts = [each.differs for each in self.comparisons.values()]
        if any(verdicts):
            return True
        return None if None in verdicts or self.not_compared else False

    def __getitem__(self, key: tuple[Measure, str]) -> Comparison:
        return self.comparisons[key]

    def __getstate__(self) -> dict[str, Any]:
        """Each `Comparison` is pickled as a dict, since its class is private."""
        comparisons = {key: vars(each) for key, each in self.comparisons.items()}
        return vars(self) | {"format_version": _FORMAT_VERSION, "comparisons": comparisons}

    def __setstate__(self, state: dict[str, Any]) -> None:
        version, comparisons = state.get("format_version", 0), state["comparisons"]  # release 0.1 wrote no version
        if version > _FORMAT_VERSION:
            raise ValueError(f"this IpaCheck has format version {version}; upgrade fastpa to load it")
        if version:
            comparisons = {key: Comparison(**fields) for key, fields in comparisons.items()}
        vars(self).update({"not_compared": {}} | state | {"comparisons": comparisons})
        vars(self).pop("format_version", None)

    def __repr__(self) -> str:
        words = {True: "DIFFERS", False: "", None: "not judged"}
        rows = [
            (str(measure), name, _with_error(each.ipa), _with_error(each.difference), words[each.differs])
            for (measure, name), each in self.comparisons.items()
        ]
        rows += [(str(measure), name, "", "", "not compared") for measure, name in self.not_compared]
        title = {True: "differs from", False: "agrees with", None: "could not be fully compared with"}[self.differs]
        table = aligned([("", "", "ipa", "difference", ""), *rows], 2)
        return with_warnings([f"IPA {title} finite differences{self._seed_note}", *table], self.warnings)


def check_ipa(
    model: Model,
    *,
    parameters: Iterable[str] | None = None,
    measures: Iterable[Measure] | Measure = (),
    customers: int = 10**6,
    replications: int = 1,
    warmup: int | None = None,
    rng: Seed = None,
    workers: WorkersLike = None,
) -> IpaCheck:
    """Test IPA against finite differences on common random numbers.

    They differ if the gap is significant against both its own standard error and that of the finite difference, which
    also covers the bias of the finite step. Agreement shows only that any bias is too small for this run to detect.

    Parameters
    ----------
    model
        Any model that `simulate` takes.
    parameters, measures, customers, replications, warmup, rng, workers
        As for `simulate`.

    Returns
    -------
    IpaCheck
        A comparison for each derivative that both methods estimate.

    Examples
    --------
    IPA is consistent for the M/M/1 queue, in which this derivative is 4.

    >>> import fastpa as fp
    >>> check = fp.check_ipa(fp.Queue(fp.Exponential(rate=1), fp.Exponential(mean=0.5)), customers=10**7, rng=1)
    >>> comparison = check["system_time", "service.mean"]
    >>> check.differs, round(comparison.ipa.value, 1), round(comparison.difference.value, 1)
    (False, 4.0, 4.0)
    """
    seed = validation.seed(rng)
    run = functools.partial(
        simulate,
        model,
        parameters=parameters,
        measures=list(measures) if isinstance(measures, Iterator) else measures,  # both runs read them
        customers=customers,
        replications=replications,
        warmup=warmup,
        rng=validation.stream_key(seed),
        workers=workers,
    )
    by_ipa, by_difference = run(method="ipa"), run(method="finite_difference")
    pairs, not_compared = {}, {}
    for measure, gradients in by_ipa._gradients.items():
        for name, ipa in gradients.items():
            difference = by_difference._gradients[measure][name]
            if isinstance(ipa, str):
                not_compared[measure, name] = ipa
            elif isinstance(difference, str):
                not_compared[measure, name] = difference
            else:
                pairs[measure, name] = ipa, difference
    if not pairs:
        raise ValueError("there is no IPA derivative to check; the model needs a parameter, and a measure that has one")
    warnings = tuple(dict.fromkeys(by_ipa._value_warnings + by_difference._value_warnings))
    comparisons = {key: _compare(*pair, len(pairs), warned=bool(warnings)) for key, pair in pairs.items()}
    return IpaCheck(comparisons, not_compared, warnings)._with_seed(seed, printed=rng is None)


def _compare(ipa: Gradient, difference: Gradient, comparisons: int, *, warned: bool) -> Comparison:
    bias = jackknife.estimate(paired([ipa, difference], [1, -1]))
    sampling_error = critical_value(bias, comparisons) * max(bias.standard_error, difference.standard_error)
    tolerance = sampling_error + 1e-7 * abs(difference.value) + 1e-12  # the last two terms allow for rounding
    differs = abs(bias.value) > tolerance
    can_judge = difference.consistent and math.isfinite(tolerance + bias.value) and (differs or not warned)
    return Comparison(ipa, difference, bias, differs if can_judge else None)


@dataclass(frozen=True, repr=False)
class ThroughputCondition(Repeatable):
    """What `throughput_condition` found: whether all throughputs change at one relative rate.

    Attributes
    ----------
    parameter
        The parameter that the derivatives are taken in.
    rates
        For each class and each station on its routes, the derivative of its throughput divided by that throughput.
        A class whose customers can be lost also has "CLASS.arrival", for the stream that it offers.
    differences
        The paired difference of each two rates that customers link, directly or through other classes.
    warnings
        The text of each `ReliabilityWarning` that the call gave.
    seed, version
        As in `Result`.
    """

    parameter: str
    rates: dict[str, Estimate]
    differences: dict[tuple[str, str], Estimate]
    warnings: tuple[str, ...] = ()
    _unproven: frozenset[str] = frozenset()  # the rates whose estimator is not known to be consistent
    _out_of_reach: frozenset[str] = frozenset()  # those that no customer links to the parameter

    @property
    def _tested(self) -> list[tuple[str, str]]:
        return [pair for pair in self.differences if self._out_of_reach.isdisjoint(pair)]

    @property
    def holds(self) -> bool | None:
        """Whether no difference is significant. That is necessary for IPA to be consistent, and not sufficient.

        It is None if the parameter reaches no two throughputs to compare. It is also None in place of True if the run
        warned or a derivative is unproven.
        """
        tested = self._tested
        verdicts = [self._agrees(pair, len(tested)) for pair in tested]
        if False in verdicts:
            return False
        return True if verdicts and all(verdicts) and not self.warnings else None

    def _agrees(self, pair: tuple[str, str], comparisons: int) -> bool | None:
        gap = self.differences[pair]
        rounding = 1e-7 * max(abs(self.rates[name].value) for name in pair) + 1e-12
        tolerance = critical_value(gap, comparisons) * gap.standard_error + rounding
        can_judge = self._unproven.isdisjoint(pair) and math.isfinite(tolerance + gap.value)
        return abs(gap.value) <= tolerance if can_judge else None

    def __repr__(self) -> str:
        verdict = {True: "holds", False: "fails", None: "could not be judged"}[self.holds]
        title = f"The throughput condition {verdict} in {self.parameter}"
        if not self._tested:
            title = f"The throughput condition does not apply: {self.parameter} reaches no two throughputs to compare"
        rows = (
            f"  {name}: {_with_error(rate)}{' (unproven)' if name in self._unproven else ''}"
            for name, rate in self.rates.items()
        )
        return with_warnings([f"{title}{self._seed_note}; relative rates:", *rows], self.warnings)


def throughput_condition(
    model: Network,
    parameter: str,
    *,
    customers: int = 10**6,
    replications: int = 1,
    warmup: int | None = None,
    rng: Seed = None,
    workers: WorkersLike = None,
) -> ThroughputCondition:
    """Test a necessary condition for IPA in a network: that all throughputs change at one relative rate.

    This is Corollary 3.1 of the paper, for the throughputs of classes and of stations. Those of stations show whether
    the share of customers who take a route moves with the parameter (Corollary 3.5). Where customers can be lost, their
    arrivals are compared too. The derivatives are those of `method="auto"`.

    Parameters
    ----------
    model
        A `Network`, whose throughputs are compared.
    parameter
        The parameter to differentiate in.
    customers, replications, warmup, rng, workers
        As for `simulate`.

    Returns
    -------
    ThroughputCondition
        Each relative rate, and whether the condition holds. That is None if there is nothing to compare.

    References
    ----------
    Heidelberger, Cao, Zazanis and Suri, "Convergence properties of infinitesimal perturbation analysis estimates".

    Examples
    --------
    Two closed classes share a CPU. A slower disk lowers the throughput of the class that uses it and raises that of the
    other, so IPA is not consistent here.

    >>> import fastpa as fp
    >>> stations = {name: fp.Station(fp.Exponential(mean=1)) for name in ("cpu", "disk", "tape")}
    >>> classes = {
    ...     "a": fp.Closed(1, "cpu", routing={"cpu": "disk", "disk": "cpu"}),
    ...     "b": fp.Closed(1, "cpu", routing={"cpu": "tape", "tape": "cpu"}),
    ... }
    >>> condition = fp.throughput_condition(fp.Network(stations, classes), "disk.mean", rng=1)
    >>> condition.holds, round(condition.rates["a"].value, 1), round(condition.rates["b"].value, 1)
    (False, -0.4, 0.1)
    """
    if not isinstance(model, Network):
        raise TypeError(f"model must be a Network, whose classes have throughputs to compare, got {model!r}")
    structure, seed = Structure(model), validation.seed(rng)
    stations = [name for name in model.stations if any(name in routes for routes in structure.routes.values())]
    result = simulate(
        model,
        parameters=[parameter],
        measures=[f"throughput[{name}]" for name in stations],
        customers=customers,
        replications=replications,
        warmup=warmup,
        rng=seed,
        workers=workers,
    )
    columns, components, unproven = {}, {}, set()
    with np.errstate(all="ignore"):
        for name in [*model._active, *stations]:
            components[name] = structure.components[name]
            slope = result.gradient(f"throughput[{name}]", parameter)
            columns[name] = jackknife.left_out(slope) / jackknife.left_out(result[f"throughput[{name}]"])
            if not slope.consistent:
                unproven.add(name)
            if name in structure.losing_classes:  # it offers its throughput / (1 - loss)
                offered, loss = f"{name}.arrival", jackknife.left_out(result[f"loss[{name}]"])
                components[offered], loss_slope = components[name], result.gradient(f"loss[{name}]", parameter)
                columns[offered] = columns[name] + jackknife.left_out(loss_slope) / (1 - loss)
                if not (slope.consistent and loss_slope.consistent):
                    unproven.add(offered)
    rates = {name: jackknife.estimate(column) for name, column in columns.items()}
    # A class that is alone at its one station, and loses nobody, has two names for one throughput.
    sizes = collections.Counter(components.values())
    differences = {
        (first, second): jackknife.estimate(paired([rates[first], rates[second]], [1, -1]))
        for first, second in itertools.combinations(rates, 2)
        if components[first] == components[second] and sizes[components[first]] > 2
    }
    owner = parameter.partition(".")[0]
    out_of_reach = frozenset(name for name in rates if owner not in components[name])
    found = ThroughputCondition(parameter, rates, differences, result.warnings, frozenset(unproven), out_of_reach)
    return found._with_seed(seed, printed=rng is None)
