"""`precision=`: a run that is as long as its intervals need."""

import json

import pytest

import fastpa as fp
from tests.support.cases import allow_doubts, assert_near
from tests.support.models import exponential, one_class, station

MM1 = fp.Queue(exponential(1), exponential(0.8))


def half_width(estimate):
    low, high = estimate.confidence_interval()
    return (high - low) / 2


def assert_reached(result, model, precision):
    assert (result.precision, result.warnings) == (precision, ())
    for measure in result.measures:
        value = abs(result[measure].value)
        assert half_width(result[measure]) <= precision * value
        for name in result.parameters:
            slope = result.gradient(measure, name)
            assert half_width(slope) <= precision * max(abs(slope.value), value / abs(model.parameters[name]))


@pytest.mark.parametrize(
    ("model", "options", "has_controls"),
    [
        (MM1, {"precision": 0.002, "measures": ["throughput"]}, True),  # whose derivative in the service is 0
        (MM1, {"precision": 0.05, "controls": False}, False),
        (MM1, {"precision": 0.02, "measures": [fp.Quantile("system_time", 0.9)]}, True),
        (MM1, {"precision": 0.01, "replications": 10}, True),
        (fp.Line([exponential(1), exponential(1.1)], buffers=2), {"precision": 0.005}, False),
        (one_class({"a": station(0.3), "b": station(0.2)}, "a", a="b"), {"precision": 0.02}, True),
        (fp.BirthDeath(births=[1.0, 1.0], deaths=[2.0, 2.0]), {"precision": 0.01}, False),
    ],
)
def test_every_half_width_is_within_the_precision(model, options, has_controls):
    result = fp.simulate(model, rng=1, **options)
    assert_reached(result, model, options["precision"])
    assert result.controls is has_controls


def test_the_result_is_that_of_a_run_of_its_length_on_any_workers():
    result = fp.simulate(MM1, precision=0.002, rng=2, workers=1)
    assert_near(result["system_time"], 4)
    assert fp.simulate(MM1, precision=0.002, rng=result.seed, workers=2) == result
    again = fp.simulate(MM1, customers=result.customers, warmup=result.warmup, controls=True, rng=result.seed)
    assert again.to_records() == result.to_records()


def test_a_run_is_not_much_longer_than_it_must_be():
    """The mean sojourn time of this queue has a variance of 1,976 / n."""
    needed = 1976 * (2.04 / (0.01 * 4)) ** 2
    lengths = [fp.simulate(MM1, precision=0.01, controls=False, gradients=False, rng=k).customers for k in range(9)]
    assert 0.8 * needed < sorted(lengths)[4] < 2.5 * needed


def test_a_loose_precision_still_gets_sound_intervals_and_a_warm_up_to_suit():
    """At load 0.98 the queue remembers about 2,500 customers."""
    result = fp.simulate(fp.Queue(exponential(1), exponential(0.98)), precision=0.5, rng=1)
    assert result.warnings == ()
    assert result.customers > 500 * 2500
    assert result.warmup > 10 * 2500
    assert fp.simulate(MM1, precision=0.5, warmup=7, rng=1).warmup == 7


def test_a_long_memory_gets_the_length_that_it_needs():
    """Sound intervals at load 0.998 need more than the 10^8 customers at which a doubtful run is otherwise given up."""
    result = fp.simulate(fp.Queue(exponential(1), exponential(0.998)), precision=0.01, gradients=False, rng=1)
    assert result.warnings == ()
    assert result.customers > 10**8
    assert_near(result["system_time"], 499)


def test_customers_is_a_cap():
    with pytest.warns(fp.ReliabilityWarning, match=r"precision of 0.01% was not reached: at the cap of 200,000 cust"):
        assert fp.simulate(MM1, precision=1e-4, customers=200_000, rng=1).customers == 200_000
    assert fp.simulate(MM1, precision=0.05, customers=10**12, rng=1).customers < 10**6


@allow_doubts
@pytest.mark.parametrize(
    ("model", "precision", "reason"),
    [
        (fp.Queue(exponential(1), exponential(1.1)), 0.01, "without a steady state"),
        (fp.Queue(exponential(9), fp.Pareto(1.5, 1)), 0.01, "without a steady state"),
        (MM1, 1e-8, "to go on, give a cap with customers="),
    ],
)
def test_a_precision_that_is_out_of_reach_ends_with_a_warning(model, precision, reason):
    result = fp.simulate(model, precision=precision, rng=1)
    assert "was not reached" in result.warnings[-1]
    assert reason in result.warnings[-1]


def test_progress_never_goes_back():
    seen = []
    fp.simulate(MM1, precision=0.001, rng=1, progress=lambda *pair: seen.append(pair))
    assert len({total for _, total in seen}) > 1
    assert seen == sorted(seen)
    assert seen[-1][0] == seen[-1][1]


def test_a_sweep_gives_each_point_its_own_length():
    found = fp.sweep(MM1, {"servers": [1, 2]}, precision=0.01, rng=1)
    for result in found.results:
        assert_reached(result, MM1, 0.01)
    assert found.results[0].customers != found.results[1].customers


@pytest.mark.parametrize("precision", [0, 1, 5, -0.1, float("nan"), "0.1%", True])
def test_bad_precisions(precision):
    with pytest.raises((ValueError, TypeError), match="precision"):
        fp.simulate(MM1, precision=precision)


def test_the_command_line(run):
    def output(*options):
        status, out, _ = run("simulate", "--seed", "1", *options)
        assert status == 0
        return out

    assert "Run for a precision of 0.5%; means have control variates" in output("--precision", "0.5%")
    found = json.loads(output("--precision", "0.005", "--json"))
    model = fp.Queue(exponential(1), exponential(1.6), servers=2)
    assert found == fp.simulate(model, precision=0.005, rng=1).to_dict()
    assert json.loads(output("--controls", "--customers", "1e5", "--json"))["controls"] is True
    assert json.loads(output("--precision", "5%", "--no-controls", "--json"))["controls"] is False
