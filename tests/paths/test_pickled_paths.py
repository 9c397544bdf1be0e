"""Paths that the first release pickled still work, and new pickles hold the same bits in no private class."""

import copy
import io
import math
import pathlib
import pickle
import zipfile
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import fastpa as fp
from fastpa._paths import solve, solving
from tests.paths import comparison
from tests.stored.samples import ARRIVALS, SERVICES
from tests.support.cases import traffic

STORED = pathlib.Path(__file__).parents[1] / "stored" / "pickles-1.zip"
STAMPS = np.datetime64("2024-01-01") + ARRIVALS.astype("timedelta64[s]")
STATIONS = np.column_stack([SERVICES, SERVICES[::-1]])


def one_server():
    return fp.solve(ARRIVALS.tolist(), SERVICES)


def borrowed(arrivals, services):
    with mock.patch.object(solve, "LARGEST_COPIED", 0), mock.patch.object(solving, "LONGEST_SMALL", 0):
        return fp.solve(arrivals, services)


# The entries of the zip file, made as in tests/stored/samples.py.
RELEASED = {
    "short path": lambda: fp.solve(ARRIVALS, SERVICES, servers=2),
    "path": one_server,
    "timestamped path": lambda: fp.solve(STAMPS, SERVICES, servers=2),
    "scheduled path": lambda: one_server().constrain(servers=fp.Schedule(1, {2: 2}), release=1),
    "perturbed path": lambda: fp.solve(np.arange(4000.0), np.full(4000, 0.5)).perturb(0.7, service={1: 1}),
    "path batch": lambda: fp.solve_batch(np.array([ARRIVALS] * 2), np.array([SERVICES] * 2)),
    "line path": lambda: fp.solve_line(ARRIVALS, STATIONS, buffers=0),
    "path gradient": lambda: one_server().gradient(),
    "tolerance": lambda: one_server().tolerance(service=1),
    "service range": lambda: one_server().service_range(),
    "response curve": lambda: one_server().response_curve(service=1),
    "lateness": lambda: one_server().lateness(4),
    "tree": lambda: one_server().tree,
}
RESULTS = RELEASED | {
    "no customers": lambda: fp.solve([], []),
    "unlimited servers": lambda: fp.solve(ARRIVALS, SERVICES, servers=math.inf),
    "split ties": lambda: fp.solve([0, 1, 2], [1, 1, 1], ties="split"),
    "interarrival times": lambda: fp.solve(interarrivals=ARRIVALS, services=SERVICES, servers=2),
    "out of order": lambda: fp.solve(ARRIVALS[::-1], SERVICES, servers=2),
    "large integers": lambda: fp.solve(2**60 + np.arange(5), SERVICES),
    "time zone": lambda: fp.solve(pd.Series(STAMPS).dt.tz_localize("UTC"), np.arange(5).astype("timedelta64[ms]")),
    "perturbed timestamps": lambda: fp.solve(STAMPS, SERVICES).perturb(2.5, arrival={1: 1}),
    "one server of two": lambda: fp.solve(STAMPS, SERVICES, servers=2, release={1: 4}).split()[1],
    "borrowed inputs": lambda: borrowed(*traffic(100)),
    "line of pools": lambda: fp.solve_line(STAMPS[::-1], STATIONS, servers=[2, 3], buffers=1, ties="split"),
    "line never starved": lambda: fp.solve_line(None, STATIONS, servers=[1, 2], buffers=9),
}


def assert_identical(loaded, fresh):
    assert type(loaded) is type(fresh)
    match fresh:
        case fp.Path():
            comparison.assert_identical_paths(loaded, fresh)
        case fp.LinePath():
            comparison.assert_identical_lines(loaded, fresh)
        case fp.PathBatch():
            comparison.assert_identical(loaded, fresh, "arrival service wait finish U V")
            comparison.assert_identical_gradients(loaded.gradient(), fresh.gradient())
        case fp.PathGradient():
            comparison.assert_identical_gradients(loaded, fresh)
        case fp.Lateness():
            comparison.assert_identical_lateness(loaded, fresh)
        case fp.EventTree():
            comparison.assert_identical_trees(loaded, fresh)
        case fp.ResponseCurve():
            comparison.assert_identical(loaded, fresh, "low high breakpoints values slopes")
            np.testing.assert_array_equal(loaded([-0.25, 0, 3]), fresh([-0.25, 0, 3]))
        case _:
            comparison.assert_identical(loaded, fresh, "low high")
            assert repr(loaded) == repr(fresh)


def classes_in(thing):
    """The names of fastpa's classes in a pickle. What a `Schedule` holds is its own affair."""
    names = set()

    class Spy(pickle.Pickler):
        def persistent_id(self, value):
            if type(value).__module__.startswith("fastpa"):
                names.add(type(value).__name__)
            return "schedule" if isinstance(value, fp.Schedule) else None

    Spy(io.BytesIO()).dump(thing)
    return names


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_pickle_equals_a_fresh_result(name):
    with zipfile.ZipFile(STORED) as stored:
        data = stored.read(name)
    assert_identical(pickle.loads(data), RELEASED[name]())
    assert_identical(pickle.loads(pickle.dumps(pickle.loads(data))), RELEASED[name]())
    assert classes_in(pickle.loads(data)) <= set(fp.__all__)


@pytest.mark.parametrize("name", RESULTS)
def test_a_new_pickle_has_the_same_bits_in_public_classes(name):
    result = RESULTS[name]()
    for protocol in 2, pickle.HIGHEST_PROTOCOL:
        assert_identical(pickle.loads(pickle.dumps(result, protocol)), result)
    assert_identical(copy.deepcopy(result), result)
    assert classes_in(result) <= set(fp.__all__)  # by now with all that it caches


@pytest.mark.parametrize("name", ["path", "line path", "lateness"])
def test_a_newer_format_is_refused(name):
    result = RESULTS[name]()
    state = result.__getstate__()
    assert state["format_version"] == 2
    with pytest.raises(ValueError, match=r"format 3.*upgrade fastpa"):
        object.__new__(type(result)).__setstate__(state | {"format_version": 3})


def test_a_copy_does_not_depend_on_borrowed_inputs():
    arrivals, services = traffic(100)
    copied = copy.copy(borrowed(arrivals, services))
    arrivals[:] = services[:] = 0
    comparison.assert_identical_paths(copied, fp.solve(*traffic(100)))


def test_a_path_whose_inputs_were_overwritten_keeps_its_waits_and_its_refusal():
    arrivals, services = traffic(100)
    path = borrowed(arrivals, services)
    services[3] = 0
    loaded = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(path))))
    comparison.assert_identical(loaded, fp.solve(*traffic(100)), "wait U V")
    with pytest.raises(ValueError, match="changed after solve"):
        _ = loaded.finish
