"""The SimPy environment, on models that run unchanged without it."""

import copy
import json
import math
import pickle
import random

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
