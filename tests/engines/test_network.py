"""Networks, against closed forms and against their own paths."""

import math
import pickle
import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, reject, settings

import fastpa as fp
from fastpa._engines.network import supplies
from fastpa._engines.registry import engine_of
from fastpa._kernels.network import state as state_kernels
from fastpa._measures.recording import Recorders
from fastpa._simulation.options import validate_request
from fastpa._stats import batching
from fastpa._util import validation
from tests.support.cases import SEEDS, allow_doubts, assert_near
from tests.support.models import assert_exact, assert_ipa_is_the_paths_derivative, exponential, networks

STATION = fp.Station(exponential(1))
EVERYTHING = ["busy", "blocked", "starved", "queue_length"]
JACKSON = fp.Network(
    {
        "a": fp.Station(exponential(0.4)),
        "b": fp.Station(fp.Exponential(rate=0.8), servers=2),
        "c": fp.Station(fp.Gamma(2, scale=3), servers=math.inf),
    },
    {
        "x": fp.Open(
            fp.Exponential(rate=0.8), {"a": 0.7, "c": 0.3}, routing={"a": {"b": 0.6, "c": 0.2}, "c": {"a": 0.5}}
        )
    },
)
CLOSED = fp.Network(
    JACKSON.stations, {"x": fp.Closed(9, "a", routing={"a": {"b": 0.6, "c": 0.4}, "b": "a", "c": {"a": 0.5, "c": 0.5}})}
)


def cycle(population, first, second):
    return fp.Network({"a": first, "b": second}, {"x": fp.Closed(population, "a", routing={"a": "b", "b": "a"})})


@pytest.mark.parametrize("model", [JACKSON, CLOSED], ids=["open", "closed"])
def test_one_class_equals_its_product_form_with_gradients(model):
    result = fp.simulate(model, measures=["busy", "queue_length"], rng=1)
    assert_exact(result, fp.exact.steady_state(model))


def test_blocking_from_one_source_equals_its_chain_with_gradients():
    result = fp.simulate(cycle(5, STATION, fp.Station(exponential(1.2), buffer=2)), measures=["blocked[a]"], rng=1)
    exact = fp.exact.steady_state(fp.Line([exponential(1), exponential(1.2)], buffers=2))  # `a` is never empty
    for mine, theirs in ("throughput[x]", "throughput"), ("blocked[a]", "blocked[0]"):
        assert_near(result[mine], exact[theirs])
        assert result.gradient(mine, "b.mean").consistent
        assert_near(result.gradient(mine, "b.mean"), exact.gradient(theirs, "service[1].mean"))


def single(station, **classes):
    return fp.Network({"a": station}, classes)


@pytest.mark.parametrize(
    "model",
    [
        single(fp.Station(exponential(2), servers=2, buffer=3), x=fp.Open(exponential(1), "a")),
        single(fp.Station(exponential(2), servers=3, buffer=0), x=fp.Open(exponential(1), "a")),
        single(
            fp.Station(fp.Uniform(0, 1)),
            x=fp.Open(exponential(2), "a", priority=5),
            y=fp.Open(exponential(4), "a", service={"a": fp.Gamma(2, mean=1)}, priority=-1),
            z=fp.Open(exponential(3), "a", priority=5),
        ),
        fp.Network(
            {
                "cpu": STATION,
                "disk": fp.Station(exponential(1.2)),
                "think": fp.Station(fp.Uniform(1, 3), servers=math.inf),
            },
            {
                "batch": fp.Closed(2, "cpu", routing={"cpu": "disk", "disk": "cpu"}),
                "users": fp.Closed(
                    3, "think", routing={"think": "cpu", "cpu": {"disk": 0.3, "think": 0.7}, "disk": "cpu"}
                ),
                "web": fp.Open(fp.Exponential(rate=0.1), "cpu", routing={"cpu": {"cpu": 0.5}}),
            },
        ),
        fp.Network(JACKSON.stations, {**CLOSED.classes, "y": fp.Closed(3, "b", routing={"b": "c", "c": "b"})}),
        fp.Network(JACKSON.stations, {**JACKSON.classes, "y": fp.Open(exponential(4), "b", routing={"b": "a"})}),
    ],
    ids=["M/M/2/5", "Erlang loss", "priorities", "mixed", "two closed", "two open"],
)
def test_values_equal_their_closed_forms(model):
    result = fp.simulate(model, measures=EVERYTHING, rng=1)
    assert_exact(result, fp.exact.steady_state(model), gradients=False)


def test_unequal_speeds_take_the_fastest_first():
    """With no waiting room there are four states: nobody, the fast server, the slow one, and both."""
    rates = np.array([[-1, 1, 0, 0], [2, -3, 0, 1], [0.5, 0, -1.5, 1], [0, 0.5, 2, -2.5]])
    shares = np.linalg.solve(np.vstack([rates.T[:-1], np.ones(4)]), [0, 0, 0, 1])
    model = single(fp.Station(exponential(1), speeds=[0.5, 2], buffer=0), x=fp.Open(exponential(1), "a"))
    result = fp.simulate(model, method="ipa", rng=1)
    assert_near(result["loss[x]"], shares[3])
    with pytest.raises(ValueError, match="no IPA derivative"):
        result.gradient("loss[x]", "a.mean")


def test_the_shortest_queue_equals_its_chain():
    """Station a holds three and b two. A draw goes to a, and a full station is passed over."""
    states = list(np.ndindex(4, 3))
    rates = np.zeros((len(states), len(states)))
    for k, (a, b) in enumerate(states):
        arrival = (a + 1, b) if a < 3 and (a <= b or b == 2) else (a, b + 1)
        for state, rate in (arrival, 1.2), ((a - 1, b), 1), ((a, b - 1), 0.5):
            if state in states:
                rates[k, [states.index(state), k]] += rate, -rate
    shares = np.linalg.solve(np.vstack([rates.T[:-1], np.ones(len(states))]), np.eye(len(states))[-1])
    stations = {"a": fp.Station(exponential(1), buffer=2), "b": fp.Station(exponential(2), buffer=1)}
    result = fp.simulate(fp.Network(stations, {"x": fp.Open(fp.Exponential(rate=1.2), fp.Shortest("a", "b"))}), rng=1)
    assert_near(result["loss[x]"], shares[-1])
    assert_near(result["system_time[x]"], shares @ np.sum(states, axis=1) / (1.2 * (1 - shares[-1])))


@allow_doubts
def test_a_buffer_excludes_those_in_service():
    model = single(fp.Station(fp.Deterministic(10), buffer=2), x=fp.Open(fp.Deterministic(1), "a"))
    result = fp.simulate(model, customers=8, warmup=0)  # three get in, and at time 11 the first leaves
    assert (result["loss[x]"].value, result.tie_count) == (1, 1)
    assert fp.simulate(model, customers=8, warmup=0, ties="split")["loss[x]"].value == 7 / 8


@allow_doubts
@settings(max_examples=30)
@given(networks(), SEEDS)
def test_ipa_is_the_paths_derivative(model, seed):
    try:
        with mock.patch.object(batching, "SUB_BATCHES", 4), mock.patch.object(supplies, "VARIATES", 64):
            assert_ipa_is_the_paths_derivative(model, customers=80, warmup=10, measures=["queue_length"], rng=seed)
    except fp.DeadlockError:
        reject()


@given(networks(), SEEDS)
def test_customers_in_equal_customers_out(model, seed):
    engine = engine_of(model)
    job = engine.job(validate_request(engine, validation.stream_key(seed), customers=1))
    running, gone = job.start(0, Recorders()), 0
    try:
        for _ in range(5):
            (block,) = running.run([2000], np.array([[-1]]), np.zeros((0, 0)), threads=1)
            sums = dict(zip(job.observed, block.values[0], strict=False))
            for name in (name for name, each in model.classes.items() if isinstance(each, fp.Open)):
                gone += sums[f"throughput[{name}]"][0] + sums.get(f"loss[{name}]", [0])[0]
    except fp.DeadlockError:
        reject()
    state, tables = running.state, job.lowered.tables
    sources = tables.classes[:, state_kernels.ARRIVALS]
    arrived = sum(
        running.fields["drawn"][k] + state.used[k] - 1 for k in sources[sources >= 0]
    )  # one of each is still to come
    population = sum(each.population for each in model.classes.values() if isinstance(each, fp.Closed))
    present = state.stations[:, state_kernels.PRESENT]
    assert arrived + population == gone + present.sum()
    assert np.all(present <= tables.stations[:, state_kernels.CAPACITY])
    assert np.all(
        state.stations[:, state_kernels.ON_SERVERS] == np.minimum(present, tables.stations[:, state_kernels.SERVERS])
    )


def test_a_deadlock_names_its_stations_and_no_others():
    tight = fp.Station(exponential(1), buffer=1, servers=2)
    routing = {"door": "a", "a": "b", "b": {"c": 0.8}, "c": "a"}
    model = fp.Network(
        {"door": STATION, "a": tight, "b": tight, "c": tight}, {"x": fp.Open(exponential(1.5), "door", routing=routing)}
    )
    with pytest.raises(fp.DeadlockError, match="stations a, b, c:") as caught:
        fp.simulate(model, replications=2, rng=1)
    assert pickle.loads(pickle.dumps(caught.value)).stations == ("a", "b", "c")
    one = fp.Station(exponential(1), buffer=1)
    assert fp.simulate(cycle(3, one, one), rng=1)["throughput[x]"].value > 0.7  # one place is always free
    with pytest.raises(fp.DeadlockError):
        fp.simulate(cycle(4, one, one), rng=1)


@pytest.mark.parametrize(
    "model", [JACKSON, fp.Line([exponential(1)] * 3, buffers=1, servers=2), fp.BirthDeath([2, 1], [1, 2])]
)
def test_any_workers_give_the_same_bits(model):
    seen, options = [], {"customers": 20_000, "replications": 5, "warmup": 1000, "rng": 1}
    expected = fp.simulate(model, workers=1, **options).to_dict()
    assert fp.simulate(model, workers=3, progress=lambda *pair: seen.append(pair), **options).to_dict() == expected
    assert seen == sorted(set(seen))
    assert seen[-1] == (105_000, 105_000)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert fp.simulate(model, workers=pool, **options).to_dict() == expected


@pytest.mark.parametrize(
    "model", [CLOSED, fp.Line([exponential(1), exponential(1.2)], buffers=2)], ids=["network", "line"]
)
def test_intervals_cover_95_percent(model):
    exact, runs = fp.exact.steady_state(model), 200
    results = [fp.simulate(model, customers=30_000, rng=seed) for seed in range(runs)]
    measure, parameter = results[0].measures[0], results[0].parameters[0]
    for estimates, value in (
        ([each[measure] for each in results], exact[measure]),
        ([each.gradient(measure, parameter) for each in results], exact.gradient(measure, parameter)),
    ):
        covered = np.mean([low <= value <= high for low, high in (each.confidence_interval() for each in estimates)])
        assert abs(covered - 0.95) <= 4 * math.sqrt(0.95 * 0.05 / runs)


def queue(load, **more):
    return single(fp.Station(exponential(load)), x=fp.Open(exponential(1), "a"), **more)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (queue(1.0), {}, "load 1 at a"),
        (
            fp.Network({"a": STATION, "b": STATION}, {"x": fp.Open(exponential(0.4), fp.Shortest("a", "b"))}),
            {},
            "were waiting",
        ),
        (queue(0.95), {"customers": 20_000}, "too short"),
        (queue(0.5), {"customers": 100}, "too short"),
        (queue(0.9), {"customers": 200, "replications": 500}, "warm-up of 20 is too short"),
        (queue(0.5, y=fp.Open(exponential(10**4), "a")), {}, r"seldom or never saw throughput\[y\]"),
        (
            cycle(2000, STATION, fp.Station(exponential(1.2))),
            {"customers": 10**4},
            "customers at a.* stayed high or low",
        ),
        (cycle(200, STATION, fp.Station(exponential(1.2))), {"customers": 500, "replications": 20}, "customers at a"),
        (cycle(1000, STATION, STATION), {"measures": ["queue_length"]}, r"queue_length\[a\]"),
        (
            fp.Network(
                {"a": fp.Station(exponential(0.5)), "b": fp.Station(exponential(1e3))},
                {"x": fp.Open(exponential(1), "a", routing={"a": {"b": 1e-5}})},
            ),
            {},
            "never saw the times of b",
        ),
        (
            fp.Line([exponential(1), exponential(0.5)], buffers=20),
            {"measures": ["blocked"]},
            r"never saw blocked\[0\]:",
        ),
        (fp.Line([exponential(1)] * 2, buffers=2), {"customers": 1, "replications": 1000}, "4 a replication"),
        (fp.BirthDeath([1] * 10 + [6] * 12, [6] * 10 + [1] * 12), {}, "never saw probability"),
        (queue(0.5, y=fp.Open(exponential(10**12), "a")), {}, r"system_time\[y\] is left out"),
        (single(fp.Station(fp.Pareto(3, 0.2)), x=fp.Open(exponential(1), "a")), {}, "heavy tail"),
    ],
)
def test_doubtful_runs_warn(model, options, message):
    with pytest.warns(fp.ReliabilityWarning) as caught:
        fp.simulate(model, **{"customers": 10**5, "rng": 1} | options)
    assert any(re.search(message, str(each.message)) for each in caught)


def with_class(kind, **stations):
    return fp.Network({"a": STATION, "b": STATION} | stations, {"x": kind})


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda: fp.Open(exponential(1), "a", routing={"a": {"a": 0.7, "b": 0.4}}),
            ValueError,
            "routing.a has prob.* 1.1",
        ),
        (lambda: fp.Open(exponential(1), "a", routing={"a": {"b": -0.1}}), ValueError, "routing.a.b must be 0 or more"),
        (lambda: fp.Open(exponential(1), {"a": 0.5}), ValueError, "start has probabilities that add up to 0.5"),
        (lambda: fp.Open(exponential(1), "a", routing={"a": ["b"]}), TypeError, "routing.a must be"),
        (lambda: with_class(fp.Open(exponential(1), "c")), ValueError, "classes.x.start names the unknown station 'c'"),
        (
            lambda: with_class(fp.Open(exponential(1), "a", routing={"a": "bb"})),
            ValueError,
            "routing.a names .*did you mean b",
        ),
        (lambda: with_class(fp.Open(exponential(1), "a", routing={"c": "a"})), ValueError, "unknown station 'c'"),
        (
            lambda: with_class(fp.Open(exponential(1), "a", routing={"a": {"b": 0.5}, "b": "b"})),
            ValueError,
            "from b, so .* never leave",
        ),
        (lambda: with_class(fp.Open(exponential(1), "b"), b=fp.Station()), ValueError, "has a service for it"),
        (lambda: with_class(fp.Closed(2, "a", routing={"a": "b"})), ValueError, "routing.b adds up to 0"),
        (lambda: with_class(fp.Closed(2, "a", routing={"a": "b", "b": "b"})), ValueError, "back to the start"),
        (lambda: with_class(fp.Closed(0, "a", routing={"a": "a"})), ValueError, "no customers"),
        (lambda: cycle(3, *[fp.Station(exponential(1), buffer=0)] * 2), ValueError, "room left for only 2"),
        (lambda: cycle(3, STATION, fp.Station(exponential(1), buffer=0, when_full="lose")), ValueError, "must keep"),
        (lambda: with_class(fp.Open(exponential(1), "a"), x=STATION), ValueError, "stations.x would make"),
        (lambda: fp.Network({"a.b": STATION}, {}), ValueError, "a name is text without"),
        (lambda: fp.Network({"a": exponential(1)}, {}), TypeError, "stations.a must be a Station"),
        (lambda: fp.Station(servers=3, speeds=[1, 2]), ValueError, "speeds has 2 entries for 3"),
        (lambda: fp.Station(when_full="drop"), ValueError, "when_full must be"),
        (lambda: fp.Shortest("a", "a"), ValueError, "two or more different"),
        (lambda: fp.simulate(JACKSON, measures=["busy[c]"]), ValueError, r"busy\[a\]"),
        (lambda: fp.exact.steady_state(queue(1.5)), ValueError, "the load at a is 1.5"),
        (
            lambda: fp.exact.steady_state(cycle(2, STATION, fp.Station(fp.Uniform(0, 1)))),
            ValueError,
            "Exponential service",
        ),
        (
            lambda: fp.exact.steady_state(cycle(3, STATION, fp.Station(exponential(1), buffer=0))),
            ValueError,
            "unlimited buffers",
        ),
    ],
)
def test_bad_models_are_refused_before_the_run(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_what_cannot_matter_gives_no_warning():
    own = fp.Open(exponential(1), "a", service={"a": exponential(0.5)})
    result = fp.simulate(single(fp.Station(fp.Pareto(0.9, 1)), x=own), measures=["loss", *EVERYTHING], rng=1)
    assert result.gradient("system_time[x]", "x.a.mean").consistent
    assert fp.simulate(fp.Line([fp.Deterministic(0)], arrival=exponential(1)), rng=1)["system_time"].value == 0


@allow_doubts
def test_large_and_tight_networks():
    assert_near(
        fp.simulate(single(fp.Station(exponential(1), servers=10**9, buffer=0), x=fp.Open(exponential(1), "a")), rng=1)[
            "system_time[x]"
        ],
        1,
    )
    one = fp.Station(exponential(1), buffer=0)
    kinds = {name: fp.Closed(2, "a", routing={"a": own, own: "a"}) for name, own in (("x", "b"), ("y", "c"))}
    assert sum(some for _, _, some in fp.Network({"a": one, "b": STATION, "c": one}, kinds)._placement()) == 4
    repair = cycle(1500, fp.Station(exponential(700), servers=math.inf), fp.Station(exponential(1), servers=2))
    broken = fp.exact.steady_state(fp.BirthDeath(np.arange(1500, 0, -1) / 700, [1] + [2] * 1499))["mean_state"]
    assert fp.exact.steady_state(repair)["throughput[x]"] == pytest.approx((1500 - broken) / 700)
