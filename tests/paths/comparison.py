"""Assertions that two results agree bit for bit in all that a user can read."""

import numpy as np

import fastpa as fp

PATH_ARRAYS = "order arrival interarrival service release not_before wait system_time start finish server U V R"
LINE_ARRAYS = "order arrival service start finish departure exit system_time U V B"


def assert_identical(first, second, names):
    for name in names.split():
        mine, theirs = getattr(first, name), getattr(second, name)
        np.testing.assert_array_equal(mine, theirs, err_msg=name, strict=True)


def assert_read_only(result, names):
    assert [name for name in names.split() if getattr(result, name).flags.writeable] == []


def assert_identical_gradients(first, second):
    assert_identical(first, second, "service arrival release schedule")


def assert_identical_trees(first, second):
    assert_identical(first, second, "parent delay time")
    np.testing.assert_array_equal(first.duals(), second.duals())
    np.testing.assert_equal(dict(first.events), dict(second.events))


def assert_identical_lateness(first, second):
    assert_identical(first, second, "late amount tie_count count mean")
    assert_read_only(first, "late amount")
    assert_identical_gradients(first.gradient, second.gradient)


def assert_identical_paths(first, second):
    assert repr(first) == repr(second)
    for name in "servers", "ties", "tie_count", "origin", "changed", "recomputed":
        assert getattr(first, name) == getattr(second, name), name
    assert_identical(first, second, PATH_ARRAYS)
    assert_read_only(first, PATH_ARRAYS)
    for measure in "wait", "system_time", "finish":
        assert_identical_gradients(first.gradient(measure), second.gradient(measure))
    assert_identical_trees(first.tree, second.tree)
    if not len(first):
        return
    for change in (
        lambda path: path.perturb(0.75, service={0: 1}, arrival={-1: 1}),
        lambda path: path.perturb(0.5, service=path.service),
        lambda path: path.constrain(servers=fp.Schedule(2).down(1, 3), release={0: 2}),
        lambda path: path.split()[-1],
    ):
        assert_identical(change(first), change(second), PATH_ARRAYS + " changed recomputed tie_count")
    assert repr(first.tolerance(service=1)) == repr(second.tolerance(service=1))
    assert_identical(first.service_range(), second.service_range(), "low high")
    np.testing.assert_array_equal(first.response([0.5, 2], service=1), second.response([0.5, 2], service=1))
    assert_identical_lateness(first.lateness(4), second.lateness(4))


def assert_identical_lines(first, second):
    assert repr(first) == repr(second)
    for name in "servers", "buffers", "never_starved", "tie_count", "origin":
        assert getattr(first, name) == getattr(second, name), name
    assert_identical(first, second, LINE_ARRAYS)
    assert_read_only(first, LINE_ARRAYS)
    for measure in "system_time", "exit":
        assert_identical_gradients(first.gradient(measure), second.gradient(measure))
    assert_identical_trees(first.tree, second.tree)
