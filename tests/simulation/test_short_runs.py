"""What makes a short run quick changes none of its numbers: the kernels for all blocks and means, and kept plans."""

import gc
import math
import pickle
import weakref
from unittest import mock

import numpy as np
import pytest

import fastpa as fp
from fastpa._engines.queue.job import QueueJob
from fastpa._engines.queue.trace import TraceJob
from fastpa._paths import short_blocks
from fastpa._simulation import replay
from fastpa._stats import jackknife
from tests.support.cases import allow_doubts, new_plans, traffic

pytestmark = allow_doubts


def assert_same(found, expected):
    assert (found.warnings, found.tie_count) == (expected.warnings, expected.tie_count)
    for mine, theirs in zip(found.to_records(), expected.to_records(), strict=True):
        for name, entry in theirs.items():
            assert mine[name] == (pytest.approx(entry, rel=1e-9, abs=1e-12) if isinstance(entry, float) else entry)


@pytest.mark.parametrize("servers", [1, 2, 3, 20])
@pytest.mark.parametrize("grid", [None, 0.5])
@pytest.mark.parametrize("warmup", [0, 37])
def test_all_blocks_in_one_call_equal_a_call_for_each(servers, grid, warmup):
    arrivals, services = traffic(500, 0.9, servers, 1, grid)
    for given in {"arrivals": arrivals}, {"interarrivals": np.diff(arrivals, prepend=0)}:
        with mock.patch.object(short_blocks, "advance", side_effect=short_blocks.advance) as spy:
            found = fp.replay(**given, services=services, servers=servers, warmup=warmup)
        assert spy.call_count == 1
        with mock.patch.object(TraceJob, "at_once", return_value=None):
            assert_same(found, fp.replay(**given, services=services, servers=servers, warmup=warmup))


def test_a_short_trace_of_whole_numbers_keeps_its_digits():
    arrivals = 2**49 * np.arange(320)
    arrivals[1::2] = arrivals[::2] + 1
    assert fp.replay(arrivals, np.full(320, 4))["wait"].value == 1.5


@pytest.mark.parametrize("replications", [1, 5])
@pytest.mark.parametrize("service", [fp.Exponential(mean=2.5), fp.Gamma(2, mean=1.5), fp.Empirical([0.1, 2.3])])
def test_the_kernel_for_means_equals_the_general_tables(service, replications):
    def run():
        model = fp.Queue(fp.Empirical([0.3, 1.7]), service, servers=2)
        measures = ["throughput", "utilization", "queue_length", "in_system"]
        return fp.simulate(model, customers=700, replications=replications, measures=measures, rng=1)

    found = run()
    with mock.patch.object(QueueJob, "linear_ratios", return_value=None):
        assert_same(found, run())


@pytest.mark.parametrize("size", [1e-200, 1.0, 1e200])
def test_the_standard_error_of_a_mean_is_the_usual_one(size):
    values = np.random.default_rng(1).normal(5, 1, 32)
    column = jackknife.leave_out(values) / jackknife.leave_out(np.ones(32))
    assert jackknife.error(size * column) / size == pytest.approx(values.std(ddof=1) / math.sqrt(32), rel=1e-12)


def test_a_kept_plan_serves_only_the_traces_and_options_that_it_fits():
    arrivals, services = traffic(100, 0.9, 1)
    traces = [(arrivals, services), (arrivals, 30 * services), (arrivals.round(1), services.round(1))]
    traces += [(arrivals.round(), services.round()), (arrivals[::-1], services), (arrivals[:99], services[:99])]
    options = [{}, {"servers": 2}, {"warmup": 1}, {"ties": "split"}, {"measures": "throughput"}]
    options += [{"measures": fp.Tail("wait", 1), "method": method} for method in ("auto", "ipa")]
    for trace in traces:
        for each in options:
            with new_plans():
                expected = fp.replay(*trace, **each)
            assert fp.replay(*trace, **each) == expected


@pytest.mark.parametrize("bad", [{"ties": ["join"]}, {"method": []}, {"measures": [["wait"]]}, {"servers": True}])
def test_a_kept_plan_hides_no_bad_option(bad):
    fp.replay([0.0, 1.0], [2.0, 2.0])
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        fp.replay([0.0, 1.0], [2.0, 2.0], **bad)


def test_plans_are_few_and_keep_no_trace_alive():
    arrivals, services = traffic(100, 0.9, 1)
    with new_plans(), mock.patch("fastpa._util.memo.MOST_ENTRIES", 3):
        results = [fp.replay(arrivals, services, warmup=warmup) for warmup in range(10)]
        assert 0 < len(replay._PLANS) <= 3
        alive = weakref.ref(services)
        del services
        gc.collect()
        assert alive() is None
    assert pickle.loads(pickle.dumps(results)) == results
