"""Networks of many stations: their visit ratios, their jets and their limits."""

import itertools
from unittest import mock

import numpy as np
import pytest

import fastpa as fp
from fastpa._engines.network import tables
from fastpa._models import routing
from tests.support.cases import allow_doubts
from tests.support.models import exponential


def ring(stations, population=1, station=None):
    names = [f"s{k}" for k in range(stations)]
    jobs = fp.Closed(population, "s0", routing=dict(itertools.pairwise([*names, "s0"])))
    return fp.Network(dict.fromkeys(names, station or fp.Station(exponential(1))), {"x": jobs})


@allow_doubts
def test_a_long_ring_with_one_customer_takes_the_sum_of_its_times():
    model = ring(3000, station=fp.Station(fp.Deterministic(2), buffer=0))
    parameter = list(model.parameters)[1700]
    result = fp.simulate(model, customers=4, warmup=2, parameters=[parameter], measures=["busy[s9]"], rng=1)
    assert result["system_time[x]"].value == 6000
    assert result["busy[s9]"].value == pytest.approx(1 / 3000)
    assert result.gradient("system_time[x]", parameter).value == pytest.approx(1)


@pytest.mark.parametrize("is_mixing", [True, False], ids=["random routes", "a chain with feedback"])
def test_sparse_visit_ratios_equal_the_neumann_series(is_mixing):
    size, rng = 300, np.random.default_rng(1)
    moves = np.zeros((size, size))
    for k in range(size):
        moves[k, rng.choice(size, 3, replace=False) if is_mixing else [max(k - 1, 0), (k + 1) % size]] += (
            0.3 if is_mixing else [0.1, 0.899]
        )
    routes = {f"s{k}": {f"s{j}": row[j] for j in np.flatnonzero(row)} for k, row in enumerate(moves)}
    model = fp.Network(ring(size).stations, {"x": fp.Open(exponential(1), "s0", routing=routes)})
    with mock.patch.object(routing, "_MOST_DENSE", 0):
        visits = model._visits("x")
    series = np.eye(size)[0]
    for _ in range(17):  # doubles its terms each time
        series, moves = series + series @ moves, moves @ moves
    assert visits == pytest.approx({f"s{k}": value for k, value in enumerate(series) if value}, rel=1e-10)


@allow_doubts
@pytest.mark.parametrize("method", ["ipa", "likelihood_ratio"])
def test_a_gradient_does_not_depend_on_which_others_are_asked_for(method):
    stations = {"a": fp.Station(fp.Weibull(1.5, scale=0.4), speeds=[1, 2]), "b": fp.Station(exponential(1), speeds=[3])}
    model = fp.Network(stations, {"x": fp.Open(exponential(1), "a", routing={"a": {"b": 0.6}})})
    options = {"customers": 2000, "method": method, "rng": 1}
    whole = fp.simulate(model, **options)
    for name in model.parameters:
        alone = fp.simulate(model, parameters=[name], **options).gradient("system_time[x]", name)
        assert alone.value == pytest.approx(whole.gradient("system_time[x]", name).value, rel=1e-9)


def test_sizes_past_the_limits_are_refused():
    with pytest.raises(ValueError, match=r"3,200 parameters are too much for 3,200 stations.* at most 3,125"):
        fp.simulate(ring(3200))
    with mock.patch.object(tables, "_MOST_STATIONS", 4), pytest.raises(ValueError, match="the limits are 4 stations"):
        fp.simulate(ring(5), gradients=False)
