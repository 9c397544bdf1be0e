"""Ctrl-C stops the runs on other threads. Each run here would take hours, so one that goes on fails by the guard."""

import _thread
import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import fastpa as fp
from fastpa._driver import replications, sums
from fastpa._paths import segments
from fastpa._util import workers
from fastpa._util.workers import Workers, stop_if_abandoned
from tests.methods.capabilities import MODELS

ENDLESS = {"customers": 10**13, "warmup": 0, "rng": 1}
MOST_STEPS_AFTER = 8  # that the threads may begin, in all, once the caller has begun to leave


@pytest.fixture(params=["count", "executor"])
def pool(request):
    with ThreadPoolExecutor(2) if request.param == "executor" else contextlib.nullcontext(2) as found:
        yield found


@contextlib.contextmanager
def interrupted(monkeypatch):
    """Press Ctrl-C once another thread is in its run's blocks, and check that no run outlives the call."""
    pressed, leaving, steps_after, under_way = threading.Lock(), threading.Event(), [], []

    def step():
        if threading.current_thread() is not threading.main_thread() and pressed.acquire(blocking=False):
            _thread.interrupt_main()
        if leaving.is_set():
            steps_after.append(1)
            assert len(steps_after) <= MOST_STEPS_AFTER

    def before(owner, name, action):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args: (action(), original(*args))[1])

    def counted(*args, original=sums._sum_in_parts):
        under_way.append(1)
        try:
            return original(*args)
        finally:
            under_way.pop()

    def leave(call, original=workers._Call.leave):
        if threading.current_thread() is threading.main_thread() and pressed.locked():
            leaving.set()
        original(call)

    before(sums, "add_rows", step)
    monkeypatch.setattr(
        replications, "_paced", lambda job, paced=replications._paced: (step() or each for each in paced(job))
    )
    monkeypatch.setattr(segments, "LONGEST_SEGMENT", 2**18)
    monkeypatch.setattr(sums, "_sum_in_parts", counted)
    monkeypatch.setattr(workers._Call, "leave", leave)
    with pytest.raises(KeyboardInterrupt):
        yield
    assert not under_way
    assert len(steps_after) <= MOST_STEPS_AFTER


@pytest.mark.parametrize("label", ["`Queue`", "`Line` of single servers", "`Network`, priorities", "`BirthDeath`"])
def test_a_sweep_stops(label, pool, monkeypatch):
    model, parameter = MODELS[label]
    value = model.parameters[parameter]
    with interrupted(monkeypatch):
        fp.sweep(model, {parameter: [value] * 5}, gradients=False, workers=pool, **ENDLESS)


@pytest.mark.parametrize(
    ("label", "measure", "method"),
    [("`Queue`", "wait", "ipa"), ("`Queue`", "wait", "fpa"), ("`BirthDeath`", "mean_state", "finite_difference")],
)
def test_a_study_stops(label, measure, method, pool, monkeypatch):
    model, parameter = MODELS[label]
    with interrupted(monkeypatch):
        fp.study(model, measure, parameter, method=method, replications=5, reference=1, workers=pool, **ENDLESS)


def test_runs_side_by_side_stop(pool, monkeypatch):
    with interrupted(monkeypatch):
        fp.effect(MODELS["`Network`, priorities"][0], "s.servers", workers=pool, **ENDLESS)


def test_the_tasks_of_a_task_stop_too(pool):
    started, ended = threading.Barrier(3), []

    def inner():
        started.wait(60)
        try:
            for _ in range(6000):
                stop_if_abandoned()
                threading.Event().wait(0.01)
            ended.append("by itself")
        finally:
            ended.append("stopped")

    tasks = [lambda: None, lambda: list(Workers(2).results([inner, inner]))]
    with contextlib.closing(Workers.of(pool).results(tasks)) as results:
        next(results)
        started.wait(60)
    assert ended == ["stopped"] * 2


def test_a_users_pool_serves_on_after_an_interrupt(monkeypatch):
    model, parameter = MODELS["`Queue`"]
    with ThreadPoolExecutor(1) as pool:
        with monkeypatch.context() as patch, interrupted(patch):
            fp.sweep(model, {parameter: [0.5, 0.6]}, workers=pool, **ENDLESS)
        options = {"customers": 10**5, "rng": 1}
        assert pool.submit(fp.simulate, model, **options).result().to_dict() == fp.simulate(model, **options).to_dict()
