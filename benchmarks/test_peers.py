"""One server at load 0.8 in other tools. Each is checked against fastpa's result, or against the exact mean."""

import numpy as np
import pytest

import fastpa as fp
from benchmarks import peers
from benchmarks.checks import assert_is_mm1_sojourn_time
from benchmarks.inputs import markov_queue, trace
from benchmarks.jobs import Slow, calls, speedup

TABLE = "peers"
N = 10**7
against_peer = calls("fastpa", others=["peer"])


def cells(theirs, ours, target=None):
    decimals = 1 if theirs.ns < 100 else 0
    return f"{theirs.ns:,.{decimals}f} ns", f"{ours.ns:.1f} ns", speedup(ours, theirs, target)


@against_peer
def test_numpy(measure, record):
    arrivals, services = trace(N)
    if timings := measure(
        peer=lambda: peers.in_numpy(arrivals, services), fastpa=lambda: fp.replay(arrivals, services, workers=1), per=N
    ):
        theirs, ours = timings
        derivatives = [ours.result.gradient("system_time", name).value for name in ("service.scale", "service.shift")]
        assert theirs.result == pytest.approx([ours.result["system_time"].value, *derivatives], rel=1e-6)
        record("NumPy, vectorised", "`replay` with two derivatives", *cells(theirs, ours))


def jax_call(wait, dtype):
    """A compiled call that returns the mean of `wait(arrivals, services)` and its gradients in both arrays."""
    jax = pytest.importorskip("jax")
    with jax.enable_x64(dtype == "float64"):
        arrays = [jax.numpy.asarray(times, dtype) for times in trace(N)]
    value_and_grad = jax.jit(jax.value_and_grad(lambda arrivals, services: wait(arrivals, services).mean(), (0, 1)))

    def call():
        with jax.enable_x64(dtype == "float64"):
            return jax.block_until_ready(value_and_grad(*arrays))

    return call


def assert_same_mean_and_gradient(theirs, ours):
    their_mean, (_, their_service_gradient) = theirs.result
    our_mean, (_, our_service_gradient) = ours.result
    assert float(their_mean) == pytest.approx(float(our_mean), rel=1e-4)
    assert np.sum(np.asarray(their_service_gradient)) == pytest.approx(np.sum(np.asarray(our_service_gradient)), 1e-3)


@against_peer
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_jax(measure, record, dtype):
    pytest.importorskip("jax")
    if timings := measure(peer=jax_call(peers.in_jax, dtype), fastpa=jax_call(fp.jax.wait, dtype), per=N):
        assert_same_mean_and_gradient(*timings)
        work = "`fastpa.jax.wait` under `jit`, with both gradients"
        record(f"JAX `scan` with `grad`, {dtype}", work, *cells(*timings, target=2))


@against_peer
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_torch(measure, record, dtype):
    torch = pytest.importorskip("torch")
    tensors = [torch.from_numpy(times.astype(dtype)).requires_grad_() for times in trace(N)]

    def value_and_grad():
        mean = fp.torch.wait(*tensors).mean()
        return mean.detach(), torch.autograd.grad(mean, tensors)

    if timings := measure(peer=jax_call(peers.in_jax, dtype), fastpa=value_and_grad, per=N):
        assert_same_mean_and_gradient(*timings)
        record(f"the same `scan`, {dtype}", "`fastpa.torch.wait`, with both gradients", *cells(*timings, target=2))


@against_peer
def test_highs(measure, record):
    arrivals, services = trace(N)
    short_path = fp.solve(*trace(20_000))
    program = fp.lp.primal(short_path, form="W")
    if timings := measure(peer=program.solve, fastpa=lambda: fp.solve(arrivals, services, workers=1).V):
        theirs, ours = timings
        np.testing.assert_allclose(theirs.result.values["W"], short_path.wait, atol=1e-6)
        np.testing.assert_allclose(theirs.result.duals["V"], short_path.V, atol=1e-6)
        record("HiGHS", "`solve` with the duals", *cells(theirs.per(len(short_path)), ours.per(N)))


@against_peer
@pytest.mark.parametrize(
    ("peer", "customers"), [("cimba", 2 * 10**6), ("SimPy", 50_000), ("Ciw", 20_000)], ids=["cimba", "SimPy", "Ciw"]
)
def test_simulators(measure, record, peer, customers):
    pytest.importorskip(peer.lower())
    model = markov_queue()
    with peers.simulator(peer) as run:
        timings = measure(
            peer=Slow(lambda: run(customers), rounds=4),
            fastpa=lambda: fp.simulate(model, customers=N, rng=1, workers=1),
        )
    if timings:
        theirs, ours = timings
        assert_is_mm1_sojourn_time(theirs.result, customers)
        assert_is_mm1_sojourn_time(ours.result["system_time"].value, N)
        record(peer, "`simulate`, where only fastpa has derivatives", *cells(theirs.per(customers), ours.per(N)))
