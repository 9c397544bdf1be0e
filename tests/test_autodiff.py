"""Batches of paths, the kernels that users call, and waits inside JAX and PyTorch."""

import functools
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit

import fastpa as fp
from fastpa import kernels
from fastpa._paths import links
from fastpa._util import workers
from tests.support.cases import SEEDS, TIES, traffic


def stack(paths, n, servers=1, seed=0, grid=None, *, shuffled=False):
    arrivals, services = (
        np.array([traffic(n, 0.9, servers, seed + k, grid) for k in range(paths)]).reshape(paths, 2, n).swapaxes(0, 1)
    )
    return np.random.default_rng(seed).permuted(arrivals, axis=1) if shuffled else arrivals, services


def expected(arrivals, services, weights, servers):
    path = fp.solve(arrivals, services, servers=servers)
    gradient = path.gradient("wait", weights=weights)
    return path.wait, gradient.arrival, gradient.service


@settings(max_examples=80)
@given(st.integers(0, 9), st.integers(0, 30), st.sampled_from([1, 2, 5, 60, math.inf]), TIES, st.booleans(), SEEDS)
def test_a_batch_equals_its_paths(paths, n, servers, ties, shuffled, seed):
    arrivals, services = stack(paths, n, servers, seed, 0.5, shuffled=shuffled)
    batch = fp.solve_batch(arrivals, services, servers=servers, ties=ties)
    for k in range(paths):
        path = fp.solve(arrivals[k], services[k], servers=servers, ties=ties)
        for name in "wait", "finish", "U", "V":
            np.testing.assert_array_equal(getattr(batch, name)[k], getattr(path, name), name)
        for measure in "wait", "system_time", "finish":
            np.testing.assert_allclose(batch.gradient(measure).arrival[k], path.gradient(measure).arrival, atol=1e-12)
            np.testing.assert_allclose(batch.gradient(measure).service[k], path.gradient(measure).service, atol=1e-12)


@pytest.mark.parametrize("longest", [2, 100])
@pytest.mark.parametrize("bad", [-1, math.nan, math.inf])
def test_a_batch_names_its_bad_entry(monkeypatch, longest, bad):
    monkeypatch.setattr(links, "_LONGEST", longest)
    arrivals, services = stack(6, 5)
    services[4, 3] = bad
    with pytest.raises(ValueError, match=r"services\[4, 3\]"):
        fp.solve_batch(arrivals, services)
    with pytest.raises(ValueError, match="last axis"):
        fp.solve_batch(arrivals[:, :4], services)


@pytest.mark.parametrize("servers", [1, 3])
def test_the_public_kernels_in_a_users_function(servers):
    (arrivals, services), weights = traffic(500, 0.9, servers), np.random.default_rng(1).normal(size=500)
    np.testing.assert_allclose(
        users_own(arrivals, services, weights, servers), expected(arrivals, services, weights, servers), atol=1e-9
    )
    with pytest.raises(ValueError, match="in order"):
        users_own(arrivals[::-1].copy(), services, weights, servers)
    assert kernels.tree_times(np.array([-1, 0, 0]), np.array([1.0, 2, 4])).tolist() == [1, 3, 5]
    with pytest.raises(ValueError, match="parent that is earlier"):
        kernels.tree_duals(np.array([0]), np.ones(1))


@njit
def users_own(arrivals, services, weights, servers):
    waits, ahead = kernels.wait(arrivals, services, servers)
    by_arrival, by_service = kernels.wait_gradient(ahead, weights)
    return waits, by_arrival, by_service


CASES = pytest.mark.parametrize(
    ("dtype", "servers", "shuffled"), [("float64", 1, False), ("float64", 2, True), ("float32", 3, False)]
)


@CASES
def test_jax(dtype, servers, shuffled):
    jax, checks = pytest.importorskip("jax"), pytest.importorskip("jax.test_util")
    arrivals, services = (each.astype(dtype) for each in stack(5, 20, servers, shuffled=shuffled))
    weights, wait = np.linspace(-1, 2, 20, dtype=dtype), functools.partial(fp.jax.wait, servers=servers)
    with jax.enable_x64(dtype == "float64"):
        gradient = jax.grad(lambda a, s: wait(a, s) @ weights, (0, 1))
        found = jax.jit(jax.vmap(wait))(arrivals, services), *jax.jit(jax.vmap(gradient))(arrivals, services)
        assert {each.dtype.name for each in found} == {dtype}
        for k in range(5):
            np.testing.assert_allclose(
                [each[k] for each in found], expected(arrivals[k], services[k], weights, servers), atol=1e-5
            )
        np.testing.assert_allclose(jax.vmap(gradient, (None, 0))(arrivals[2], services)[0][2], found[1][2])
        np.testing.assert_allclose(gradient(arrivals[2], services[2])[1], found[2][2])
        checks.check_grads(wait, (arrivals[0], services[0]), 1, ["rev"], eps=1e-3 if dtype == "float32" else 1e-6)


def test_jax_refuses_bad_input():
    jax = pytest.importorskip("jax")
    with pytest.raises(ValueError, match=r"services\[1\] is -1"):
        fp.jax.wait([0, 1], [1, -1])
    with pytest.raises(Exception, match=r"services\[1\] is nan"):
        jax.jit(fp.jax.wait)(np.arange(2.0), np.array([1, np.nan])).block_until_ready()


@CASES
@pytest.mark.filterwarnings("ignore:Input #. requires gradient and is not a double", "ignore::DeprecationWarning")
def test_torch(dtype, servers, shuffled):
    torch = pytest.importorskip("torch")
    arrivals, services = (torch.tensor(each.astype(dtype)) for each in stack(5, 20, servers, shuffled=shuffled))
    weights, wait = torch.linspace(-1, 2, 20, dtype=arrivals.dtype), functools.partial(fp.torch.wait, servers=servers)
    gradient = torch.func.grad(lambda a, s: wait(a, s) @ weights, (0, 1))
    found = torch.vmap(wait)(arrivals, services), *torch.vmap(gradient)(arrivals, services)
    assert {each.dtype for each in found} == {arrivals.dtype}
    for k in range(5):
        truth = expected(arrivals[k].numpy(), services[k].numpy(), weights.numpy(), servers)
        np.testing.assert_allclose([each[k].numpy() for each in found], truth, atol=1e-5)
    torch.testing.assert_close(torch.vmap(gradient, (None, 0))(arrivals[2], services)[0][2], found[1][2])

    inputs = arrivals[0].clone().requires_grad_(), services[0].clone().requires_grad_()
    loose = {"eps": 2**-10, "atol": 1e-2} if dtype == "float32" else {}
    assert torch.autograd.gradcheck(wait, inputs, **loose)
    assert torch.autograd.gradgradcheck(wait, inputs, **loose)
    (torch.compile(wait, backend="aot_eager", fullgraph=True)(*inputs) @ weights).backward()
    torch.testing.assert_close(inputs[1].grad, found[2][0])
    with pytest.raises(ValueError, match=r"services\[1\] is -1"):
        wait([0, 1], [1, -1])


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs control of the cores")
def test_jax_does_not_hang_on_one_core():
    pytest.importorskip("jax")
    program = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, fastpa.jax
ones = jax.numpy.ones(2 * 10**6)
print(jax.jit(jax.grad(lambda s: fastpa.jax.wait(0 * ones, s)[-1]))(ones).sum())
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=120, check=True)
    assert float(done.stdout) == 2 * 10**6 - 1


def test_jax_refuses_timestamps_that_float32_would_merge():
    pytest.importorskip("jax")
    with pytest.raises(ValueError, match="float32 would move them"):
        fp.jax.wait(1.7e9 + np.array([0, 10, 20]), [5.0, 5, 5])


@pytest.mark.parametrize(("load", "shuffled"), [(0.9, False), (0.9, True), (1.5, False)])
def test_a_long_path_in_jax_is_shared_among_threads(monkeypatch, load, shuffled):
    jax = pytest.importorskip("jax")
    monkeypatch.setattr(workers, "_cores", lambda: 3)
    rng, (arrivals, services) = np.random.default_rng(1), traffic(800_000, load)
    arrivals, weights = rng.permutation(arrivals) if shuffled else arrivals, rng.normal(size=len(services))

    @jax.jit
    def both(arrivals, services):
        waits, backward = jax.vjp(fp.jax.wait, arrivals, services)
        return waits, *backward(weights)

    with jax.enable_x64(True):
        np.testing.assert_allclose(both(arrivals, services), expected(arrivals, services, weights, 1), atol=1e-9)
