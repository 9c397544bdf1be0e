"""Is IPA right for this model? Two tests that need no closed form."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastpa._engines.network.structure import Structure
from fastpa._measures import Measure
from fastpa._models.base import Model
from fastpa._models.network import Network
from fastpa._simulation.simulate import simulate
from fastpa._stats import jackknife
from fastpa._stats.estimates import Estimate, Gradient
from fastpa._stats.table import aligned
from fastpa._util import validation

_FALSE_ALARMS = 0.001  # for all of a check's comparisons together


def limit(estimate: Estimate, comparisons: int) -> float:
    """The standard errors beyond which one of so many differences is not put down to chance."""
    from scipy.special import stdtrit

    return -float(stdtrit(estimate.degrees_of_freedom, _FALSE_ALARMS / 2 / max(comparisons, 1)))


def _cell(estimate: Estimate) -> str:
    return f"{estimate.value:.5g} ± {estimate.standard_error:.2g}"


@dataclass(frozen=True)
class Comparison:
    """`bias` is IPA less the difference, with a paired interval. `differs` is None if the difference is in doubt."""

    ipa: Gradient
    difference: Gradient
    bias: Estimate
    differs: bool | None


@dataclass(frozen=True, repr=False)
class IpaCheck:
    """A `Comparison` for each measure and parameter: `check["wait", "service.mean"]`."""

    comparisons: dict[tuple[Measure, str], Comparison]

    __iter__ = None

    @property
    def differs(self) -> bool | None:
        """Whether any derivative is clearly off. None if none is, but some could not be judged."""
        found = [each.differs for each in self.comparisons.values()]
        return True if any(found) else None if None in found else False

    def __getitem__(self, key: tuple[Measure, str]) -> Comparison:
        return self.comparisons[key]

    def __repr__(self) -> str:
        words = {True: "DIFFERS", False: "", None: "not judged"}
        rows = [
            (str(measure), name, _cell(each.ipa), _cell(each.difference), words[each.differs])
            for (measure, name), each in self.comparisons.items()
        ]
        title = {True: "differs from", False: "agrees with", None: "could not be fully compared with"}[self.differs]
        return "\n".join([f"IPA {title} finite differences", *aligned([("", "", "ipa", "difference", ""), *rows], 2)])


def check_ipa(
    model: Model,
    *,
    parameters: Iterable[str] | None = None,
    measures: Iterable[Measure] = (),
    customers: int = 10**6,
    replications: int = 1,
    warmup: int | None = None,
    rng: Any = None,
    workers: Any = None,
) -> IpaCheck:
    """Compare IPA with finite differences on the same random numbers, and say whether they differ.

    They do if the gap is beyond both its own sampling error and that of the difference, which also covers the
    chord's bias. Agreement shows only that a bias is too small for this run. The options are those of `simulate`.
    """
    options: dict[str, Any] = {"customers": customers, "replications": replications, "warmup": warmup}
    options |= {"measures": measures, "parameters": parameters, "workers": workers, "rng": validation.stream_key(rng)}
    ipa, chords = (simulate(model, method=method, **options)._gradients for method in ("ipa", "finite_difference"))
    pairs = {
        (measure, name): (found, chord)
        for measure, slopes in ipa.items()
        for name, found in slopes.items()
        if isinstance(found, Gradient) and isinstance(chord := chords[measure][name], Gradient)
    }
    if not pairs:
        raise ValueError("there is no IPA derivative to check; the model needs a parameter, and a measure that has one")
    comparisons = {}
    for key, (found, chord) in pairs.items():
        bias = jackknife.estimate(jackknife.left_out(found) - jackknife.left_out(chord))
        reach = limit(bias, len(pairs)) * max(bias.standard_error, chord.standard_error) + 1e-7 * abs(chord.value)
        judged = chord.consistent and math.isfinite(reach)
        comparisons[key] = Comparison(found, chord, bias, abs(bias.value) > reach + 1e-12 if judged else None)
    return IpaCheck(comparisons)


@dataclass(frozen=True, repr=False)
class ThroughputCondition:
    """Corollary 3.1 of Heidelberger et al.: IPA can be right only if all throughputs change at one relative rate.

    Attributes
    ----------
    rates
        For each class, the derivative of its throughput divided by that throughput.
    differences
        Between the rates of each two classes that share a station, however indirectly, with paired intervals.
    """

    parameter: str
    rates: dict[str, Estimate]
    differences: dict[tuple[str, str], Estimate]

    @property
    def holds(self) -> bool:
        """Whether no difference is beyond sampling error. That is necessary for IPA, and not sufficient."""
        some = self.differences.values()
        return all(abs(each.value) <= limit(each, len(some)) * each.standard_error + 1e-12 for each in some)

    def __repr__(self) -> str:
        title = f"The throughput condition {'holds' if self.holds else 'fails'} in {self.parameter}; relative rates:"
        return "\n".join([title, *(f"  {name}: {_cell(rate)}" for name, rate in self.rates.items())])


def throughput_condition(
    model: Network,
    parameter: str,
    *,
    customers: int = 10**6,
    replications: int = 1,
    warmup: int | None = None,
    rng: Any = None,
    workers: Any = None,
) -> ThroughputCondition:
    """Test the condition with consistent derivatives, those of `method="auto"`. The options are `simulate`'s."""
    if not isinstance(model, Network):
        raise TypeError(f"model must be a Network, whose classes have throughputs to compare, got {model!r}")
    options: dict[str, Any] = {"customers": customers, "replications": replications, "warmup": warmup}
    result, rates = simulate(model, parameters=[parameter], rng=rng, workers=workers, **options), {}
    for name in model._active:
        measure = f"throughput[{name}]"
        with np.errstate(all="ignore"):
            rates[name] = jackknife.left_out(result.gradient(measure, parameter)) / jackknife.left_out(result[measure])
    parts = Structure(model).components
    pairs = (pair for pair in itertools.combinations(rates, 2) if pair[0] in parts[pair[1]])
    return ThroughputCondition(
        parameter,
        {name: jackknife.estimate(rate) for name, rate in rates.items()},
        {(first, second): jackknife.estimate(rates[first] - rates[second]) for first, second in pairs},
    )
