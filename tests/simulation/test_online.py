"""Online use, objectives and sweeps."""

import json
import math
import pathlib
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import fastpa as fp
from tests.support.cases import SEEDS, TIES, allow_doubts, assert_near, traffic
from tests.support.models import exponential

pytestmark = allow_doubts
MEASURES = ["queue_length", "busy_period_customers", fp.Moment("wait", 2), fp.Tail("system_time", 1.5)]
STORED = pathlib.Path(__file__).parents[1] / "stored" / "online-1.pickle"


def assert_same(found, expected, errors=1e-9):
    assert (found.customers, found.tie_count) == (expected.customers, expected.tie_count)
    for ours, theirs in zip(found.to_records(), expected.to_records(), strict=True):
        assert (ours["value"] is None) == (theirs["value"] is None)
        if theirs["value"] is None:
            continue
        assert ours["value"] == pytest.approx(theirs["value"], rel=1e-9, abs=1e-9), theirs
        assert ours["standard_error"] == pytest.approx(theirs["standard_error"], rel=errors, abs=1e-9), theirs


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from([1, 1, 2, 30]), min_size=3, max_size=12),
    st.sampled_from([1, 2, 5, math.inf]),
    st.sampled_from(["floats", "gaps", "integers", "timestamps"]),
    TIES,
    SEEDS,
)
def test_any_chunks_equal_one_replay(sizes, servers, kind, ties, seed):
    arrivals, services = traffic(sum(sizes), 0.9, servers, seed, 0.25)
    name, services = "interarrivals" if kind == "gaps" else "arrivals", services + 0.25
    ticks = (4 * arrivals).astype(int)
    stamps = np.datetime64("2024-03-31") + 250 * ticks.astype("m8[ms]")
    first = {"floats": arrivals, "gaps": np.diff(arrivals, prepend=0), "integers": ticks + 2**60, "timestamps": stamps}[
        kind
    ]
    online, done = fp.Online(servers=servers, measures=MEASURES, ties=ties), 0
    for size in sizes:
        part, done = done if size == 1 else slice(done, done + size), done + size
        online.add(services=services[part], **{name: first[part]})
        online = pickle.loads(pickle.dumps(online)) if size == 2 else online
    whole = fp.replay(services=services, servers=servers, measures=MEASURES, ties=ties, method="ipa", **{name: first})
    assert_same(online.result(), whole)


def test_a_long_run_with_a_warm_up_keeps_its_size():
    (arrivals, services), online = traffic(300_000), fp.Online(warmup=1000)
    for arrival, service in zip(arrivals[:5000].tolist(), services[:5000].tolist(), strict=True):
        online.add(arrival, service)
    assert_same(online.result(), fp.replay(arrivals[:5000], services[:5000], warmup=1000), 0.02)
    online.add(arrivals[5000:], services[5000:])
    assert_same(online.result(), fp.replay(arrivals, services, warmup=1000), 0.05)
    assert len(pickle.dumps(online)) < 2**20


@pytest.mark.parametrize(
    ("arrivals", "services", "error", "text"),
    [
        (0.5, 1.0, ValueError, "before the arrival added before it"),
        ([3, 2], [1, 1], ValueError, r"arrivals\[1\] is 2"),
        ([3, 4], [1, -1], ValueError, r"services\[1\] is -1"),
        (3.0, math.nan, ValueError, r"services\[0\] is nan"),
        (np.datetime64("2024"), 1, TypeError, "not of the kind"),
    ],
)
def test_bad_input_changes_nothing(arrivals, services, error, text):
    online = fp.Online()
    online.add(0.0, 2.0)
    online.add(1.0, 2.0)
    with pytest.raises(error, match=text):
        online.add(arrivals, services)
    online.add(2.5, 1.0)
    assert_same(online.result(), fp.replay([0, 1, 2.5], [2, 2, 1]))


def test_what_an_online_run_cannot_do():
    with pytest.raises(ValueError, match="no customer to measure yet"):
        fp.Online().result()
    with pytest.raises(ValueError, match="use replay"):
        fp.Online(measures=fp.Quantile("wait", 0.5))


def test_a_pickle_of_format_1_goes_on():
    online = pickle.loads(STORED.read_bytes())
    online.add([3, 3.5], [2, 1])
    assert_same(
        online.result(), fp.replay([0, 1, 2.5, 3, 3.5], [2, 2, 1, 2, 1], servers=2, measures=MEASURES, method="ipa")
    )


def test_the_best_service_rate():
    """1 / (rate - 1) + 4 * rate is least at 1.5."""
    model = fp.Queue(exponential(1), fp.Exponential(rate=2))
    objective = fp.Objective(model, "service.rate", lambda v: v["system_time"] + 4 * v["service.rate"], rng=1)
    assert optimize.check_grad(lambda x: objective(x)[0], lambda x: objective(x)[1], objective.start) < 1e-4
    best = optimize.minimize(objective, objective.start, jac=True, bounds=[(1.1, 5)])
    slope = objective.result(best.x).gradient("system_time", "service.rate")
    assert abs(best.x[0] - 1.5) < 4 * slope.standard_error / 16  # the cost's second derivative is 16
    with pytest.raises(KeyError, match="measures= asks for more"):
        fp.Objective(model, "service.rate", lambda v: v["utilization"])([2])


def test_a_sweep_is_a_tidy_table(tmp_path):
    model = fp.Queue(exponential(1), exponential(0.5))
    options = {"customers": 10**5, "rng": 1}
    found = fp.sweep(model, {"service.mean": np.array([0.4, 0.6]), "servers": range(1, 3)}, **options)
    other = fp.Queue(exponential(1), exponential(0.6), servers=2)
    assert found.results[3].to_dict() == fp.simulate(other, **options).to_dict()
    assert_near(found.results[3]["wait"], fp.exact.steady_state(other)["wait"])
    rows = json.loads(found.to_json(tmp_path / "sweep.json"))["rows"]
    assert (len(rows), rows[-1]["servers"], rows[-1]["parameter"], rows[-1]["method"]) == (24, 2, "service.mean", "ipa")
    assert found.to_csv().splitlines()[0].startswith("service.mean,servers,measure,parameter,value,standard_error")
    pytest.importorskip("pandas")
    assert found.to_pandas().query("measure == 'wait' and parameter.isna()").shape == (4, 10)
    for grid, error in ({"service.mean": 0.5}, TypeError), ({"nope": [1]}, ValueError), ({"servers": []}, ValueError):
        with pytest.raises(error):
            fp.sweep(model, grid)


@pytest.mark.parametrize("shift", [1e-300, 1e-17, 1e-13, 1e-9])
def test_an_objective_beside_a_bound_of_zero(shift):
    model = fp.Queue(fp.Exponential(mean=1), fp.Affine(fp.Exponential(mean=0.5), shift=0))
    objective = fp.Objective(
        model, "service.shift", lambda v: v["wait"] - 10 * v["service.shift"], rng=1, customers=10**5
    )
    assert objective([shift])[1] == pytest.approx(objective([0])[1], rel=1e-5)


def test_a_sweep_up_to_unlimited_servers():
    found = fp.sweep(fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=0.5)), {"servers": [1, np.inf]}, rng=1)
    assert found.results[1]["wait"].value == 0
    assert json.loads(found.to_json())["rows"][-1]["servers"] == "inf"
