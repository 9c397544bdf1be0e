"""Heidelberger et al.'s experiments, and the verdict on each gradient."""

import json
import math
import warnings

import numpy as np
import pytest

import fastpa as fp
from tests.cases import assert_near
from tests.models import assert_exact, exponential


def station(mean, **options):
    return fp.Station(exponential(mean), **options)


def feedback(rate):
    return fp.Network(
        {"q1": station(0.5)}, {"c1": fp.Open(fp.Exponential(rate=rate), "q1", routing={"q1": {"q1": 0.5}})}
    )


def priorities(rate):
    kinds = {
        f"c{k}": fp.Open(fp.Exponential(rate=rate), "q1", service={"q1": exponential(1 / k)}, priority=k)
        for k in (1, 2)
    }
    return fp.Network({"q1": fp.Station()}, kinds)


def two_types(second, third):
    return fp.Network(
        {"q1": station(1), "q2": station(1.2), "q3": station(third)},
        {
            "c1": fp.Closed(2, "q1", routing={"q1": "q2", "q2": "q1"}),
            "c2": fp.Closed(second, "q1", routing={"q1": "q3", "q3": "q1"}),
        },
    )


R1, R2, L1, L2 = "system_time[c1]", "system_time[c2]", "throughput[c1]", "throughput[c2]"
# Each row: measure, parameter, true value (two corrected), the paper's estimate and its deviation, and the verdict.
TABLES = {
    "I.2": (feedback(0.1), [(R1, None, 1.1111, 1.1113, 0.0016, None), (R1, "q1.mean", 2.4691, 2.4678, 0.0045, True)]),
    "I.3": (feedback(0.5), [(R1, None, 2.0000, 1.9904, 0.0060, None), (R1, "q1.mean", 8.0000, 7.9060, 0.0419, True)]),
    "I.6": (
        priorities(0.1),
        [
            (R1, None, 1.1389, 1.1399, 0.0023, None),
            (R2, None, 0.6634, 0.6636, 0.0017, None),
            (R1, "c1.q1.mean", 1.2377, 1.2543, 0.0033, False),
            (R2, "c1.q1.mean", 0.2988, 0.2699, 0.0023, False),
        ],
    ),
    "I.7": (
        priorities(0.2),
        [
            (R1, None, 1.3125, 1.3124, 0.0032, None),
            (R2, None, 0.9464, 0.9477, 0.0036, None),
            (R1, "c1.q1.mean", 1.5781, 1.6740, 0.0066, False),
            (R2, "c1.q1.mean", 0.9534, 0.7649, 0.0062, False),
        ],
    ),
    "II.1": (
        two_types(0, 1.0),
        [
            (L1, None, 0.6044, 0.6039, 0.0010, None),
            (L1, "q1.mean", -0.2566, -0.2571, 0.0006, True),
            (L1, "q2.mean", -0.2898, -0.2889, 0.0005, True),
        ],
    ),
    "II.2": (
        two_types(2, 1.2),
        [
            (L1, None, 0.4577, 0.4566, 0.0010, None),
            (L2, None, 0.4577, 0.4578, 0.0010, None),
            (L1, "q1.mean", -0.3529, -0.3522, 0.0005, None),
            (L2, "q1.mean", -0.3529, -0.3531, 0.0006, None),
            (L1, "q2.mean", -0.1425, -0.0438, 0.0002, False),
            (L2, "q2.mean", 0.0552, -0.0439, 0.0002, False),
        ],
    ),
    "II.3": (
        two_types(2, 0.9),
        [
            (L1, None, 0.4399, 0.4393, 0.0010, None),
            (L2, None, 0.5022, 0.5024, 0.0010, None),
            (L1, "q1.mean", -0.3406, -0.3662, 0.0008, False),
            (L2, "q1.mean", -0.4463, -0.4189, 0.0006, False),
            (L1, "q2.mean", -0.1300, -0.0308, 0.0002, False),
            (L2, "q2.mean", 0.0683, -0.0352, 0.0002, False),
        ],
    ),
}


@pytest.mark.parametrize(("model", "rows"), TABLES.values(), ids=TABLES)
def test_heidelberger_tables_2_and_4(model, rows):
    """Rows I.1, I.4 and I.5 are plain queues, in test_papers."""
    result, exact = fp.simulate(model, customers=4 * 10**6, method="ipa", rng=1), fp.exact.steady_state(model)
    for measure, parameter, true, printed, deviation, consistent in rows:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = result[measure] if parameter is None else result.gradient(measure, parameter)
        assert round(exact[measure] if parameter is None else exact.gradient(measure, parameter), 4) == true
        assert abs(found.value - printed) < 4 * math.hypot(deviation, found.standard_error)
        assert getattr(found, "consistent", None) is consistent
        assert len(caught) == (consistent is False)
        assert (abs(found.value - true) > 4 * found.standard_error + 5e-5) == (consistent is False)


def test_ten_rows_are_biased():
    assert sum(row[-1] is False for _, rows in TABLES.values() for row in rows) == 10


def test_doubts_show_in_the_table_and_the_json():
    result = fp.simulate(two_types(2, 1.2), rng=1)
    assert "INCONSISTENT [2]" in str(result)
    assert "unproven [1]" in str(result)
    entry = json.loads(json.dumps(result.to_dict()))["measures"][L2]["gradient"]["q2.mean"]
    assert entry["consistent"] is False
    assert "different classes" in entry["reason"]


def one_class(stations, start, **routing):
    return fp.Network(stations, {"c1": fp.Open(exponential(1), start, routing=routing)})


FAULTS = {
    "can be lost": one_class({"a": station(1, buffer=1)}, "a"),
    "depends on the queues": one_class({"a": station(2), "b": station(0.8)}, fp.Shortest("a", "b")),
    "differ in speed": one_class({"a": station(1, speeds=[0.2, 1.5])}, "a"),
    "race for its last place": fp.Network(
        {"a": station(1), "b": station(0.1), "c": station(3), "d": station(0.7, buffer=0)},
        {"c1": fp.Closed(5, "b", routing={"b": {"a": 0.7, "c": 0.3}, "a": "d", "c": "d", "d": "b"})},
    ),
}


@pytest.mark.parametrize(("reason", "model"), FAULTS.items(), ids=FAULTS)
def test_what_is_called_inconsistent_is(reason, model):
    with pytest.warns(fp.ReliabilityWarning, match=reason):
        ipa = fp.simulate(model, customers=2 * 10**6, rng=1).gradient(R1, "a.mean")
    difference = fp.finite_difference(model, "a.mean", 0.03, customers=4 * 10**6, rng=2)[R1]
    assert ipa.consistent is False
    assert abs(ipa.value - difference.value) > 4 * math.hypot(ipa.standard_error, difference.standard_error)


def test_what_is_called_consistent_is_without_a_closed_form():
    model = one_class(
        {
            "a": fp.Station(fp.Uniform(0.1, 0.5)),
            "b": fp.Station(fp.Gamma(2, mean=1.2), servers=2, buffer=0),
            "c": station(0.4, buffer=1),
        },
        "a",
        a={"b": 0.6, "a": 0.1},
        b={"c": 0.5, "a": 0.2},
    )
    result = fp.simulate(model, measures=["blocked[a]"], rng=1)
    for parameter in "a.high", "b.shape", "c.mean":
        differences = fp.finite_difference(model, parameter, 0.01, measures=["blocked[a]"], rng=2)
        for measure in R1, "blocked[a]":
            ipa, difference = result.gradient(measure, parameter), differences[measure]
            assert ipa.consistent
            assert abs(ipa.value - difference.value) < 4 * math.hypot(ipa.standard_error, difference.standard_error)


def test_separate_parts_have_separate_verdicts():
    shared = priorities(0.2)
    alone = fp.Closed(2, "a", routing={"a": "b", "b": "a"})
    result = fp.simulate(
        fp.Network({**shared.stations, "a": station(1), "b": station(1.2)}, {**shared.classes, "z": alone}), rng=1
    )
    assert_near(result.gradient("throughput[z]", "a.mean"), -0.25661)
    for measure, parameter in ("throughput[z]", "c1.q1.mean"), (R1, "a.mean"), (L1, "c2.q1.mean"):
        assert result.gradient(measure, parameter).consistent
        assert abs(result.gradient(measure, parameter).value) < 1e-5
    with pytest.warns(fp.ReliabilityWarning):
        assert result.gradient(R1, "c2.arrival.rate").consistent is False


CHAIN = fp.BirthDeath([1.0, 0.8, 1.5, 0.7], [1.2, 0.9, 1.1, 2.0])


def test_ipa_on_holding_times_has_the_wrong_sign():
    result, exact = fp.simulate(CHAIN, method="ipa", rng=1), fp.exact.steady_state(CHAIN)
    shares = np.array([exact[f"probability[{k}]"] for k in range(5)])
    assert_exact(result, exact, gradients=False)
    with pytest.warns(fp.ReliabilityWarning, match="sign wrong"):
        found = result.gradient("probability[0]", "births[2]")
    assert_near(found, shares[0] * shares[2] / (1.5 + 0.9))  # equation 5.5
    assert exact.gradient("probability[0]", "births[2]") == pytest.approx(
        -shares[0] * shares[3:].sum() / 1.5
    )  # and 5.6


@pytest.mark.parametrize(
    "model", [fp.BirthDeath([4, 3, 2, 1], [2] * 4), fp.BirthDeath([2], [3]), fp.BirthDeath([3] * 6, range(1, 7))]
)
def test_load_dependent_servers_are_consistent(model):
    result = fp.simulate(model, rng=1)
    assert result.gradient("mean_state", "births[0]").method == "load_dependent"
    assert_exact(result, fp.exact.steady_state(model))


def test_rates_that_amplify_perturbations_are_doubted():
    slowing = fp.BirthDeath([1] * 8, [2, 2, 2, 2, 0.5, 0.5, 0.5, 0.5])
    with pytest.warns(fp.ReliabilityWarning, match="multiplies its perturbations"):
        assert fp.simulate(slowing, rng=1).gradient("mean_state", "births[3]").consistent is None
    difference = fp.finite_difference(slowing, "births[3]", 0.05, rng=1)
    assert_near(difference["mean_state"], fp.exact.steady_state(slowing).gradient("mean_state", "births[3]"))


def test_a_long_chain_and_bad_ones():
    long = fp.BirthDeath([9000] * 20_000, range(1, 20_001))
    assert fp.exact.steady_state(long)["mean_state"] == pytest.approx(9000)
    with pytest.raises(ValueError, match="too much for 20001 states"):
        fp.simulate(long)
    with pytest.raises(ValueError, match="the same length"):
        fp.BirthDeath([1, 2], [1])
    with pytest.raises(ValueError, match=r"deaths\[1\] must be above 0"):
        fp.BirthDeath([1, 2], [1, 0])
