"""Heidelberger et al.: Tables 2 and 4, Corollary 3.1, the birth-and-death process of section 5, appendix A, and EPA."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import fastpa as fp
from fastpa._measures import Measure
from fastpa._studies.papers.rows import Row, exact_chord

TITLE = 'Heidelberger, Cao, Zazanis and Suri, "Convergence properties of infinitesimal perturbation analysis estimates"'
CUSTOMERS = 4 * 10**6
CHAIN = fp.BirthDeath([1.0, 0.8, 1.5, 0.7], [1.2, 0.9, 1.1, 2.0])
_COBHAM_ERRATUM = "one term of Cobham's formula has the wrong sign"


class TableEntry(NamedTuple):
    """A measure or its derivative as printed: the true value, and the estimate with its standard deviation."""

    measure: Measure
    parameter: str | None
    true: float
    estimate: float
    deviation: float
    biased: bool = False
    erratum: str | None = None


def _station(mean: float) -> fp.Station:
    return fp.Station(fp.Exponential(mean=mean))


def queue(rate: float, servers: int) -> fp.Queue:
    return fp.Queue(fp.Exponential(rate=rate), fp.Exponential(mean=1), servers=servers)


def feedback(rate: float) -> fp.Network:
    return fp.Network(
        {"q1": _station(0.5)}, {"c1": fp.Open(fp.Exponential(rate=rate), "q1", routing={"q1": {"q1": 0.5}})}
    )


def priorities(rate: float) -> fp.Network:
    classes = {
        f"c{k}": fp.Open(fp.Exponential(rate=rate), "q1", service={"q1": fp.Exponential(mean=1 / k)}, priority=k)
        for k in (1, 2)
    }
    return fp.Network({"q1": fp.Station()}, classes)


def two_types(second: int, third: float) -> fp.Network:
    """The closed network of Table 4. `second` is the population of c2, and `third` the mean service time at q3."""
    return fp.Network(
        {"q1": _station(1), "q2": _station(1.2), "q3": _station(third)},
        {
            "c1": fp.Closed(2, "q1", routing={"q1": "q2", "q2": "q1"}),
            "c2": fp.Closed(second, "q1", routing={"q1": "q3", "q3": "q1"}),
        },
    )


# The paper's response times R and throughputs λ.
R, R1, R2, L1, L2 = "system_time", "system_time[c1]", "system_time[c2]", "throughput[c1]", "throughput[c2]"
EXPERIMENTS: dict[str, tuple[fp.Queue | fp.Network, list[TableEntry]]] = {
    "I.1": (
        queue(0.1, 1),
        [
            TableEntry(R, None, 1.1111, 1.1112, 0.0016),
            TableEntry(R, "service.mean", 1.2346, 1.2349, 0.0022),
            TableEntry(fp.Moment(R, 2), "service.mean", 5.4870, 5.4959, 0.0216),
        ],
    ),
    "I.2": (
        feedback(0.1),
        [TableEntry(R1, None, 1.1111, 1.1113, 0.0016), TableEntry(R1, "q1.mean", 2.4691, 2.4678, 0.0045)],
    ),
    "I.3": (
        feedback(0.5),
        [TableEntry(R1, None, 2.0000, 1.9904, 0.0060), TableEntry(R1, "q1.mean", 8.0000, 7.9060, 0.0419)],
    ),
    "I.4": (
        queue(0.6, 2),
        [TableEntry(R, None, 1.0989, 1.0995, 0.0015), TableEntry(R, "service.mean", 1.3163, 1.3166, 0.0030)],
    ),
    "I.5": (
        queue(1.2, 2),
        [TableEntry(R, None, 1.5625, 1.5603, 0.0049), TableEntry(R, "service.mean", 3.3203, 3.3073, 0.0229)],
    ),
    "I.6": (
        priorities(0.1),
        [
            TableEntry(R1, None, 1.1389, 1.1399, 0.0023),
            TableEntry(R2, None, 0.6634, 0.6636, 0.0017),
            TableEntry(R1, "c1.q1.mean", 1.2377, 1.2543, 0.0033, biased=True),
            TableEntry(R2, "c1.q1.mean", 0.2241, 0.2699, 0.0023, biased=True, erratum=_COBHAM_ERRATUM),
        ],
    ),
    "I.7": (
        priorities(0.2),
        [
            TableEntry(R1, None, 1.3125, 1.3124, 0.0032),
            TableEntry(R2, None, 0.9464, 0.9477, 0.0036),
            TableEntry(R1, "c1.q1.mean", 1.5781, 1.6740, 0.0066, biased=True),
            TableEntry(R2, "c1.q1.mean", 0.4751, 0.7649, 0.0062, biased=True, erratum=_COBHAM_ERRATUM),
        ],
    ),
    "II.1": (
        two_types(0, 1.0),
        [
            TableEntry(L1, None, 0.6044, 0.6039, 0.0010),
            TableEntry(L1, "q1.mean", -0.2566, -0.2571, 0.0006),
            TableEntry(L1, "q2.mean", -0.2898, -0.2889, 0.0005),
        ],
    ),
    "II.2": (
        two_types(2, 1.2),
        [
            TableEntry(L1, None, 0.4577, 0.4566, 0.0010),
            TableEntry(L2, None, 0.4577, 0.4578, 0.0010),
            TableEntry(L1, "q1.mean", -0.3529, -0.3522, 0.0005),
            TableEntry(L2, "q1.mean", -0.3529, -0.3531, 0.0006),
            TableEntry(L1, "q2.mean", -0.1425, -0.0438, 0.0002, biased=True),
            TableEntry(L2, "q2.mean", 0.0552, -0.0439, 0.0002, biased=True),
        ],
    ),
    "II.3": (
        two_types(2, 0.9),
        [
            TableEntry(L1, None, 0.4399, 0.4393, 0.0010),
            TableEntry(L2, None, 0.5022, 0.5024, 0.0010),
            TableEntry(L1, "q1.mean", -0.3406, -0.3662, 0.0008, biased=True),
            TableEntry(L2, "q1.mean", -0.4463, -0.4189, 0.0006, biased=True),
            TableEntry(L1, "q2.mean", -0.1300, -0.0308, 0.0002, biased=True),
            TableEntry(L2, "q2.mean", 0.0683, -0.0352, 0.0002, biased=True),
        ],
    ),
}


def read(found: Any, measure: Measure, parameter: str | None) -> Any:
    """Look up a measure or its derivative in a closed form or a result, without the warning that it is biased."""
    if parameter is None:
        return found[measure]
    return found._gradients[measure][parameter] if isinstance(found, fp.Result) else found.gradient(measure, parameter)


def rows(rng: np.random.Generator) -> Iterator[Row]:
    yield from _tables(rng)
    yield from _corollary(rng)
    yield from _birth_and_death(rng)
    yield from _appendix(rng)
    yield from _extended(rng)


def _tables(rng: np.random.Generator) -> Iterator[Row]:
    for name, (model, entries) in EXPERIMENTS.items():
        place = f"Table {4 if name.startswith('II') else 2}, {name}"
        options: dict[str, Any] = {"customers": CUSTOMERS, "measures": [each.measure for each in entries], "rng": rng}
        options["parameters"] = {each.parameter for each in entries if each.parameter}
        steady_state = fp.exact.steady_state(model)
        ipa = fp.simulate(model, method="ipa", **options)
        consistent = fp.simulate(model, **options) if any(each.biased for each in entries) else ipa
        for measure, parameter, true, estimate, deviation, biased, erratum in entries:
            exact, found, by_ipa = (read(each, measure, parameter) for each in (steady_state, consistent, ipa))
            quantity = f"d {measure} / d {parameter}" if parameter else str(measure)
            yield Row(place, quantity, true, exact, found, rounding=5e-5, erratum=erratum)
            quantity = "  its estimate by IPA" if parameter else "  its estimate"
            yield Row(place, quantity, estimate, exact, by_ipa, rounding=5e-5, deviation=deviation, biased=biased)


def _corollary(rng: np.random.Generator) -> Iterator[Row]:
    """IPA can be consistent only if both classes' throughputs have the same relative derivative λ'/λ."""
    for name, parameter, holds in ("II.2", "q1.mean", True), ("II.2", "q2.mean", False), ("II.3", "q1.mean", False):
        network = EXPERIMENTS[name][0]
        assert isinstance(network, fp.Network)
        exact = fp.exact.steady_state(network)
        first, second = (exact.gradient(each, parameter) / exact[each] for each in (L1, L2))
        difference = fp.throughput_condition(network, parameter, rng=rng).differences["c1", "c2"]
        printed = 0 if holds else None
        yield Row(f"Corollary 3.1, {name}", f"gap in λ'/λ, {parameter}", printed, first - second, difference, cap=0.01)


def _birth_and_death(rng: np.random.Generator) -> Iterator[Row]:
    steady_state = fp.exact.steady_state(CHAIN)
    pi = [steady_state[f"probability[{k}]"] for k in range(5)]
    birth, death = CHAIN.births[2], CHAIN.deaths[1]
    results = [fp.simulate(CHAIN, method=method, rng=rng) for method in ("ipa", "auto")]
    exact, ipa, consistent = (read(each, "probability[0]", "births[2]") for each in (steady_state, *results))
    yield Row("Equation 5.5", "dπ0/dλ2 by IPA", pi[0] * pi[2] / (birth + death), exact, ipa, biased=True)
    yield Row("Equation 5.6", "dπ0/dλ2", -pi[0] * sum(pi[3:]) / birth, exact, consistent)


def _appendix(rng: np.random.Generator) -> Iterator[Row]:
    rate, theta = 1.0, 0.5
    model = fp.Queue(fp.Exponential(rate=rate), fp.Gamma(2, mean=theta))
    exact = fp.exact.steady_state(model)
    terms = fp.regenerative_terms(model, "service.mean", customers=CUSTOMERS, rng=rng)
    tau = exact["busy_period_customers"]
    d_tau = exact.gradient("busy_period_customers", "service.mean")
    # Only the few cycles that the step changes show these terms, so their caps are a tenth of their size.
    y = tau * exact["system_time"]
    yield Row("Appendix A", "p_θ", rate / (1 - rate * theta), d_tau / tau, terms.p_theta, cap=0.1 * d_tau / tau)
    yield Row("Appendix A", "d_θ(τ)", 1 / (1 - rate * theta), tau, terms.d_tau, cap=0.1 * tau)
    yield Row("Appendix A", "d_θ(Y)", None, y, terms.d_y, cap=0.1 * y)
    yield Row("Equation 2.8", "the condition, M/G/1", 0, 0, terms.condition, cap=0.1 * y * tau)
    yield Row("Equation 2.3", "the ratio estimator", None, exact.gradient("system_time", "service.mean"), terms.ipa)


def _extended(rng: np.random.Generator) -> Iterator[Row]:
    """Section 6 reports that Ho and Li's finite differences are accurate on the network of Table 4, where IPA fails."""
    network, step = EXPERIMENTS["II.3"][0], 0.15
    result = fp.simulate(network, method="epa", parameters=["q2.mean"], step=step, customers=CUSTOMERS, rng=rng)
    for measure in L1, L2:
        exact, found = exact_chord(network, measure, "q2.mean", step), result.gradient(measure, "q2.mean")
        yield Row("Section 6, II.3", f"Δ {measure} / Δ q2.mean by EPA", None, exact, found)
