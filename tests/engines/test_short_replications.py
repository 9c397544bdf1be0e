"""Replications that share a call of the kernel, against the same replications run one at a time."""

import math
from unittest import mock

import numpy as np
import pytest

import fastpa as fp
from fastpa._distributions.streams import InputStream
from fastpa._engines import birth_death, many_streams
from fastpa._engines.network import job, replication, supplies
from fastpa._kernels.network import events
from fastpa._util import validation
from tests.support.cases import allow_doubts
from tests.support.models import exponential

MIXED = fp.Network(
    {
        "a": fp.Station(exponential(0.4), speeds=[1, 2], buffer=2),
        "b": fp.Station(exponential(0.5), buffer=1),
        "c": fp.Station(exponential(9), servers=math.inf),
    },
    {
        "x": fp.Open(exponential(1), "a", routing={"a": {"b": 0.6}}, priority=1),
        "y": fp.Closed(30, "c", routing={"c": "a", "a": "c"}, service={"a": exponential(0.3)}),
    },
)
# Most replications never come to b, and some draw far more there than their share.
BURSTS = fp.Network(
    {"a": fp.Station(fp.Weibull(0.7, scale=0.4)), "b": fp.Station(exponential(0.01))},
    {"x": fp.Open(exponential(1), "a", routing={"a": {"b": 0.01}, "b": {"b": 0.99}})},
)
TIED = fp.Network(
    {"a": fp.Station(fp.Empirical([0.1, 0.2, 0.5]), servers=2, buffer=1), "b": fp.Station(fp.Deterministic(0.3))},
    {"x": fp.Open(fp.Empirical([0.1, 0.2, 0.4]), "a", routing={"a": {"b": 0.5}})},
)
CHAIN = fp.BirthDeath([2, 1], [1, 2])
MEANS = ["wait", "in_system", "starved", "blocked", "throughput[a]"]
SHORT = {"customers": 22, "warmup": 7, "replications": 40, "rng": 1}


def numbers(result):
    found = [result[name] for name in result.measures]
    found += [each for row in result._gradients.values() for each in row.values() if isinstance(each, fp.Gradient)]
    return [result.tie_count, *(number for each in found for number in (each.value, each.standard_error))]


@allow_doubts
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (MIXED, {"method": "ipa", "measures": MEANS}),
        (MIXED, {"method": "likelihood_ratio", "measures": MEANS}),
        (MIXED, {"method": "epa", "parameters": ["b.mean"]}),
        (BURSTS, {"measures": [fp.Moment("wait[a]", 2)], "method": "ipa"}),
        (BURSTS, {"method": "likelihood_ratio"}),
        (TIED, {"measures": [fp.Tail("system_time", 0.3)], "gradients": False, "replications": 300}),
        *((CHAIN, {"method": method}) for method in ("ipa", "load_dependent", "likelihood_ratio", "epa")),
    ],
)
def test_a_group_equals_its_replications(model, options):
    together = fp.simulate(model, **SHORT | options)
    with mock.patch.object(job, "_GROUP_WORK", 0), mock.patch.object(birth_death, "_NUMBERS_IN_A_GROUP", 0):
        alone = fp.simulate(model, **SHORT | options)
    assert numbers(together) == pytest.approx(numbers(alone), rel=1e-10, abs=1e-12)
    assert together.warnings == alone.warnings


@allow_doubts
def test_no_bit_depends_on_the_supplies_or_on_the_log():
    expected = fp.simulate(BURSTS, **SHORT).to_dict()
    with mock.patch.object(supplies, "VARIATES", 0), mock.patch.object(replication, "LOG_SIZE", 0):
        assert fp.simulate(BURSTS, **SHORT).to_dict() == expected


@allow_doubts
@pytest.mark.parametrize("model", [MIXED, CHAIN], ids=["network", "chain"])
def test_groups_give_the_same_bits_for_any_workers_and_report_progress(model):
    seen, options = [], SHORT | {"customers": 993, "replications": 1500, "gradients": False}
    found = fp.simulate(model, workers=2, progress=lambda *pair: seen.append(pair), **options)
    assert found.to_dict() == fp.simulate(model, workers=1, **options).to_dict()
    assert seen == sorted(set(seen))
    assert len(seen) > 1
    assert seen[-1] == (1_500_000, 1_500_000)


@allow_doubts
def test_the_kernel_is_called_far_less_often_than_there_are_replications():
    with mock.patch.object(events, "advance", side_effect=events.advance) as spy:
        fp.simulate(TIED, **SHORT | {"replications": 5000, "gradients": False})
    assert spy.call_count < 250


@pytest.mark.parametrize("slot", [0, 3, 2**30])
@pytest.mark.parametrize(
    "distribution",
    [exponential(2), fp.Uniform(1, 3), fp.Deterministic(0.3), fp.Empirical([1, 2, 7]), fp.Weibull(0.7, scale=0.4)],
)
def test_many_streams_have_the_bits_of_each(distribution, slot):
    stream, size = InputStream.of(distribution, validation.stream_key(validation.seed(1)), slot), 2056
    rows = np.empty((1 + stream.shapes, 3 * size + many_streams.SPARE))
    many_streams.draw(stream, range(5, 8), 0, rows)
    for k in range(3):
        slopes = np.empty((stream.shapes, size + 3))
        values = stream.draw(5 + k, 0, size, slopes=slopes)
        assert np.array_equal(rows[:, k * size : (k + 1) * size], np.vstack([values, slopes[:, :size]]))
