"""Control variates for open lines."""

import itertools
import pickle
import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import fastpa as fp
from fastpa._engines.line import controls
from fastpa._engines.line.control_plan import sections_of
from fastpa._engines.line.controls import ControlledLineJob
from tests.awkward import truths
from tests.support.cases import assert_covers, assert_near
from tests.support.models import exponential


def blocked_pair(values, servers, buffer, longest=150):
    """Solve the Markov chain of two exponential stations with a finite buffer, whose gaps are Erlang with 2 phases.

    A state has the gap's phase, the jobs that the first station has yet to serve, and the other jobs in the line.
    """
    gap, first, second = (values[f"{role}.mean"] for role in ("arrival", "service[0]", "service[1]"))
    shape = 2, longest, sum(servers) + buffer + 1
    phase, unserved, served = (each.ravel() for each in np.indices(shape))
    blocked = np.maximum(served - buffer - servers[1], 0)
    serving = np.minimum(unserved, servers[0] - blocked), np.minimum(served, servers[1])
    moves = [
        ((1 - phase, unserved + phase, served), np.full(len(phase), 2 / gap)),
        ((phase, unserved - 1, served + 1), serving[0] / first),
        ((phase, unserved, served - 1), serving[1] / second),
    ]
    states = np.arange(len(phase))
    flows = sum(
        sparse.csr_array((rates, (np.ravel_multi_index(to, shape, mode="clip"), states)), shape=(len(states),) * 2)
        for to, rates in moves
    )
    balance = (flows - sparse.diags_array(flows.sum(axis=0))).tocsc()
    shares = np.append(1.0, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
    shares /= shares.sum()
    return {
        "system_time": gap * shares @ (unserved + served),
        "wait[0]": gap * shares @ (unserved - serving[0]),
        "queue_length[1]": shares @ (served - blocked - serving[1]),
        "blocked[0]": shares @ blocked / servers[0],
        "starved[0]": 1 - shares @ (blocked + serving[0]) / servers[0],
    }


def differentiated(line, formula, parameters=None):
    """Return the truths by (measure, parameter or None), from a formula that gives a line's measures."""
    found = {(measure, None): value for measure, value in formula(line).items()}
    for name in parameters or line.parameters:
        above, below = (formula(line.replace({name: line.parameters[name] + step})) for step in (1e-5, -1e-5))
        found |= {(measure, name): (above[measure] - below[measure]) / 2e-5 for measure in above}
    return found


def closed_form(line, *measures):
    exact = fp.exact.steady_state(line)
    return line, {
        (measure, name): exact[measure] if name is None else exact.gradient(measure, name)
        for measure, name in itertools.product(measures, [None, *line.parameters])
    }


def with_blocking(means, servers, buffer):
    line = fp.Line(map(exponential, means), servers=servers, buffers=buffer, arrival=fp.Gamma(2, mean=1))
    names = [name for name in line.parameters if name.endswith("mean")]
    return line, differentiated(line, lambda each: blocked_pair(each.parameters, servers, buffer), names)


def with_renewal_arrivals(arrival):
    """With no blocking, the first station is a GI/M/1 queue."""
    line = fp.Line([exponential(0.8), fp.Uniform(0.2, 1.2)], arrival=arrival)
    return line, differentiated(line, lambda each: {"wait[0]": truths.gm1(each.arrival, each.service[0], "wait")})


def with_constant_service():
    """A job waits in all as long as it would at the slowest station alone, whatever the order and the buffers."""

    def formula(line):
        wait = truths.mg1(line.arrival, line.service[1], "wait")
        return {"system_time": wait + sum(each.mean for each in line.service)}

    line = fp.Line(map(fp.Deterministic, (0.5, 0.8, 0.3)), buffers=1, arrival=exponential(1))
    return line, differentiated(line, formula)


def tandem(*services, **options):
    stations = [exponential(each) if isinstance(each, float) else each for each in services]
    return fp.Line(stations, arrival=exponential(1), **options)


# It has pools, blocking, shapes, sections of several stations, and more parameters than one pass holds.
MIXED = fp.Line(
    [fp.Gamma(2, mean=0.6), fp.Lognormal(-0.2, 0.5), fp.Uniform(0.2, 1), *map(exponential, (1.5, 0.7, 0.5))],
    servers=[1, 2, 1, 3, 1, 1],
    buffers=[2, 0, None, 3, None],
    arrival=fp.Weibull(1.5, 1.3),
)
DISCRETE = fp.Line(
    [fp.Affine(fp.Empirical([0.1, 0.3, 1.4])), fp.Affine(fp.Empirical([0.3, 0.9]))],
    buffers=2,
    arrival=fp.Empirical([0.4, 0.7, 1.1, 1.8]),
)
LONG = tandem(*[0.3, 0.45, fp.Gamma(2, mean=0.4)] * 5, servers=[1, 2, 1] * 5, buffers=2)
QUANTITIES = ("wait", "system_time", "throughput", "queue_length", "in_system", "busy", "blocked", "starved")


def everything(line):
    return ["wait", "in_system", *(f"{name}[{k}]" for name in QUANTITIES for k in range(len(line.service)))]


def pick(result, measure, parameter):
    return result[measure] if parameter is None else result.gradient(measure, parameter)


def numbers(result):
    keys = itertools.product(result.measures, [None, *result.parameters])
    return np.array([(pick(result, *key).value, pick(result, *key).standard_error) for key in keys])


def run(line, truth, **options):
    measures, parameters = (list(dict.fromkeys(filter(None, each))) for each in zip(*truth, strict=True))
    return fp.simulate(line, measures=measures, parameters=parameters, **{"controls": True, **options})


@pytest.mark.filterwarnings("ignore::fastpa.ReliabilityWarning")
@pytest.mark.parametrize(("line", "replications"), [(MIXED, 2), (DISCRETE, 1)])
def test_the_sums_are_those_of_the_plain_run(line, replications, monkeypatch):
    """The two count slightly different jobs at the ends of a run. The network form also resolves ties its own way."""
    monkeypatch.setattr(ControlledLineJob, "complete", lambda *_: None)
    options = {"customers": 400_001, "replications": replications, "measures": everything(line), "method": "ipa"}
    ours, plain = (numbers(fp.simulate(line, controls=each, rng=1, **options))[:, 0] for each in (True, False))
    if line is DISCRETE:
        jet = 1 + len(line.parameters)
        assert ours[: 2 * jet] == pytest.approx(plain[: 2 * jet], rel=1e-9, abs=1e-12)
        ours, plain = ours[::jet], plain[::jet]
    assert ours == pytest.approx(plain, rel=2e-3, abs=1e-3)


@pytest.mark.filterwarnings("ignore::fastpa.ReliabilityWarning")
@pytest.mark.parametrize("line", [MIXED, DISCRETE, tandem(fp.Hyperexponential([0.7, 0.3], means=[0.3, 1.5]), 0.6)])
def test_every_control_has_mean_zero(line, monkeypatch):
    scores = []

    def record(customers, found, sums):
        varying = found[:, found.any(axis=0)]
        scores.extend(varying.mean(axis=0) / varying.std(axis=0) * len(varying) ** 0.5)
        assert found.shape[1] < len(customers) // 4
        return sums

    monkeypatch.setattr(controls, "corrected", record)
    fp.simulate(line, customers=10**6, controls=True, rng=2)
    assert len(scores) > 100
    assert np.abs(scores).max() < 4.5


@pytest.mark.parametrize(
    ("case", "gain"),
    [
        (lambda: closed_form(tandem(0.9, 0.7, 0.8), "system_time", "in_system"), 100),
        (lambda: closed_form(tandem(1.6, 5.6, fp.Lognormal(-0.6, 0.7), servers=[2, 8, 1]), "wait", "wait[2]"), 10),
        (lambda: closed_form(tandem(*[0.7, 0.6, 0.5] * 5, 0.85), "system_time", "starved[2]"), 5),
        (lambda: with_blocking((0.6, 0.65), [1, 1], 2), 10),
        (lambda: with_blocking((1.3, 2.1), [2, 3], 1), 8),
        (lambda: with_renewal_arrivals(fp.Gamma(0.5, mean=1)), 40),
        (with_constant_service, 15),
    ],
    ids=["tandem", "servers", "long", "blocking", "blocked_pools", "gamma_gaps", "constant"],
)
def test_estimates_are_right_and_far_more_precise(case, gain):
    line, truth = case()
    result, plain = (run(line, truth, customers=10**6, controls=each, rng=3) for each in (True, False))
    for (measure, parameter), exact in truth.items():
        estimate = pick(result, measure, parameter)
        assert_near(estimate, exact, scale=max(abs(exact), truth[measure, None]))
        assert estimate.standard_error < 1.25 * pick(plain, measure, parameter).standard_error + 1e-7
    first = next(iter(truth))
    assert pick(plain, *first).standard_error ** 2 > gain * pick(result, *first).standard_error ** 2


@pytest.mark.filterwarnings("ignore::fastpa.ReliabilityWarning")
def test_intervals_cover():
    line, truth = with_blocking((0.6, 0.65), [1, 1], 2)
    truth = {key: truth[key] for key in itertools.product(["system_time", "blocked[0]"], [None, "service[1].mean"])}
    results = [run(line, truth, customers=30_000, rng=seed, workers=1) for seed in range(150)]
    for key, exact in truth.items():
        assert_covers([pick(result, *key) for result in results], exact)


@pytest.mark.parametrize(("customers", "replications"), [(30_000, 7), (500, 520)])
def test_replications(customers, replications):
    line, truth = with_renewal_arrivals(fp.Uniform(0.2, 1.8))
    result = run(line, truth, customers=customers, replications=replications, warmup=500, rng=5)
    for key, exact in truth.items():
        assert_near(pick(result, *key), exact, 5, scale=0.1 * max(abs(exact), 1))


def test_a_long_line_has_the_plain_derivatives_in_its_minor_stations():
    options = {"customers": 10**5, "measures": ["blocked[1]"], "rng": 15}
    ours, plain = (fp.simulate(LONG, controls=each, **options) for each in (True, False))
    for measure in "system_time", "blocked[1]":
        first, second = (each.gradient(measure, "service[1].mean") for each in (ours, plain))
        assert abs(first.value - second.value) < second.standard_error / 2  # only the denominators differ
    first, second = (each.gradient("system_time", "arrival.mean") for each in (ours, plain))
    assert first.standard_error < second.standard_error
    assert_near(second, first.value)


def test_the_pace_and_the_work_are_exact():
    result = fp.simulate(MIXED, customers=10**5, controls=True, measures=["busy[3]", "blocked[2]"], rng=6)
    assert result["throughput"].value == pytest.approx(1 / MIXED.arrival.mean, rel=1e-9)
    assert result["busy[3]"].value == pytest.approx(0.5 / MIXED.arrival.mean, rel=1e-9)
    assert result["blocked[2]"].value == 0


@pytest.mark.parametrize(("load", "customers", "replications"), [(0.9, 10**5, 1), (0.68, 10**4, 1), (0.68, 1000, 100)])
def test_a_line_that_blocking_overloads_gets_no_controls(load, customers, replications):
    """Without a buffer, two such stations pass only 2 / 3 of the jobs that one alone could."""
    line, options = tandem(load, load, buffers=0), {"customers": customers, "replications": replications, "rng": 7}
    with pytest.warns(fp.ReliabilityWarning):
        result, plain = (fp.simulate(line, controls=each, **options) for each in (True, False))
    assert (numbers(result) == numbers(plain)).all()
    assert "blocking may have overloaded" in result.warnings[-1]


@pytest.mark.parametrize(("line", "replications"), [(MIXED, 1), (MIXED, 2), (LONG, 1)])
def test_workers_change_no_bit(line, replications):
    options = {"customers": 300_000, "replications": replications, "controls": True, "rng": 8}
    one, three = (numbers(fp.simulate(line, workers=count, **options)) for count in (1, 3))
    assert (one == three).all()


def test_a_job_can_go_to_another_process(monkeypatch):
    start, options = ControlledLineJob.start, {"customers": 10**5, "controls": True, "rng": 9}
    here = fp.simulate(MIXED, **options)
    monkeypatch.setattr(ControlledLineJob, "start", lambda job, *rest: start(pickle.loads(pickle.dumps(job)), *rest))
    assert (numbers(fp.simulate(MIXED, **options)) == numbers(here)).all()


def test_asking_for_more_changes_no_value():
    options = {"customers": 10**5, "controls": True, "rng": 10}
    least = fp.simulate(MIXED, gradients=False, **options)
    most = fp.simulate(MIXED, measures=["wait[1]"], **options)
    assert most["system_time"].value == pytest.approx(least["system_time"].value, rel=1e-12)


@pytest.mark.parametrize("unit", [1e-160, 1e150])
def test_the_unit_of_time_does_not_matter(unit):
    def scaled(unit):
        line = fp.Line([exponential(0.6 * unit), exponential(0.7 * unit)], arrival=exponential(unit))
        result = fp.simulate(line, customers=10**5, controls=True, parameters=["service[0].mean"], rng=11)
        return result["system_time"].value / unit, result.gradient("system_time", "service[0].mean").value

    assert scaled(unit) == pytest.approx(scaled(1.0), rel=1e-7)


@pytest.mark.parametrize("customers", [1, 2, 33, 127, 300, 2100])
def test_a_short_run_warns(customers):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = fp.simulate(tandem(0.9, 1.4, servers=[1, 2]), customers=customers, controls=True, rng=12)
    assert {each.category for each in caught} == {fp.ReliabilityWarning}
    assert np.isfinite(numbers(result)[:, 0]).all()


def test_precision():
    line, truth = closed_form(tandem(0.8, 0.6), "system_time")
    result = run(line, truth, precision=0.01, controls=None, rng=13)
    assert result.customers < 3 * 10**6  # the plain mean would need ten times as many
    for key, exact in truth.items():
        assert_near(pick(result, *key), exact, scale=0.1 * max(abs(exact), truth["system_time", None] / 0.6))


def test_unlimited_servers_reach_a_precision_without_controls():
    line = tandem(0.5, 2.0, servers=[1, float("inf")])
    assert_near(fp.simulate(line, precision=0.02, gradients=False, rng=14)["system_time"], 3.0)
    with pytest.raises(ValueError, match="controls=True needs"):
        fp.simulate(line, controls=True)


def test_a_bottleneck_has_a_section_of_its_own():
    assert sections_of(tandem(0.7, 0.9, 0.8)) == [2, 0, 1]
    assert sections_of(tandem(0.5, 0.5, 0.5, 0.95, 0.5, 0.5, 0.5)) == [1, 1, 2, 0, 2, 3, 3]
    assert sections_of(tandem(*[fp.Deterministic(0)] * 6)) == [0, 1, 2, 3, 3, 3]
