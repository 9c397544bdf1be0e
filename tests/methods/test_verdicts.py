"""Heidelberger et al.'s experiments, and the verdict on each gradient."""

import json
import math
import warnings

import numpy as np
import pytest

import fastpa as fp
from fastpa._studies.papers.heidelberger import CHAIN, EXPERIMENTS, L1, L2, R1, priorities, read, two_types
from tests.support.cases import assert_near
from tests.support.models import FAULTS, assert_exact, one_class, station

CORRECTED = {"I.6": 0.2988, "I.7": 0.9534}
VERDICTS = {"II.2": None}  # of the rows that are not biased, where that is not True


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_heidelberger_tables_2_and_4(name):
    model, rows = EXPERIMENTS[name]
    result = fp.simulate(model, customers=4 * 10**6, measures=[row.measure for row in rows], method="ipa", rng=1)
    exact = fp.exact.steady_state(model)
    for measure, parameter, true, printed, deviation, biased, erratum in rows:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = result[measure] if parameter is None else result.gradient(measure, parameter)
        true = CORRECTED[name] if erratum else true
        assert round(read(exact, measure, parameter), 4) == true
        assert abs(found.value - printed) < 4 * math.hypot(deviation, found.standard_error)
        assert parameter is None or found.consistent is (False if biased else VERDICTS.get(name, True))
        assert len(caught) == biased
        assert (abs(found.value - true) > 4 * found.standard_error + 5e-5) == biased


@pytest.mark.parametrize("name", ["I.6", "I.7", "II.2", "II.3"])
def test_auto_is_right_where_ipa_is_biased(name):
    model, rows = EXPERIMENTS[name]
    biased = [row for row in rows if row.biased]
    result = fp.simulate(model, customers=2 * 10**6, parameters={row.parameter for row in biased}, rng=1)
    for row in biased:
        found = result.gradient(row.measure, row.parameter)
        assert (found.method, found.consistent) == ("likelihood_ratio", True)
        assert abs(found.value - (CORRECTED[name] if row.erratum else row.true)) < 4 * found.standard_error + 5e-5
        assert found.standard_error <= 0.015


def test_ten_rows_are_biased():
    assert sum(row.biased for _, rows in EXPERIMENTS.values() for row in rows) == 10


def test_doubts_show_in_the_table_and_the_json():
    result = fp.simulate(two_types(2, 1.2), method="ipa", rng=1)
    assert "INCONSISTENT [2]" in str(result)
    assert "unproven [1]" in str(result)
    entry = json.loads(json.dumps(result.to_dict()))["measures"][L2]["gradient"]["q2.mean"]
    assert entry["consistent"] is False
    assert "different classes" in entry["reason"]


@pytest.mark.parametrize(("reason", "model"), FAULTS.items(), ids=FAULTS)
def test_what_is_called_inconsistent_is(reason, model):
    with pytest.warns(fp.ReliabilityWarning, match=reason):
        ipa = fp.simulate(model, customers=2 * 10**6, method="ipa", rng=1).gradient(R1, "a.mean")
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
        fp.Network({**shared.stations, "a": station(1), "b": station(1.2)}, {**shared.classes, "z": alone}),
        method="ipa",
        rng=1,
    )
    assert_near(result.gradient("throughput[z]", "a.mean"), -0.25661)
    for measure, parameter in ("throughput[z]", "c1.q1.mean"), (R1, "a.mean"), (L1, "c2.q1.mean"):
        assert result.gradient(measure, parameter).consistent
        assert abs(result.gradient(measure, parameter).value) < 1e-5
    with pytest.warns(fp.ReliabilityWarning):
        assert result.gradient(R1, "c2.arrival.rate").consistent is False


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
    assert_exact(fp.simulate(CHAIN, rng=1), exact)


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
        assert (
            fp.simulate(slowing, method="load_dependent", rng=1).gradient("mean_state", "births[3]").consistent is None
        )
    difference = fp.finite_difference(slowing, "births[3]", 0.05, customers=4 * 10**6, rng=1)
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
