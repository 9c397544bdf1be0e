"""The effect of a count, and the tests of whether IPA can be trusted."""

import numpy as np
import pytest

import fastpa as fp
from fastpa._studies.papers.heidelberger import priorities, two_types
from tests.support.cases import allow_doubts, assert_covers, assert_near
from tests.support.models import FAULTS, exponential, one_class, station


def mmm(servers):
    return fp.Queue(exponential(1), exponential(1.5), servers=servers)


def line(buffer, servers=1):
    return fp.Line([exponential(1), exponential(1.2)], buffers=buffer, servers=[1, servers])


def desk(**options):
    return one_class({"a": station(1.2, **options)}, "a")


@pytest.mark.parametrize(
    ("before", "parameter", "change", "after"),
    [
        (mmm(2), "servers", 1, mmm(3)),
        (mmm(3), "servers", -1, mmm(2)),
        (line(2), "buffers[0]", 1, line(3)),
        (line(2), "servers[1]", 1, line(2, 2)),
        (desk(buffer=1), "a.buffer", -1, desk(buffer=0)),
        (desk(buffer=1), "a.servers", 1, desk(buffer=1, servers=2)),
        (two_types(1, 0.9), "c2.population", 1, two_types(2, 0.9)),
    ],
    ids=range(7),
)
def test_an_effect_is_the_difference_of_two_closed_forms(before, parameter, change, after):
    found, exact = (
        fp.effect(before, parameter, change, rng=1),
        [fp.exact.steady_state(each) for each in (before, after)],
    )
    assert found.new - found.old == change
    for measure in found.measures:
        assert_near(found[measure], exact[1][measure] - exact[0][measure])


def test_an_effects_interval_is_paired_and_covers():
    found = [fp.effect(mmm(3), "servers", customers=10**5, rng=seed, workers=1) for seed in range(300)]
    before, after = (fp.exact.steady_state(mmm(servers))["system_time"] for servers in (3, 4))
    assert_covers([each["system_time"] for each in found], after - before)
    assert found[0]["system_time"].standard_error < found[0].before["system_time"].standard_error


def test_one_server_too_few():
    with pytest.warns(fp.ReliabilityWarning, match="at servers = 1, the queue is overloaded"):
        assert "Warning" in repr(fp.effect(mmm(2), "servers", -1, rng=1))


def test_the_terms_of_mm1():
    terms = fp.regenerative_terms(
        fp.Queue(exponential(1), exponential(0.5)), "service.mean", customers=2 * 10**7, rng=1
    )
    expected = {"value": 1, "ipa": 4, "mean_y": 2, "mean_tau": 2, "p_theta": 2, "d_y": 2, "d_tau": 2, "condition": 0}
    for name, value in expected.items():
        assert_near(getattr(terms, name), value, scale=value or 4)  # the condition is 2 * 2 - 2 * 2
    assert terms.holds


def test_the_condition_holds_for_two_servers_and_fails_for_a_tail():
    model, tail = fp.Queue(fp.Exponential(rate=1), exponential(1), servers=2), fp.Tail("wait", 0.5)
    exact, terms = fp.exact.steady_state(model), fp.regenerative_terms(model, "arrival.rate", rng=1)
    assert terms.holds
    assert_near(terms.ipa, exact.gradient("system_time", "arrival.rate"))
    terms = fp.regenerative_terms(model, "service.mean", measure=tail, customers=4 * 10**6, rng=1)
    assert (terms.ipa.value, terms.holds) == (0, False)
    assert_near(terms.missed, exact.gradient(tail, "service.mean"))


def test_the_throughput_condition():
    model = two_types(2, 1.2)
    fails, exact = fp.throughput_condition(model, "q2.mean", rng=1), fp.exact.steady_state(model)
    assert fp.throughput_condition(model, "q1.mean", rng=1).holds
    assert fails.holds is False
    assert_near(fails.rates["c2"], exact.gradient("throughput[c2]", "q2.mean") / exact["throughput[c2]"])


def shortest_queue_throughputs(mean, most=30):
    """From the Markov chain of two exponential servers, of means `mean` and 0.8, with ties going to the first."""
    states = {(a, b): a * most + b for a in range(most) for b in range(most)}
    generator = np.zeros((len(states), len(states)))
    for (a, b), k in states.items():
        moves = {(a + 1, b) if a <= b else (a, b + 1): 1, (a - 1, b): 1 / mean, (a, b - 1): 1 / 0.8}
        for state in moves.keys() & states.keys():
            generator[k, states[state]] += moves[state]
            generator[k, k] -= moves[state]
    generator[:, 0] = 1
    shares = np.linalg.solve(generator.T, np.eye(len(states))[0]).reshape(most, most)
    return np.array([shares[1:].sum() / mean, shares[:, 1:].sum() / 0.8])


def test_one_class_that_joins_the_shortest_queue_fails_the_condition():
    found = fp.throughput_condition(FAULTS["depends on the queues"], "a.mean", rng=1)
    exact = np.log(shortest_queue_throughputs(2.001) / shortest_queue_throughputs(1.999)) / 0.002
    assert found.holds is False
    assert_near(found.rates["a"], exact[0])
    assert_near(found.differences["a", "b"], exact[0] - exact[1])


def test_one_class_that_is_lost_fails_the_condition():
    """M/M/1/2 has the throughput (1 + s) / (1 + s + s²), whose relative rate is -1/2 at s = 1. Arrivals do not move."""
    found = fp.throughput_condition(FAULTS["can be lost"], "a.mean", rng=1)
    assert found.holds is False
    assert_near(found.differences["c1", "c1.arrival"], -0.5)
    assert_near(found.rates["c1.arrival"], 0, scale=0.5)


@pytest.mark.parametrize("parameter", ["a.mean", "c1.arrival.mean"])
def test_routes_that_ignore_the_state_meet_the_condition(parameter):
    model = one_class({"a": station(0.3), "b": station(0.5), "unused": station(1)}, "a", a={"b": 0.4}, b={"a": 0.5})
    found = fp.throughput_condition(model, parameter, rng=1)
    assert (found.holds, list(found.differences)) == (True, [("c1", "a"), ("c1", "b"), ("a", "b")])
    with pytest.warns(fp.ReliabilityWarning):
        assert fp.throughput_condition(model, parameter, customers=100, rng=1).holds is None


def test_the_condition_does_not_apply_with_nothing_to_compare():
    alone = one_class({"a": station(0.5)}, "a")
    other = two_types(2, 1.2)
    beside_others = fp.Network(alone.stations | other.stations, other.classes | {"own": alone.classes["c1"]})
    for model in alone, beside_others:
        found = fp.throughput_condition(model, "a.mean", rng=1)
        assert found.holds is None
        assert "does not apply" in repr(found)


def test_terms_that_rest_on_too_few_changes_give_no_verdict():
    for model, customers in (mmm(3), 2000), (fp.Queue(fp.Deterministic(2), fp.Uniform(0.5, 1)), 10**5):
        with pytest.warns(fp.ReliabilityWarning, match="the step changed"):
            terms = fp.regenerative_terms(model, next(reversed(model.parameters)), customers=customers, rng=1)
        assert terms.holds is None
        assert "could not be judged" in repr(terms)


@allow_doubts
def test_ipa_does_not_pass_on_a_short_run_or_without_a_derivative():
    short = fp.check_ipa(mmm(2), customers=2000, rng=1)
    assert short.differs is None
    assert "Warning: the run is too short" in repr(short)
    tail = fp.Tail("wait", 1)
    partial = fp.check_ipa(mmm(3), measures=tail, rng=1)
    assert (partial.differs, partial["wait", "service.mean"].differs) == (None, False)
    assert "no IPA derivative" in partial.not_compared[tail, "service.mean"]
    assert "not compared" in repr(partial)


@pytest.mark.parametrize(
    ("model", "differs"),
    [(mmm(2), False), (line(2), False), (two_types(0, 1), False), (priorities(0.2), True)],
    ids=range(4),
)
def test_ipa_against_differences(model, differs):
    found = fp.check_ipa(model, rng=1)
    assert found.differs is differs
    assert ("DIFFERS" in repr(found)) is differs


def test_both_methods_get_the_measures_of_an_iterator():
    moment = fp.Moment("wait", 2)
    assert fp.check_ipa(mmm(3), measures=iter([moment]), rng=1)[moment, "service.mean"].differs is False


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda: fp.effect(mmm(1), "servers", -1), ValueError, "no model with servers = 0"),
        (lambda: fp.effect(mmm(2), "buffer"), ValueError, "this model has servers"),
        (lambda: fp.effect(line(None), "buffers[0]"), ValueError, "no finite count"),
        (lambda: fp.effect(mmm(2), "servers", 0.5), ValueError, "whole number"),
        (lambda: fp.regenerative_terms(mmm(1), "service.mean"), ValueError, "only below 1"),
        (lambda: fp.regenerative_terms(line(1), "service[0].mean"), TypeError, "must be a Queue"),
        (lambda: fp.throughput_condition(mmm(2), "service.mean"), TypeError, "must be a Network"),
    ],
)
def test_bad_input(call, error, text):
    with pytest.raises(error, match=text):
        call()
