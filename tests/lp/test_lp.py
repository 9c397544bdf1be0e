import copy
import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastpa as fp
from tests.support.cases import LOADS, SEEDS, SERVERS, TIES, tied_inputs, traffic

FORMS = st.sampled_from(["F", "S", "W", "LP1"])


def optimum(path, form):
    times = {"F": {"F": path.finish}, "S": {"S": path.start}, "W": {"W": path.wait}}
    return times.get(form, {"A": path.arrival, "S": path.start, "F": path.finish})


@given(tied_inputs(), SERVERS, TIES, FORMS)
def test_every_form_and_its_dual_give_the_path(inputs, servers, ties, form):
    path = fp.solve(*inputs, servers=servers, ties=ties)
    first, second = fp.lp.primal(path, form=form).solve(), fp.lp.dual(path, form=form).solve()
    for name, times in optimum(path, form).items():
        np.testing.assert_allclose(first.values[name], times, atol=1e-9)
        np.testing.assert_allclose(second.duals[name], times, atol=1e-9)
    total = sum(times.sum() for times in optimum(path, form).values())
    assert (first.objective, second.objective) == pytest.approx((total, total), abs=1e-8)


@given(st.integers(1, 300), LOADS, SERVERS, SEEDS, FORMS)
def test_without_ties_the_duals_are_highs(n, load, servers, seed, form):
    arrivals, services = traffic(n, load, servers, seed)
    path = fp.solve(np.random.default_rng(seed).permutation(arrivals), services, servers=servers)
    for found in fp.lp.primal(path, form=form).solve().duals, fp.lp.dual(path, form=form).solve().values:
        np.testing.assert_allclose(
            [found["U"], found["V"]], np.array([path.U, path.V]) * (2 if form == "LP1" else 1), atol=1e-7
        )


@given(tied_inputs(), SERVERS, TIES)
def test_check_passes_under_ties(inputs, servers, ties):
    path = fp.solve(*inputs, servers=servers, ties=ties)
    check = fp.lp.check(path)
    assert check.ok, check.problems
    assert (check.primal, check.dual, check.gap) == pytest.approx((path.finish.sum(), path.finish.sum(), 0), abs=1e-8)
    assert sum(fp.lp.primal(part).solve().objective for part in path.split()) == pytest.approx(check.primal, abs=1e-8)


@given(st.lists(st.tuples(st.floats(0, 1e6), st.floats(0, 1e6)), max_size=20), SERVERS, TIES, st.booleans())
def test_check_passes_on_any_floats(pairs, servers, ties, as_gaps):
    first, services = np.reshape(pairs, (-1, 2)).T
    check = fp.lp.check(
        fp.solve(**{"interarrivals" if as_gaps else "arrivals": first}, services=services, servers=servers, ties=ties)
    )
    assert check.ok, check.problems


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1.7e9)])
@pytest.mark.parametrize(("load", "servers"), [(0.999, 1), (1.5, 1), (0.9, 4)])
def test_check_passes_at_any_scale(unit, origin, load, servers):
    arrivals, services = traffic(3000, load, servers)
    assert fp.lp.check(fp.solve(origin + unit * arrivals, unit * services, servers=servers))


def tampered(path, **arrays):
    changed = copy.copy(path)
    vars(changed).update(arrays)
    return changed


def test_check_fails_on_each_kind_of_wrong_answer():
    path = fp.solve([0, 1, 2, 9, 20], [5, 6, 1, 1, 1], servers=2)
    lazy = fp.solve([0, 1, 2, 9, 20], [5, 6, 1, 1, 1])  # one server's path, passed off as two servers'
    for wrong, problem in [
        (tampered(path, wait=path.wait + np.array([0, 0, 1e-6, 0, 0])), "waits are not"),
        (tampered(path, finish=path.finish + 1e-6), "finish times are not"),
        (tampered(path, U=path.U + 1), "not feasible"),
        (tampered(path, U=np.ones(5, int), V=np.zeros(5, int)), "slack constraint"),
        (tampered(lazy, _record=dataclasses.replace(lazy._record, servers=2)), "free first"),
    ]:
        check = fp.lp.check(wrong)
        assert not check
        assert any(problem in each for each in check.problems)


def test_bad_requests():
    with pytest.raises(ValueError, match="form must be"):
        fp.lp.primal(fp.solve([0], [1]), form="G")
    with pytest.raises(TypeError, match="path must be"):
        fp.lp.check([0, 1])


def test_check_fails_on_a_path_that_is_not_its_schedules():
    path = fp.solve([0, 6, 7], [1, 1, 1], servers=fp.Schedule(1).down(5, 10))
    for other in fp.Schedule(1).down(5, 11), fp.Schedule(1).down(5, 9), fp.Schedule(2).down(5, 10):
        assert not fp.lp.check(tampered(path, _record=dataclasses.replace(path._record, servers=other)))
