"""Waiting times and their gradients inside JAX."""

import functools
import os
import subprocess
import sys

import numpy as np
import pytest

import fastpa as fp
from fastpa._util import workers
from tests.support.cases import traffic
from tests.support.stacks import AUTODIFF_CASES, expected, stack


@AUTODIFF_CASES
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


@pytest.mark.parametrize("x64", [False, True])
def test_jax_rounds_and_wraps_no_input(x64):
    jax = pytest.importorskip("jax")
    steps = np.array([20, 0, 10, 50])
    with jax.enable_x64(x64):
        assert fp.jax.wait(np.arange(4) * 3 * 10**9, np.full(4, 2 * 10**9)).tolist() == [0, 0, 0, 0]
        assert fp.jax.wait([0, 2**32], [2**32 + 1, 1]).tolist() == [0, 1]
        assert fp.jax.wait(jax.numpy.array([0, 2**30]), jax.numpy.array([2**30 + 1, 1])).tolist() == [0, 1]
        assert fp.jax.wait([0] * 51, jax.numpy.full(51, 3), servers=50)[-2:].tolist() == [0, 3]
        services = jax.numpy.full(4, 12, "float32")
        for arrivals in [
            1.7e9 + steps,
            (1.7e9 + steps).tolist(),
            (1.7e9 + steps).astype(">f8"),
            17 * 10**17 + steps,
            jax.numpy.asarray(17 * 10 ** (17 if x64 else 8) + steps),
            jax.numpy.asarray(steps) + (1.7e9 if x64 else 0.0),
        ]:
            wait = functools.partial(fp.jax.wait, arrivals)
            assert wait(services).tolist() == [4, 0, 2, 0]
            gradient = jax.jit(jax.vmap(jax.grad(lambda services, wait=wait: wait(services).sum())))
            assert gradient(services[None]).tolist() == [[0, 2, 1, 0]]
        for constant in [12.0] * 4, jax.numpy.full(4, 12):
            total = functools.partial(lambda services, arrivals: fp.jax.wait(arrivals, services).sum(), constant)
            assert jax.jit(jax.grad(total))(steps.astype("float32")).tolist() == [-1, 2, -1, 0]
        with pytest.raises(ValueError, match=r"services\[1\]\[0\] is masked"):
            fp.jax.wait([0, 1], np.ma.masked_equal([[1, 1], [9, 1]], 9))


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
