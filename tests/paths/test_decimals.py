"""A log that was kept to a few decimals gives the results of the same log in whole numbers, scaled."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastpa as fp
from fastpa._paths import solve as solve_module
from fastpa._simulation import online_sums

pytestmark = pytest.mark.filterwarnings("ignore::fastpa.ReliabilityWarning")

logs = st.lists(st.tuples(st.integers(0, 6), st.integers(0, 9)), min_size=1, max_size=60).map(
    lambda rows: np.array(rows).T
)
scales = st.sampled_from([10, 100, 1000, 10**6, 10**12])
server_counts = st.sampled_from([1, 2, 3])
rules = st.sampled_from(["join", "split"])


def long_log(n, servers=1):
    rng = np.random.default_rng(1)
    return rng.integers(2, 6, n), rng.integers(1, 4 * servers + 1, n)


def assert_same_path(path, whole, scale):
    assert path.tie_count == whole.tie_count
    for name in "U", "V", "R", "server", "order":
        assert_array_equal(getattr(path, name), getattr(whole, name), name)
    for name in "wait", "system_time":
        assert_array_equal(getattr(path, name), getattr(whole, name) / scale, name)
    assert_array_equal(path.gradient().service, whole.gradient().service)
    assert_array_equal(path.gradient().arrival, whole.gradient().arrival)


def measures(scale, *, quantile=True):
    """Each with the power of time in its value."""
    asked = {"wait": 1, "system_time": 1, "busy_period_customers": 0, "busy_period_length": 1, "in_system": 0}
    asked |= {fp.Tail("wait", 1 / scale): 0, fp.Tail("system_time", 3 / scale): 0, fp.Moment("wait", 2): 2}
    asked |= {fp.Moment("busy_period_length", 2): 2, fp.Moment("busy_period_customers", 2): 0}
    return asked | ({fp.Quantile("wait", 0.9): 1} if quantile else {})


def assert_same_result(result, whole, scale, *, quantile=True):
    asked = measures(scale, quantile=quantile)
    for (measure, power), twin in zip(asked.items(), measures(1, quantile=quantile), strict=True):
        assert result[measure].value * scale**power == pytest.approx(whole[twin].value, rel=1e-12), measure
        if measure in ("wait", "system_time", "in_system", fp.Moment("wait", 2)):
            for parameter, less in ("service.scale", 0), ("service.shift", 1), ("arrival.scale", 0):
                found, right = result.gradient(measure, parameter), whole.gradient(twin, parameter)
                assert found.value * scale ** (power - less) == pytest.approx(right.value, rel=1e-11), measure
                assert found.consistent == right.consistent


@settings(deadline=None)
@given(logs, scales, server_counts, rules, st.sampled_from(["times", "gaps", "sums", "products", "shuffled"]))
def test_solve(log, scale, servers, ties, form):
    gaps, services = log
    times = np.cumsum(gaps)[:: -1 if form == "shuffled" else 1]
    durations = services * (1 / scale) if form == "products" else services / scale
    arrivals = {"sums": np.cumsum(gaps / scale), "products": times * (1 / scale)}.get(form, times / scale)
    inputs = {"interarrivals": gaps / scale} if form == "gaps" else {"arrivals": arrivals}
    path = fp.solve(**inputs, services=durations, servers=servers, ties=ties)
    whole = fp.solve(times, services, servers=servers, ties=ties)
    assert_same_path(path, whole, scale)
    assert_same_path(pickle.loads(pickle.dumps(path)), whole, scale)
    assert_array_equal(path.arrival, arrivals)
    assert_array_equal(path.service, durations)
    assert (path.arrival <= path.start).all()
    assert (path.start <= path.finish).all()
    if form in ("times", "gaps"):
        assert_array_equal(path.finish, whole.finish / scale)


@settings(deadline=None)
@given(
    logs, st.sampled_from([10, 100, 1000]), st.sampled_from([10**4, 17 * 10**8, -(10**6)]), server_counts, st.booleans()
)
def test_a_large_clock(log, scale, epoch, servers, nanoseconds):
    gaps, services = log
    times = np.cumsum(gaps) + epoch * scale
    durations = (services * (10**9 // scale)).astype("timedelta64[ns]") if nanoseconds else services / scale
    path, whole = fp.solve(times / scale, durations, servers=servers), fp.solve(times, services, servers=servers)
    assert_same_path(path, whole, scale)
    release = times[::-1] - 20
    assert_same_path(path.constrain(release=release / scale), whole.constrain(release=release), scale)


@pytest.mark.parametrize("unit", ["ms", "ns"])
def test_timestamps_with_service_times_that_are_products(unit):
    gaps, tokens = long_log(5000)
    stamps = (np.datetime64("2024-03-01", "ms") + 25 * np.cumsum(gaps)).astype(f"datetime64[{unit}]")
    assert_same_path(fp.solve(stamps, 0.025 * tokens), fp.solve(np.cumsum(gaps), tokens), 40)


@pytest.mark.parametrize(("scale", "epoch"), [(10, 0), (100, 10**4), (10, 17 * 10**8), (10**7, 0)])
@pytest.mark.parametrize("servers", [1, 2])
def test_replay(scale, epoch, servers):
    gaps, services = long_log(50_000, servers)
    times = np.cumsum(gaps) + epoch * scale
    whole = fp.replay(times, services, servers=servers, warmup=100, measures=measures(1))
    options = {"services": services / scale, "servers": servers, "warmup": 100, "measures": measures(scale)}
    for inputs in {"arrivals": times / scale}, {"arrivals": np.cumsum(gaps / scale)}, {"interarrivals": gaps / scale}:
        assert_same_result(fp.replay(**inputs, **options), whole, scale)


def test_a_file(tmp_path):
    gaps, services = long_log(5000)
    rows = (f"{time / 10:.1f},{service / 10:.1f}\n" for time, service in zip(np.cumsum(gaps), services, strict=True))
    (tmp_path / "log.csv").write_text("arrival,service\n" + "".join(rows))
    whole = fp.replay(np.cumsum(gaps), services, measures=measures(1))
    assert_same_result(fp.replay(tmp_path / "log.csv", measures=measures(10)), whole, 10)


def test_memory_maps_take_constant_memory_and_any_workers_give_the_same_bits(tmp_path):
    gaps, services = long_log(2**22)
    np.save(tmp_path / "log.npy", [np.cumsum(gaps) / 10, services / 10])
    log, asked = np.load(tmp_path / "log.npy", mmap_mode="r"), [fp.Tail("wait", 0.1), fp.Quantile("wait", 0.9)]
    shared = fp.replay(*log, measures=asked, workers=3)
    tracemalloc.start()
    fp.replay(*log, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < log[0].nbytes / 4
    alone = fp.replay(*log, measures=asked, workers=1)
    assert_array_equal(*([row["value"] for row in each.to_records()] for each in (alone, shared)))


def test_one_late_row_with_more_decimals():
    gaps, services = (100 * each for each in long_log(40_000))
    services[30_001:30_003] = 707, 493
    assert_same_path(fp.solve(np.cumsum(gaps) / 1000, services / 1000), fp.solve(np.cumsum(gaps), services), 1000)


def test_ties_among_the_decimal_rows_of_a_mixed_log():
    gaps, services = long_log(5000)
    services = services.astype(float)
    services[50::50] = np.random.default_rng(2).uniform(0, 0.5, 99)
    path, whole = fp.solve(np.cumsum(gaps) / 10, services / 10), fp.solve(np.cumsum(gaps), services)
    assert_array_equal(path.V, whole.V)
    assert_allclose(path.wait, whole.wait / 10, rtol=0, atol=1e-12)


def test_a_small_change_to_one_time_is_not_rounded_away():
    arrivals, services = np.arange(1, 9) / 10, np.full(8, 0.1)
    services[4] += 1e-14
    assert fp.solve(arrivals, services).wait[5] == pytest.approx(1e-14, rel=0.01, abs=0)


@settings(deadline=None)
@given(logs, scales, server_counts, st.sampled_from([1, 10]), st.integers(1, 40))
def test_schedules_and_release_times_which_may_have_more_decimals(log, scale, servers, coarser, change):
    gaps, services = log * coarser
    times = np.cumsum(gaps)
    release = times + np.arange(len(times)) % 7

    def paths(unit):
        plan = fp.Schedule(servers, {3 / unit: servers + 1, 11 / unit: servers}, period=23 / unit)
        plan = plan.down(change / unit, (change + 7) / unit)
        inputs = times / unit, services / unit
        yield fp.solve(*inputs, servers=plan, release=release / unit)
        yield fp.solve(*inputs, release=times[::-1] / unit).constrain(servers=plan)

    for path, whole in zip(paths(scale), paths(1), strict=True):
        assert_same_path(path, whole, scale)
        assert path.changed == whole.changed


def test_replay_under_a_schedule():
    gaps, services = long_log(5000)

    def replayed(unit):
        plan = fp.Schedule(1, {3 / unit: 2, 110 / unit: 1}, period=233 / unit)
        return fp.replay(10 * np.cumsum(gaps) / unit, 10 * services / unit, servers=plan, measures=measures(unit))

    assert_same_result(replayed(100), replayed(1), 100)


@settings(deadline=None)
@given(logs, st.sampled_from([10, 100, 1000]), server_counts, st.integers(1, 30))
def test_finite_changes(log, scale, servers, step):
    gaps, services = log
    times, services = np.cumsum(gaps), np.append(services[:-1], 1)
    path, whole = fp.solve(times / scale, services / scale, servers=servers), fp.solve(times, services, servers=servers)
    for direction in {"service": {0: 1}}, {"service": 1}, {"arrival": {0: 1}}:
        assert_same_path(path.perturb(step / scale, **direction), whole.perturb(step, **direction), scale)
        assert_allclose(np.multiply(path.tolerance(**direction), scale), whole.tolerance(**direction))
        assert_allclose(path.response([step / scale], **direction) * scale, whole.response([step], **direction))
    assert_allclose(path.tolerance(service=path.service), whole.tolerance(service=whole.service))
    late, right = path.lateness((times + 5) / scale), whole.lateness(times + 5)
    assert (late.count, late.tie_count) == (right.count, right.tie_count)


@pytest.mark.parametrize("servers", [1, 2, fp.Schedule(1, {2.3: 2})])
def test_the_linear_program_agrees(servers):
    gaps, services = long_log(60)
    assert fp.lp.check(fp.solve(np.cumsum(gaps) / 10, services / 10, servers=servers))


@pytest.mark.parametrize("bad", [-0.3, -1e-20, np.nan, np.inf])
def test_a_bad_value_is_refused_as_it_was_given(bad):
    arrivals, services = np.arange(6) / 10, np.array([0.1, 0.2, 0.3, 0.1, bad, 0.2])
    for call in fp.solve, fp.replay, fp.Online().add, lambda *log: fp.solve_batch(log[0], [log[1]]):
        with warnings.catch_warnings(action="error"), pytest.raises(ValueError, match=rf"4\] is {bad}, "):
            call(arrivals, services)


def test_a_change_of_less_than_a_tick_to_borrowed_arrays_is_noticed(monkeypatch):
    monkeypatch.setattr(solve_module, "LARGEST_COPIED", 4)
    arrivals, services = np.arange(9) / 10, np.full(9, 0.3)
    assert fp.solve(arrivals, services).finish[-1] == 2.7
    path = fp.solve(arrivals, services)
    services[3] += 0.01
    with pytest.raises(ValueError, match="changed after solve"):
        _ = path.service


@pytest.mark.parametrize("form", ["times", "gaps", "sums", "epoch"])
@pytest.mark.parametrize("servers", [1, 2])
@pytest.mark.parametrize("chunk", [1, 7, 700])
def test_online_customers_who_have_more_decimals_than_the_first(form, servers, chunk, monkeypatch):
    monkeypatch.setattr(online_sums, "MOST_ROWS", 128)  # until the rows are full, each customer is run alone
    coarser = np.repeat([1000, 100, 10, 1], 700)
    gaps, services = (coarser * each for each in long_log(2800, servers))
    times = np.cumsum(gaps) + (17 * 10**11 if form == "epoch" else 0)
    first = {"gaps": gaps / 1000, "sums": np.cumsum(gaps / 1000)}.get(form, times / 1000)
    queue = fp.Online(servers=servers, measures=measures(1000, quantile=False))
    for start in range(0, 2800, chunk):
        part = start if chunk == 1 else slice(start, start + chunk)
        queue.add(**{"interarrivals" if form == "gaps" else "arrivals": first[part]}, services=services[part] / 1000)
        if start % 700 == 0:
            queue = pickle.loads(pickle.dumps(queue))
    whole = fp.replay(times, services, servers=servers, measures=measures(1, quantile=False), method="ipa")
    assert_same_result(queue.result(), whole, 1000, quantile=False)


@settings(deadline=None)
@given(logs, scales, server_counts, rules, st.booleans())
def test_a_batch(log, scale, servers, ties, has_gaps):
    gaps, services = np.stack([log, log[:, ::-1]], axis=1)
    name, first = ("interarrivals", gaps) if has_gaps else ("arrivals", np.cumsum(gaps, axis=1)[:, ::-1])
    paths = fp.solve_batch(**{name: first / scale}, services=services / scale, servers=servers, ties=ties)
    whole = fp.solve_batch(**{name: first}, services=services, servers=servers, ties=ties)
    for time in "arrival", "service", "wait", "system_time", "start", "finish":
        assert_array_equal(getattr(paths, time), getattr(whole, time) / scale, time)
    assert_array_equal(paths.V, whole.V)
    assert_array_equal(paths.gradient().arrival, whole.gradient().arrival)


@settings(deadline=None)
@given(logs, scales, st.sampled_from([None, 0, 1]), rules)
def test_a_line(log, scale, buffers, ties):
    times, services = np.cumsum(log[0]), np.column_stack([10 * (log[1] % 2), log[1], log[1][::-1]])
    path = fp.solve_line(times / scale, services / scale, buffers=buffers, ties=ties)
    whole = fp.solve_line(times, services, buffers=buffers, ties=ties)
    assert path.tie_count == whole.tie_count
    for time in "arrival", "service", "system_time", "departure":
        assert_array_equal(getattr(path, time), getattr(whole, time) / scale, time)
    assert_array_equal(path.gradient().service, whole.gradient().service)
