"""The SimPy environment, on models that run unchanged without it."""

import copy
import json
import math
import pickle
import random
import statistics
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import fastpa as fp
from tests.support.cases import allow_doubts, assert_near

simpy = pytest.importorskip("simpy")
pytestmark = allow_doubts


class Plain(simpy.Environment):
    """SimPy's own, with the added calls doing nothing but keep the observations."""

    def __init__(self):
        super().__init__()
        self.seen = {}

    def mark(self, value, parameter, derivative):
        return value

    def parameter(self, name, value):
        return value

    def record(self, measure, value):
        self.seen.setdefault(measure, []).append(value)


def desks(env, gap, service, customers=300):
    """A resource with two servers, and customers who give up."""
    desk, rng = simpy.Resource(env, 2), np.random.default_rng(1)

    def customer(work):
        arrived = env.now
        with desk.request() as turn:
            if turn in (yield turn | env.timeout(3)):
                env.record("wait", env.now - arrived)
                yield env.timeout(env.mark(work, "second", work / service))
        env.record("stay", env.now - arrived)

    def source():
        for pause, work in rng.exponential([gap, service], (customers, 2)):
            yield env.timeout(env.mark(pause, "first", pause / gap))
            env.process(customer(work))

    env.process(source())
    env.run()


def assembly(env, make, join):
    """Two stores with little room, and a condition that waits for both."""
    rng, stores = random.Random(1), [simpy.Store(env, 2), simpy.Store(env, 1)]
    make, join = env.parameter("first", make), env.parameter("second", join)

    def maker(store, own):
        while True:
            yield env.timeout(own.expovariate(1 / make))
            yield store.put(env.now)

    def joiner():
        for _ in range(200):
            made = yield env.all_of([store.get() for store in stores])
            yield env.timeout(join**2 * rng.random() + 0.1)
            env.record("age", env.now - min(made.values()))

    for k, store in enumerate(stores):
        env.process(maker(store, random.Random(k)))
    env.run(env.process(joiner()))


def breakdowns(env, work, up):
    """Interrupts, work that resumes where it stopped, and a wait for the next whole hour."""
    jobs, failures = random.Random(1), random.Random(2)
    work, up = env.parameter("first", work), env.parameter("second", up)

    def machine():
        while True:
            began, left = env.now, jobs.uniform(0.5, 1.5) * work
            while left:
                resumed = env.now
                try:
                    yield env.timeout(left)
                    left = 0
                except simpy.Interrupt:
                    left -= env.now - resumed
                    yield env.timeout(1 - env.now % 1)
            env.record("job", env.now - began)

    def failing(process):
        while True:
            yield env.timeout(1 + failures.expovariate(1) * up)
            process.interrupt()

    env.process(failing(env.process(machine())))
    env.run(until=100)
    env.run(until=300.5)


@pytest.mark.parametrize("model", [desks, assembly, breakdowns])
def test_gradients_equal_small_differences_on_one_seed(model):
    def means(first, second):
        env = Plain()
        model(env, first, second)
        return env.seen

    env = fp.simpy.Environment()
    model(env, 0.9, 1.7)
    assert {name: entries[::2] for name, entries in env._samples.items()} == means(0.9, 1.7)
    result = env.result()
    for name, step in ("first", np.array([1e-7, 0])), ("second", np.array([0, 1e-7])):
        above, below = (means(*(np.array([0.9, 1.7]) + sign * step).tolist()) for sign in (1, -1))
        for measure in above:
            found = result.gradient(measure, name)
            assert found.value == pytest.approx(
                (np.mean(above[measure]) - np.mean(below[measure])) / 2e-7, rel=1e-5, abs=1e-6
            )
            assert found.consistent is None


def test_the_tree_of_a_queue_has_its_duals():
    env, rng = fp.simpy.Environment(), np.random.default_rng(1)
    desk, (gaps, services), finishes = simpy.Resource(env), rng.exponential([[1], [0.5]], (2, 20_000)), []

    def customer(work):
        arrived = env.now
        with desk.request() as turn:
            yield turn
            finishes.append(len(env._timeouts) // 2 + 1)
            yield env.timeout(env.mark(work, "mean", work / 0.5))
        env.record("stay", env.now - arrived)

    def source():
        for gap, work in zip(gaps, services, strict=True):
            yield env.timeout(gap)
            env.process(customer(work))

    env.process(source())
    env.run()
    tree, path = env.tree, fp.solve(interarrivals=gaps, services=services)
    np.testing.assert_allclose(tree.time[finishes], path.finish)
    np.testing.assert_array_equal(tree.duals(dict.fromkeys(finishes, 1))[finishes], path.U + path.V)
    assert_near(env.result(warmup=100).gradient("stay", "mean"), 4)


def test_times_pass_for_the_numbers_that_they_are():
    env = fp.simpy.Environment()
    env.run(until=3)
    assert (repr(env.now), "abcd"[env.now], json.dumps(env.now), f"{env.now:02d}") == ("3", "d", "3", "03")
    env.run(until=4.5)
    assert (repr(env.now), {4.5: 1}[env.now], (np.ones(2) + env.now).tolist()) == ("4.5", 1, [5.5, 5.5])
    assert type(pickle.loads(pickle.dumps(env.now))) is float
    assert copy.deepcopy(env.now) is env.now
    env.record("x", np.float64(2) * env.parameter("p", 3) - abs(-env.now))
    assert env.result().gradient("x", "p").value == 2


def test_bad_use():
    env = fp.simpy.Environment()
    with pytest.raises(ValueError, match="nothing was recorded"):
        env.result()
    env.record("plain", float(env.parameter("p", 1.0)))
    with pytest.raises(ValueError, match=r"no observation of plain was computed from env\.now"):
        env.result().gradient("plain", "p")
    with pytest.raises(ValueError, match="leaves none"):
        env.result(warmup=1)
    with pytest.raises(ValueError, match="Negative delay"):
        env.timeout(env.mark(-1.0, "p", 1.0))
    with pytest.raises(TypeError, match="must be an int or a float"):
        env.mark("1", "p", 1)
    env.mark(1.0, "p", math.nan)
    with pytest.raises(ValueError, match="not finite"):
        env.result()


def test_whole_numbers_keep_their_derivatives():
    env = fp.simpy.Environment()
    m, unused = env.parameter("m", 2), env.parameter("unused", 2)

    def process():
        yield env.timeout(1.5 * m)
        yield env.timeout(4.0 / m + math.sqrt(unused))
        yield env.timeout(0.1 + env.mark(2, "m", 10))
        env.record("end", env.now)

    env.process(process())
    env.run()
    assert env.result().gradient("end", "m").value == 1.5 - 1 + 10
    with pytest.raises(ValueError, match="unused moved no timeout"):
        env.result().gradient("end", "unused")


def clock(env, delays):
    """The time after each delay."""
    times = []

    def process():
        for delay in delays:
            yield env.timeout(delay)
            times.append(env.now)

    env.run(env.process(process()))
    return times


def add_in_place(times):
    total = alias = np.zeros(2)
    total += float(times[0]) if isinstance(times[0], Fraction | Decimal) else times[0]
    return alias.tolist()


def repr_of(value):
    with np.printoptions(legacy="1.25"):  # which shows a NumPy scalar as a plain number
        return repr(value)


def outcome(use, times):
    try:
        return repr_of(use(times))
    except (TypeError, AttributeError, ValueError, ArithmeticError):
        return None


USES = [
    *(
        lambda t, name=name: getattr(statistics, name)([t[1] - t[0], t[2] - t[1], t[2]]) * 60 - t[0]
        for name in ["mean", "fmean", "median", "variance", "pstdev", "harmonic_mean", "geometric_mean", "mode"]
    ),
    lambda t: statistics.mean([*t, np.float64(1)]),
    lambda t: statistics.mean([1, *t, 0.5]),
    lambda t: (statistics.quantiles(t), sum(t), max(t), sorted(t), math.fsum(t)),
    lambda t: (type(t[0])(3) + t[1], isinstance(t[0].real, type(t[1])), -t[0], +t[0], abs(t[0] - t[1])),
    lambda t: (divmod(t[2], 2), divmod(7, t[0]), divmod(t[2], t[0]), t[2] // t[0], t[0] ** 2, 2 ** t[0], 1 / t[0]),
    lambda t: pow(t[0], 2, 5),
    lambda t: (t[0] + Fraction(1, 3), Fraction(3, 4) * t[0]),
    lambda t: (t[0] + Decimal("0.1"), Decimal("0.1") * t[0]),
    lambda t: (np.float32(2) * t[0], np.int64(2) - t[0], t[0] * np.arange(2), np.arange(2) / t[0]),
    lambda t: (np.arange(3) < t[0], np.array(t).tolist(), np.diff(t).tolist(), np.sqrt(t[0])),
    lambda t: (np.int64(1) == t[0], np.int64(1) < t[2], np.float32(1) >= t[0], t[0] in np.arange(3)),
    lambda t: (t[0].round(1), t[0].item()),
    lambda t: (round(t[0], 1), int(t[0]), str(t[0]), f"{t[0]}", {t[0].real: 1}[t[0]], bool(t[0] - t[0])),
    lambda t: (pickle.loads(pickle.dumps(t)), copy.deepcopy(t)),
    lambda t: json.dumps(t),
    add_in_place,
]


@pytest.mark.parametrize("kind", [int, float, Fraction, Decimal, np.float64, np.float32, np.int64])
def test_what_runs_under_simpy_gives_the_same_answers(kind):
    # `statistics` rounds its answers to NumPy's narrow types, so those get numbers that need no rounding.
    unit = {int: 1, np.int64: 3, np.float32: 0.25}.get(kind) or kind(1) / 10
    delays = [kind(each * unit) for each in (1, 2, 4)]
    ours, theirs = clock(fp.simpy.Environment(), delays), clock(simpy.Environment(), delays)
    expected = {k: each for k, use in enumerate(USES) if (each := outcome(use, theirs)) is not None}
    assert len(expected) >= 15
    assert {k: repr_of(USES[k](ours)) for k in expected} == expected
    pooled = ours + clock(fp.simpy.Environment(), ours[:1])
    assert statistics.mean(pooled) == statistics.mean(theirs + clock(simpy.Environment(), theirs[:1]))


@pytest.mark.parametrize("kind", [Fraction, Decimal, np.float64, np.float32])
def test_other_numbers_carry_derivatives(kind):
    env = fp.simpy.Environment(kind(1))
    p = env.mark(kind(5) / 2, "p", kind(1))
    end = clock(env, [kind(1) / 4, kind(3) * p, p**2, 10 / p, divmod(3 * p, 2)[1], np.int64(2) * p])[-1]
    env.record("end", end)
    assert env.result()["end"].value == end == 25.5
    assert env.result().gradient("end", "p").value == pytest.approx(3 + 5 - 1.6 + 3 + 2)
    assert env.tree.time[-1] == 24.5


def test_times_that_are_not_numbers_run_but_have_no_gradient():
    env = fp.simpy.Environment()
    assert clock(env, [env.parameter("p", 1.0), np.array([2.0]), 1.0])[-1].tolist() == [4]
    env.record("x", 1.0)
    with pytest.raises(TypeError, match="type ndarray, which cannot carry a derivative"):
        env.result()
    dated = fp.simpy.Environment(np.datetime64("2024-02-28"))
    assert clock(dated, [np.timedelta64(2, "D")]) == [np.datetime64("2024-03-01")]


def test_a_copied_environment_keeps_its_derivatives():
    template = fp.simpy.Environment()
    p = template.parameter("p", 2.0)
    for factor in 3, 4:
        env = copy.deepcopy(template)
        env.record("end", clock(env, [1.0, factor * p])[-1] - p)
        assert env.result().gradient("end", "p").value == factor - 1
