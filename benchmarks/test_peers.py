"""One server at load 0.8 in other tools. Each is checked against fastpa's path, or against the exact mean."""

import numpy as np
import pytest

import fastpa as fp
from benchmarks import peers
from benchmarks.timing import against, best_times, trace

TABLE, N = "peers", 10**7


def compare(record, name, work, n, theirs, ours, size=N, rounds=3):
    other, mine = best_times(theirs, ours, rounds=rounds) / [n, size] * 1e9
    record(
        name, work, f"{other:,.{other < 100:d}f} ns", f"{mine:.1f} ns", f"**{other / mine:,.{other < 100 * mine:d}f}x**"
    )


def test_numpy(record):
    arrivals, services = trace(N)

    def ours():
        return fp.replay(arrivals, services, workers=1)

    found = ours()
    expected = (
        found["system_time"].value,
        *(found.gradient("system_time", f"service.{name}").value for name in ("scale", "shift")),
    )
    assert peers.in_numpy(arrivals, services) == pytest.approx(expected, rel=1e-6)
    compare(
        record,
        "NumPy, vectorised",
        "`replay` with two derivatives",
        N,
        lambda: peers.in_numpy(arrivals, services),
        ours,
    )


def assert_same_gradient(theirs, ours):
    (first, slopes), (second, duals) = theirs, ours
    assert float(first) == pytest.approx(float(second), rel=1e-4)
    assert float(slopes[1].sum()) == pytest.approx(float(duals[1].sum()), rel=1e-3)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_jax(record, dtype):
    jax = pytest.importorskip("jax")
    with jax.enable_x64(dtype == "float64"):
        gaps, services = (jax.numpy.asarray(each, dtype) for each in trace(N))
        scan, own = (
            jax.jit(jax.value_and_grad(lambda a, s, wait=wait: wait(a, s).mean(), (0, 1)))
            for wait in (peers.in_jax, fp.jax.wait)
        )
        assert_same_gradient(scan(gaps, services), own(gaps, services))
        other, mine = (
            best_times(
                *(lambda call=call: jax.block_until_ready(call(gaps, services)) for call in (scan, own)), rounds=5
            )
            / N
            * 1e9
        )
    record(
        f"JAX `scan` with `grad`, {dtype}",
        "`fastpa.jax.wait` under `jit`, with both gradients",
        f"{other:.1f} ns",
        f"{mine:.1f} ns",
        against(other / mine, 2),
    )


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_torch(record, dtype):
    jax, torch = pytest.importorskip("jax"), pytest.importorskip("torch")
    inputs = [each.astype(dtype) for each in trace(N)]
    tensors = [torch.from_numpy(each).requires_grad_() for each in inputs]

    def ours():
        value = fp.torch.wait(*tensors).mean()
        return value.detach(), torch.autograd.grad(value, tensors)

    with jax.enable_x64(dtype == "float64"):
        scan = jax.jit(jax.value_and_grad(lambda a, s: peers.in_jax(a, s).mean(), (0, 1)))
        arrays = list(map(jax.numpy.asarray, inputs))
        assert_same_gradient(scan(*arrays), ours())
        other, mine = best_times(lambda: jax.block_until_ready(scan(*arrays)), ours, rounds=5) / N * 1e9
    cells = f"{other:.1f} ns", f"{mine:.1f} ns", against(other / mine, 2)
    record(f"the same `scan`, {dtype}", "`fastpa.torch.wait`, with both gradients", *cells)


def test_highs(record):
    small, large = trace(20_000), trace(N)
    path = fp.solve(*small)
    program = fp.lp.primal(path, form="W")
    found = program.solve()
    np.testing.assert_allclose([found.values["W"], found.duals["V"]], [path.wait, path.V], atol=1e-6)
    compare(record, "HiGHS", "`solve` with the duals", len(path), program.solve, lambda: fp.solve(*large, workers=1).V)


@pytest.mark.parametrize(("name", "n"), [("cimba", 2 * 10**6), ("SimPy", 50_000), ("Ciw", 20_000)])
def test_simulators(record, name, n):
    module, model = pytest.importorskip(name.lower()), fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=0.8))
    with peers.cimba_process() as in_cimba:

        def theirs():
            return (
                in_cimba(n)
                if name == "cimba"
                else peers.in_ciw(n)
                if name == "Ciw"
                else peers.in_simpy(module.Environment(), n)
            )

        peers.assert_near_the_truth(theirs(), n)
        work = "`simulate`, where only fastpa has derivatives"
        compare(record, name, work, n, theirs, lambda: fp.simulate(model, customers=N, rng=1, workers=1))
