"""Schedules, release times and due dates, against a twin that tries every moment."""

import datetime as dt
import math
import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import fastpa as fp
from tests.support import twins
from tests.support.cases import (
    DIRECTIONS,
    SEEDS,
    SERVERS,
    TIES,
    allow_doubts,
    assert_same_path,
    cut,
    direction,
    duals,
    stepped,
    tied_inputs,
    traffic,
)


@st.composite
def plans(draw):
    """A schedule on whole numbers, with the twin's view of it."""
    initial, period = draw(st.integers(1, 4)), draw(st.sampled_from([None, None, 13, 20]))
    changes = draw(st.dictionaries(st.integers(0, 11 if period else 30), st.integers(0, 5), max_size=5))
    changes[max(changes, default=0) + 1] = initial
    downtimes = draw(st.lists(st.tuples(st.integers(-5, 30), st.integers(0, 9), st.integers(0, 3)), max_size=2))
    downtimes = [(start, start + length, lost) for start, length, lost in downtimes]
    schedule = fp.Schedule(initial, changes, period=period)
    for start, end, lost in downtimes:
        schedule = schedule.down(start, end, servers=lost)
    return schedule, twins.on_duty(initial, changes, period, downtimes)


def releases_for(arrivals, seed, whole):
    rng = np.random.default_rng(seed)
    delays = rng.integers(-3, 15, len(arrivals)) if whole else rng.uniform(-3, 15, len(arrivals))
    return np.where(rng.random(len(arrivals)) < 0.3, arrivals + delays, -math.inf) if seed % 2 else None


def test_small_cases():
    for schedule in (
        fp.Schedule(1, {5: 0, 10: 1}),
        fp.Schedule(1, [(10, 1), (7, 0), (5, 0)]),
        fp.Schedule(1).down(5, 10),
    ):
        path = fp.solve([0, 6, 7], [1, 1, 1], servers=schedule)
        assert path.finish.tolist() == [1, 11, 12]
        assert duals(path) == ([1, 0, 0], [0, 0, 1], [0, 2, 0])
        assert path.not_before.tolist() == [-math.inf, 10, 10]
        assert path.gradient("finish", weights=[1, 1, 1]).schedule.tolist() == [0, 2, 0]
    assert fp.solve([4, 4.5], [3, 1], servers=fp.Schedule(1).down(5, 10)).finish.tolist() == [7, 11]
    assert fp.solve([0, 0, 0], [4, 6, 1], servers=fp.Schedule(2, {1: 1})).start.tolist() == [0, 0, 6]
    assert fp.solve([0, 1, 2], [1, 1, 1], release={1: 5}).start.tolist() == [0, 5, 6]
    assert fp.solve([0, 1, 2], [1, 1, 1], release={1: 5}, servers=2).start.tolist() == [0, 5, 2]


@settings(max_examples=400)
@given(tied_inputs(), plans(), TIES, SEEDS, st.sampled_from([8, 16, 32]))
def test_equals_the_twin_and_highs(inputs, plan, ties, seed, block):
    (schedule, twin), release = plan, releases_for(np.array(inputs[0]), seed, whole=True)
    with cut(block, 1):
        path = fp.solve(*inputs, servers=schedule, release=release, ties=ties)
    assert path.start.tolist() == twins.constrained_starts(*inputs, *twin, release).tolist()
    assert fp.lp.check(path).problems == ()
    for server, part in enumerate(path.split()):
        mine = path.server == server
        assert part.finish.tolist() == path.finish[mine].tolist()
        assert duals(part) == tuple(np.array(duals(path))[:, mine].tolist())


@given(tied_inputs(), SERVERS, TIES, SEEDS)
def test_release_times_alone(inputs, servers, ties, seed):
    release = releases_for(np.array(inputs[0]), 2 * seed + 1, whole=True)
    path = fp.solve(*inputs, servers=servers, ties=ties).constrain(release=release)
    assert path.start.tolist() == twins.constrained_starts(*inputs, lambda _: servers, (), release).tolist()
    assert fp.lp.check(path).problems == ()


@pytest.mark.parametrize("servers", [1, 2, 7, 40])
def test_constraints_that_never_bind_change_nothing(servers):
    arrivals, services = traffic(70_000, 0.9, servers)
    path, twin = fp.solve(arrivals, services, servers=servers), twins.path(arrivals, services, servers)
    for options in {"servers": fp.Schedule(servers, {50: servers}).down(-9, -1)}, {"release": arrivals}:
        same = path.constrain(**options)
        assert_same_path(same, twin, 1e-9)
        assert same.changed == 0


@given(st.integers(1, 25), plans(), SEEDS, st.sampled_from(["wait", "system_time", "finish"]))
def test_gradients_equal_finite_differences(n, plan, seed, measure):
    (schedule, (count, changes)), (arrivals, services) = plan, traffic(n, 2, seed=seed)
    release, rng = releases_for(arrivals, seed, whole=False), np.random.default_rng(seed)
    weights, da, ds, dr = rng.normal(size=(4, n))
    gradient = fp.solve(arrivals, services, servers=schedule, release=release).gradient(measure, weights=weights)

    def value(h):
        a, s = stepped(arrivals, services, h, ds, da)
        moved = [time + h for time in changes]
        duty = twins.on_duty(count(-math.inf), {new: count(old) for new, old in zip(moved, changes, strict=True)})
        start = twins.constrained_starts(a, s, *duty, None if release is None else release + h * dr)
        return weights @ {"wait": start - a, "system_time": start - a + s, "finish": start + s}[measure]

    slope = gradient.arrival @ da + gradient.service @ ds + gradient.release @ dr + gradient.schedule.sum()
    assert slope == pytest.approx((value(1e-7) - value(-1e-7)) / 2e-7, abs=1e-4)


@settings(max_examples=300)
@given(st.integers(1, 25), plans(), SEEDS, DIRECTIONS)
def test_finite_changes_under_constraints(n, plan, seed, kind):
    (schedule, twin), (arrivals, services) = plan, traffic(n, 2, seed=seed)
    release, along = releases_for(arrivals, seed, whole=False), direction(kind, arrivals, services, seed)
    path = fp.solve(arrivals, services, servers=schedule, release=release)
    low, high = path.tolerance(**along)
    assert low < 0 < high
    for step in 0.999 * max(low, -5), 0.999 * min(high, 5):
        assert path.perturb(step, **along).changed == 0
        assert duals(path.perturb(step, **along)) == duals(path)
    i, ends = seed % n, path.service_range()
    for end in ends.low[i], min(ends.high[i], 50 + services[i]):
        assert path.perturb(0.999 * (end - services[i]), service={i: 1}).changed == 0
    a, s = stepped(arrivals, services, 0.2, **along)
    if s.min() >= 0:
        start = twins.constrained_starts(a, s, *twin, release)
        np.testing.assert_allclose(path.perturb(0.2, **along).start, start, rtol=0, atol=1e-12)
        assert path.response(0.2, **along) == pytest.approx((start - a + s).mean())


def test_the_tolerance_ends_where_a_start_would_miss_its_shift():
    found = fp.solve([0, 1], [3, 1], servers=fp.Schedule(1).down(5, 10)).tolerance(service={0: 1})
    assert (*found, found.high_customer, found.high_reason) == (-2, 2, 1, "meets a change in the schedule")


@allow_doubts
@given(st.integers(3, 120), plans(), SEEDS, st.integers(0, 2), st.integers(2, 9), st.booleans())
def test_replay_equals_solve_and_its_differences(n, plan, seed, warmup, block, as_gaps):
    (schedule, (count, changes)), (arrivals, services) = plan, traffic(n, 1.5, seed=seed)

    def measured(scale=0.0, shift=0.0, stretch=0.0):
        a, s = arrivals + stretch * (arrivals - arrivals[0]), services * (1 + scale) + shift
        finish = fp.solve(a, s, servers=schedule).finish  # which other tests hold to the twin
        begin, end, wait = a[warmup], finish.max(), (finish - a - s)[warmup:]
        cuts = [begin, *(time for time in changes if begin < time < end), end]
        duty = np.diff(cuts) @ [count(time) for time in cuts[:-1]]
        arrived, started, finished = (np.maximum(times, begin).sum() for times in (a, finish - s, finish))
        assume(duty)
        return {
            "wait": wait.mean(),
            fp.Moment("system_time", 2): ((wait + s[warmup:]) ** 2).mean(),
            "queue_length": (started - arrived) / (end - begin),
            "utilization": (finished - started) / duty,
        }

    expected = measured()
    given_as = {"interarrivals": np.diff(arrivals, prepend=0)} if as_gaps else {"arrivals": arrivals}
    with cut(block, 2):
        result = fp.replay(**given_as, services=services, servers=schedule, warmup=warmup, measures=expected)
    for parameter, name in ("service.scale", "scale"), ("service.shift", "shift"), ("arrival.scale", "stretch"):
        above, below = measured(**{name: 1e-8}), measured(**{name: -1e-8})
        for measure, value in expected.items():
            assert result[measure].value == pytest.approx(value, rel=1e-9, abs=1e-12)
            slope = (above[measure] - below[measure]) / 2e-8
            assert result.gradient(measure, parameter).value == pytest.approx(slope, rel=1e-4, abs=1e-4)


@allow_doubts
def test_replay_counts_busy_periods_and_doubts_its_gradient():
    arrivals, services = (column[::-1] for column in traffic(5000, servers=2))
    schedule = fp.Schedule(3, {20: 0, 25: 3}, period=50)
    path = fp.solve(arrivals, services, servers=schedule)
    sizes, second = (path.U + path.R)[path.V == 0], fp.Moment("busy_period_customers", 2)
    result = fp.replay(arrivals, services, servers=schedule, measures=["busy_period_customers", second])
    assert [result["busy_period_customers"].value, result[second].value] == pytest.approx(
        [sizes.mean(), (sizes**2).mean()]
    )
    assert result.gradient("wait", "service.scale").consistent is None
    assert "Schedule(3, {20: 0, 25: 3}, period=50)" in repr(result)
    assert "overloaded" in fp.replay(arrivals, services, servers=fp.Schedule(2, {20: 0, 45: 2}, period=50)).warnings[0]


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_a_working_day_on_timestamps(unit):
    arrivals = np.array(["2024-03-04T07:30", "2024-03-04T16:59", "2024-03-04T17:00", "2024-03-09T03:00"], f"M8[{unit}]")
    hours = fp.Schedule(0, {dt.datetime(2020, 1, 1, 8): 1, dt.datetime(2020, 1, 1, 17): 0}, period=dt.timedelta(days=1))
    path = fp.solve(arrivals, [600] * 4, servers=pickle.loads(pickle.dumps(hours)))
    assert (path.wait / 3600).tolist() == [0.5, 0, 15, 5]
    closed = hours.down(np.datetime64("2024-03-09"), np.datetime64("2024-03-11"))
    assert path.constrain(servers=closed).wait[3] / 3600 == 53
    assert path.constrain(release={0: np.datetime64("2024-03-04T09:00:00.5")}).wait[0] == 5400.5
    assert path.constrain(release={0: 5400.5}).constrain(release={0: 9}).wait[0] == 5400.5
    lateness = path.lateness(np.array(["2024-03-04T08:10", "2024-03-04T17:00", "9999-01-01", "2024-03-09"], "M8[s]"))
    assert (lateness.amount.tolist(), lateness.tie_count) == ([0, 540, 0, 29400], 1)


def test_seconds_that_stand_for_whole_ticks_tie_exactly():
    arrivals = np.datetime64("2024-01-01", "us") + (traffic(500)[0] * 1e6).astype(int)
    path = fp.solve(arrivals, np.full(500, 0.25))
    assert path.constrain(release=path.arrival).changed == 0


@given(st.integers(1, 40), SERVERS, SEEDS)
def test_lateness_and_its_gradient(n, servers, seed):
    (arrivals, services), rng = traffic(n, servers=servers, seed=seed), np.random.default_rng(seed)
    due, (da, ds) = np.where(rng.random(n) < 0.2, math.inf, arrivals + 1.5), rng.normal(size=(2, n))

    def amounts(h):
        return np.maximum(twins.path(*stepped(arrivals, services, h, ds, da), servers).finish - due, 0)

    found = fp.solve(arrivals, services, servers=servers).lateness(due)
    np.testing.assert_allclose(found.amount, amounts(0), atol=1e-10)
    assert (found.late.tolist(), found.count) == ((amounts(0) > 0).tolist(), np.count_nonzero(amounts(0)))
    assert found.mean == pytest.approx(amounts(0).mean())
    slope = (amounts(1e-7) - amounts(-1e-7)).mean() / 2e-7
    assert found.gradient.service @ ds + found.gradient.arrival @ da == pytest.approx(slope, abs=1e-4)


def run(**options):
    return fp.solve([0, 9], [1, 1], **options)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: run(servers=fp.Schedule(1, {5: 0})), ValueError, "customer 1 would never be served.* from 5.0 on"),
        (lambda: fp.replay([0], [1], servers=fp.Schedule(0)), ValueError, "customer 0 would never be served"),
        (lambda: fp.Schedule(-1), ValueError, "servers must be a whole number"),
        (lambda: fp.Schedule(1, {5: 0.5}), ValueError, "the count at 5 must be"),
        (lambda: fp.Schedule(1, {math.nan: 0}), ValueError, "is nan"),
        (lambda: fp.Schedule(1, [5, 10]), TypeError, "pairs"),
        (lambda: fp.Schedule(1, [(5, 0), (5, 2)]), ValueError, "time 5 twice"),
        (lambda: fp.Schedule(1, {dt.time(8): 2}), TypeError, "which day"),
        (lambda: fp.Schedule(1, {5: 2}, period=24), ValueError, "bring back servers=1"),
        (lambda: fp.Schedule(1, {0: 2, 24: 1}, period=24), ValueError, "span less than"),
        (lambda: fp.Schedule(1, period=0), ValueError, "period must be"),
        (lambda: fp.Schedule(1).down(5, 4), ValueError, "end must not be before"),
        (lambda: run(servers=fp.Schedule(1, {0: 2, 1e-9: 1}, period=2e-9)), ValueError, "unit of its period"),
        (lambda: run(servers=fp.Schedule(1, {np.datetime64("2024-01-01"): 2})), TypeError, "arrivals do not"),
        (lambda: run(release=[0, math.inf]), ValueError, r"release\[1\] is inf"),
        (lambda: fp.Schedule(1).down(np.datetime64("2024"), 5), TypeError, "both be timestamps"),
        (lambda: run(servers=fp.Schedule(1).down(5, math.inf)), ValueError, "never be served"),
        (
            lambda: fp.solve([np.datetime64("2024")], [1], servers=fp.Schedule(0, {8: 1, 9: 0}, period=24)),
            TypeError,
            "any one day",
        ),
        (
            lambda: fp.solve([dt.datetime(2024, 1, 1, tzinfo=dt.UTC)], [1]).lateness(dt.datetime(2024, 1, 1)),
            TypeError,
            "due has none",
        ),
        (lambda: run(release=[0]), ValueError, "release has 1 entries for 2"),
        (lambda: run().lateness([math.nan, 1]), ValueError, r"due\[0\] is nan"),
        (lambda: fp.solve([0, 1], [1, -1], release=0), ValueError, r"services\[1\] is -1"),
        (lambda: fp.solve([0, 1], [1e308, 1], release=1e308), ValueError, "overflow"),
        (lambda: fp.Queue(*[fp.Exponential(mean=1)] * 2, servers=fp.Schedule(1)), TypeError, "servers must be"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_the_tolerance_ends_where_the_known_shifts_do():
    path = fp.solve([0], [1], servers=fp.Schedule(0, {8: 1, 17: 0}, period=24).down(-72, 8))
    assert -72 <= path.tolerance(arrival=1).low < 0


@pytest.mark.parametrize("day", ["2024-03-01", "2020-01-01", "1900-01-01"])
def test_a_period_is_exact_from_any_day(day):
    arrivals = np.array(["2024-03-01T09:00:00.123456789", "2024-03-01T17:00:00"], "M8[ns]")
    changes = {np.datetime64(f"{day}T08"): 1, np.datetime64(f"{day}T17"): 0}
    hours = fp.Schedule(0, changes, period=np.timedelta64(1, "D"))
    assert fp.solve(arrivals, [60, 60], servers=hours).wait.tolist() == [0, 54000]
    assert hours == fp.Schedule(0, changes, period=86400) != fp.Schedule(0, changes)
    far = 24 * 7 * 10**16 + np.array([0, 17])
    assert fp.solve(far, [1, 1], servers=fp.Schedule(0, {8: 1, 17: 0}, period=24)).wait.tolist() == [8, 15]


def test_due_dates_in_decimals_and_missing_ones():
    assert fp.solve([0.1], [0.2]).lateness(0.3).tie_count == 1
    arrivals = np.datetime64("2024-01-01", "ms") + (100 * traffic(2000, grid=1)[0]).astype(int)
    path, due = fp.solve(arrivals, np.full(2000, 100, "m8[ms]")), arrivals + np.timedelta64(200, "ms")
    assert path.lateness(path.arrival + 0.2).late.tolist() == path.lateness(due).late.tolist()
    assert (
        path.lateness(np.full(2000, "NaT", "M8[s]")).count
        == path.constrain(release=np.full(2000, "NaT", "M8[s]")).changed
        == 0
    )


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_time_zones_must_be_on_both_sides(library):
    times = [dt.datetime(2024, 1, 1, 9, tzinfo=dt.timezone(dt.timedelta(hours=1)))]
    path = fp.solve(pytest.importorskip(library).Series(times), [60])
    assert path.lateness(dt.datetime(2024, 1, 1, 8, tzinfo=dt.UTC)).amount.tolist() == [60]
    with pytest.raises(TypeError, match="arrivals has a time zone, but start has none"):
        path.constrain(servers=fp.Schedule(1).down(dt.datetime(2024, 1, 1, 9), math.inf))
