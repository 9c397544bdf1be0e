"""Two tests of whether IPA is consistent for a model. Neither needs a closed form."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastpa._engines.network.structure import Structure
from fastpa._measures import Measure
from fastpa._methods.finite_difference import paired
from fastpa._models.base import Model
from fastpa._models.network import Network
from fastpa._simulation.simulate import simulate
from fastpa._stats import jackknife
from fastpa._stats.estimates import Estimate, Gradient
from fastpa._stats.table import aligned
from fastpa._util import validation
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
        Whether the bias is significant, or None if the finite difference is itself in doubt.
    """

    ipa: Gradient
    difference: Gradient
    bias: Estimate
    differs: bool | None


@dataclass(frozen=True, repr=False)
class IpaCheck:
    """What `check_ipa` found, by measure and parameter: `check["wait", "service.mean"]`. Printing it gives a table.

    Attributes
    ----------
    comparisons
        For each (measure, parameter), an object with the two gradients `ipa` and `difference`, their paired difference
        `bias`, and `differs`, which is None if the finite difference is itself in doubt.
    """

    comparisons: dict[tuple[Measure, str], Comparison]

    __iter__ = None  # or Python would try check[0], check[1], ...

    @property
    def differs(self) -> bool | None:
        """Whether any derivative has a significant bias. None if none has, but some could not be judged."""
        verdicts = [each.differs for each in self.comparisons.values()]
        if any(verdicts):
            return True
        return None if None in verdicts else False

    def __getitem__(self, key: tuple[Measure, str]) -> Comparison:
        return self.comparisons[key]

    def __getstate__(self) -> dict[str, Any]:
        """Each `Comparison` is pickled as a dict, since its class is private."""
        comparisons = {key: vars(each) for key, each in self.comparisons.items()}
        return {"format_version": _FORMAT_VERSION, "comparisons": comparisons}

    def __setstate__(self, state: dict[str, Any]) -> None:
        version, comparisons = state.get("format_version", 0), state["comparisons"]  # release 0.1 wrote no version
        if version > _FORMAT_VERSION:
            raise ValueError(f"this IpaCheck has format version {version}; upgrade fastpa to load it")
        if version:
            comparisons = {key: Comparison(**fields) for key, fields in comparisons.items()}
        object.__setattr__(self, "comparisons", comparisons)

    def __repr__(self) -> str:
        words = {True: "DIFFERS", False: "", None: "not judged"}
        rows = [
            (str(measure), name, _with_error(each.ipa), _with_error(each.difference), words[each.differs])
            for (measure, name), each in self.comparisons.items()
        ]
        title = {True: "differs from", False: "agrees with", None: "could not be fully compared with"}[self.differs]
        return "\n".join([f"IPA {title} finite differences", *aligned([("", "", "ipa", "difference", ""), *rows], 2)])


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
    run = functools.partial(
        simulate,
        model,
        parameters=parameters,
        measures=list(measures) if isinstance(measures, Iterator) else measures,  # both runs read them
        customers=customers,
        replications=replications,
        warmup=warmup,
        rng=validation.stream_key(rng),
        workers=workers,
    )
    by_ipa = run(method="ipa")._gradients
    by_difference = run(method="finite_difference")._gradients
    pairs = {
        (measure, name): (ipa, difference)
        for measure, gradients in by_ipa.items()
        for name, ipa in gradients.items()
        if isinstance(ipa, Gradient) and isinstance(difference := by_difference[measure][name], Gradient)
    }
    if not pairs:
        raise ValueError("there is no IPA derivative to check; the model needs a parameter, and a measure that has one")
    return IpaCheck({key: _compare(ipa, difference, len(pairs)) for key, (ipa, difference) in pairs.items()})


def _compare(ipa: Gradient, difference: Gradient, comparisons: int) -> Comparison:
    bias = jackknife.estimate(paired([ipa, difference], [1, -1]))
    sampling_error = critical_value(bias, comparisons) * max(bias.standard_error, difference.standard_error)
    tolerance = sampling_error + 1e-7 * abs(difference.value) + 1e-12  # the last two terms allow for rounding
    can_judge = difference.consistent and math.isfinite(tolerance)
    return Comparison(ipa, difference, bias, abs(bias.value) > tolerance if can_judge else None)


@dataclass(frozen=True, repr=False)
class ThroughputCondition:
    """What `throughput_condition` found: whether all throughputs change at one relative rate.

    Attributes
    ----------
    parameter
        The parameter that the derivatives are taken in.
    rates
        For each class, the derivative of its throughput divided by that throughput.
    differences
        The paired difference of the rates of each two classes that share a station, directly or through other classes.
    """

    parameter: str
    rates: dict[str, Estimate]
    differences: dict[tuple[str, str], Estimate]

    @property
    def holds(self) -> bool:
        """Whether no difference is significant. That is necessary for IPA to be consistent, and not sufficient."""
        return all(
            abs(each.value) <= critical_value(each, len(self.differences)) * each.standard_error + 1e-12
            for each in self.differences.values()
        )

    def __repr__(self) -> str:
        title = f"The throughput condition {'holds' if self.holds else 'fails'} in {self.parameter}; relative rates:"
        return "\n".join([title, *(f"  {name}: {_with_error(rate)}" for name, rate in self.rates.items())])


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

    This is Corollary 3.1 of the paper. The derivatives are the consistent ones of `method="auto"`.

    Parameters
    ----------
    model
        A `Network`, whose classes are compared.
    parameter
        The parameter to differentiate in.
    customers, replications, warmup, rng, workers
        As for `simulate`.

    Returns
    -------
    ThroughputCondition
        Each class's relative rate, and whether the condition holds.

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
    result = simulate(
        model,
        parameters=[parameter],
        customers=customers,
        replications=replications,
        warmup=warmup,
        rng=rng,
        workers=workers,
    )
    rates = {}
    for name in model._active:
        measure = f"throughput[{name}]"
        with np.errstate(all="ignore"):
            rate = jackknife.left_out(result.gradient(measure, parameter)) / jackknife.left_out(result[measure])
        rates[name] = jackknife.estimate(rate)
    components = Structure(model).components
    differences = {
        (first, second): jackknife.estimate(paired([rates[first], rates[second]], [1, -1]))
        for first, second in itertools.combinations(rates, 2)
        if first in components[second]
    }
    return ThroughputCondition(parameter, rates, differences)
