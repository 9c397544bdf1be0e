"""GG2-LP7 and GG2-LP10, the simplex method's view of finite changes, and files."""

import math
import sys
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import fastpa as fp
from tests.support.cases import DIRECTIONS, LOADS, SEEDS, TIES, direction, stepped, tied_inputs, traffic

ARRIVALS = [0, 2, 4, 6, 8, 10, 12, 20, 21, 22]  # Example 2 of Chan and Closser
FEW = st.sampled_from([1, 2, 2, 3, 5])


def example(fifth):
    return fp.solve(ARRIVALS, [3, 2, 5, 6, fifth, 3, 2, 5, 6, 3], servers=2)


@pytest.fixture(scope="module")
def highspy():
    return pytest.importorskip("highspy")


def test_the_optimum_of_lp7_is_not_the_sample_path():
    path = example(3)
    program = fp.lp.primal(path, form="LP7")
    latest = np.maximum.accumulate(path.finish)
    point = np.concatenate([path.finish, latest[1:], np.minimum(latest[:-1], path.finish[1:])])
    assert np.all(program.matrix @ point >= program.rhs)
    assert program.cost @ point == 175
    assert program.solve().objective == pytest.approx(173) == fp.lp.dual(path, form="LP7").solve().objective


def test_lp10_gives_the_papers_duals():
    found = fp.lp.primal(example(4), form="LP10").solve()
    assert found.values["F"].tolist() == [3, 4, 9, 12, 13, 15, 15, 25, 27, 28]
    assert found.duals["U"].tolist() == [1, 1, 3, 2, 2, 1, 1, 2, 1, 1]
    assert found.duals["beta"][1:].tolist() == [0, 0, 2, 1, 1, 0, 0, 1, 0]
    assert found.duals["alpha"][1:].tolist() == [0, 2, 1, 1, 0, 0, 1, 0, 0]


@given(tied_inputs(), FEW, TIES)
def test_lp10_is_the_path_on_any_number_of_servers(inputs, servers, ties):
    path = fp.solve(*inputs, servers=servers, ties=ties)
    found = fp.lp.primal(path, form="LP10").solve()
    np.testing.assert_allclose(found.values["F"], path.finish, atol=1e-9)
    np.testing.assert_allclose(found.duals["U"], path.U + path.V, atol=1e-9)
    assert fp.lp.dual(path, form="LP10").solve().objective == pytest.approx(path.finish.sum())
    free = np.array([values for name, values in found.values.items() if name != "F"])
    for place in range(servers - 1, len(path)):
        latest = np.sort(path.finish[path.order[: place + 1]])[-servers:]
        np.testing.assert_allclose(free[:, path.order[place]], latest, atol=1e-9)


@given(st.integers(1, 60), LOADS, FEW, SEEDS, DIRECTIONS)
def test_the_tolerance_is_highs_range_or_wider(highspy, n, load, servers, seed, kind):
    arrivals, services = traffic(n, load, servers, seed)
    path, along = fp.solve(arrivals, services, servers=servers), direction(kind, arrivals, services, seed)
    (low, high), (lowest, highest) = fp.lp.ranging(path, **along), path.tolerance(**along)
    assert lowest <= low * (1 - 1e-7) < 0 < high * (1 - 1e-7) <= highest
    if servers == 1:
        assert (low, high) == pytest.approx((lowest, highest), rel=1e-7)


@given(tied_inputs(), TIES, SEEDS)
def test_one_servers_range_under_ties_and_release_times(highspy, inputs, ties, seed):
    release = np.random.default_rng(seed).integers(-20, 20, len(inputs[0])) if seed % 2 else None
    path, along = fp.solve(*inputs, ties=ties, release=release), direction("whole", *inputs, seed)
    assert fp.lp.ranging(path, **along) == pytest.approx(path.tolerance(**along))


def test_lp10s_range_ends_where_idle_servers_trade_places(highspy):
    path = fp.solve([0, 0, 10], [1, 2, 1], servers=2)
    assert fp.lp.ranging(path, service={0: 1}) == pytest.approx((-1, 1))
    assert path.tolerance(service={0: 1}) == (-1, 9)


@given(st.integers(0, 60), LOADS, FEW, SEEDS, DIRECTIONS, st.floats(-0.3, 0.3))
def test_perturb_is_the_dual_simplex_methods_result(highspy, n, load, servers, seed, kind, step):
    arrivals, services = traffic(n, load, servers, seed)
    along = direction(kind, arrivals, services, seed)
    assume(stepped(arrivals, services, step, **along)[1].min(initial=1) > 0)
    path = fp.solve(arrivals, services, servers=servers)
    new = path.perturb(step, **along)
    found = fp.lp.dual_simplex(new, start=path)
    np.testing.assert_allclose(found.values["W"], new.wait, atol=1e-9)
    np.testing.assert_allclose([found.duals["U"], found.duals["V"]], [new.U, new.V], atol=1e-9)
    if servers == 1 and np.array_equal(new.order, path.order):
        assert found.pivots >= new.changed
        assert (found.pivots == 0) == (new.changed == 0)


def test_pivots_interact(highspy):
    """Chan and Schruben add up one pivot for each violated constraint, which misses the second here."""
    path = fp.solve([0, 2, 4], [1, 1, 1])
    found = fp.lp.dual_simplex(path.perturb(3, service={0: 1}), start=path)
    assert (found.pivots, found.values["W"].tolist()) == (2, [0, 2, 1])
    held = path.constrain(servers=fp.Schedule(1).down(1, 5))
    assert fp.lp.dual_simplex(held, start=path).values["W"].tolist() == held.wait.tolist() == [0, 3, 2]


@pytest.mark.parametrize("suffix", ["mps", "lp", "MPS"])
@pytest.mark.parametrize("side", [fp.lp.primal, fp.lp.dual])
@pytest.mark.parametrize(("form", "servers"), [("F", 1), ("W", 3), ("LP1", 1), ("LP7", 2), ("LP10", 3)])
def test_files_hold_the_program(highspy, tmp_path, suffix, side, form, servers):
    arrivals, services = traffic(30, servers=servers)
    program, file = side(fp.solve(arrivals - 9, services, servers=servers), form=form), tmp_path / f"path.{suffix}"
    program.write(file)
    assert list(tmp_path.iterdir()) == [file]
    assert "U_29" in file.read_text()
    reader = highspy.Highs()
    reader.silent()
    reader.readModel(str(file.rename(tmp_path / f"read.{suffix.lower()}")))
    reader.run()
    assert reader.getObjectiveValue() == pytest.approx(program.solve().objective, rel=1e-12)


def test_bad_requests(highspy, tmp_path):
    path = example(3)
    with pytest.raises(ValueError, match=r"end in \.mps or \.lp"):
        fp.lp.primal(path).write(tmp_path / "path.txt")
    with pytest.raises(FileNotFoundError, match=r"missing.path\.lp"):
        fp.lp.primal(path).write(tmp_path / "missing" / "path.lp")
    with pytest.raises(ValueError, match="for two servers"):
        fp.lp.primal(path.constrain(servers=3), form="LP7")
    for other in (
        path.constrain(servers=math.inf),
        path.constrain(release=5),
        path.constrain(servers=fp.Schedule(2, {5: 1})),
    ):
        with pytest.raises(ValueError, match="fixed, finite number"):
            fp.lp.primal(other, form="LP10")
    with pytest.raises(ValueError, match="the same ones"):
        fp.lp.dual_simplex(path, start=fp.solve([0], [1]))


def test_a_missing_extra_says_what_to_install():
    with mock.patch.dict(sys.modules, highspy=None), pytest.raises(ImportError, match="pip install highspy"):
        fp.lp.ranging(example(3), service=1)
