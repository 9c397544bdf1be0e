"""Waiting times and their gradients inside PyTorch."""

import functools
import math

import numpy as np
import pytest

import fastpa as fp
from tests.support.stacks import AUTODIFF_CASES, expected, stack


@AUTODIFF_CASES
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


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_torch_rounds_no_input(dtype):
    torch = pytest.importorskip("torch")
    steps, services = np.array([20, 0, 10, 50]), torch.tensor(np.full(4, 12, dtype), requires_grad=True)
    seconds, nanoseconds = (1.7e9 + steps).tolist(), torch.tensor(17 * 10**17 + steps)
    awkward = np.frombuffer(np.array(seconds[::-1], ">f8").tobytes(), ">f8")[::-1]
    for arrivals in seconds, awkward, nanoseconds, nanoseconds.tolist(), nanoseconds.numpy().astype("u8"), -nanoseconds:
        waits = fp.torch.wait(arrivals, services)
        assert sorted(waits.tolist()) == [0, 0, 2, 4]
        assert waits.dtype == (torch.float64 if arrivals is awkward else services.dtype)
        assert sorted(torch.autograd.grad(waits.sum(), services)[0].tolist()) == [0, 0, 1, 2]
    for arrivals in seconds, nanoseconds:
        torch.compiler.reset()
        compiled = torch.compile(fp.torch.wait, backend="aot_eager", fullgraph=True)
        assert compiled(arrivals, services).tolist() == [4, 0, 2, 0]
    assert torch.vmap(fp.torch.wait)(nanoseconds[None], services[None]).tolist() == [[4, 0, 2, 0]]
    assert fp.torch.wait([0.0, 0.0], [0.1, 1]).tolist() == [0, 0.1]
    assert fp.torch.wait(torch.tensor([0, 2.0**30]), torch.tensor([2**30 + 1, 1])).tolist() == [0, 1]
    in_a_list = fp.torch.wait(seconds, [services[0], services[1], 12.0, 12])
    assert torch.autograd.grad(in_a_list.sum(), services)[0].tolist() == [0, 2, 0, 0]
    with pytest.raises(ValueError, match=r"services\[1\] is masked"):
        fp.torch.wait([0, 1], np.ma.masked_equal([1, 9], 9))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_compiled_torch_checks_what_eager_torch_does():
    torch = pytest.importorskip("torch")

    def compiled(arrivals, **options):
        torch.compiler.reset()
        return torch.compile(functools.partial(fp.torch.wait, **options), backend="aot_eager")(arrivals, torch.ones(3))

    assert compiled(torch.zeros(3), servers=math.inf).tolist() == [0, 0, 0]
    assert compiled(torch.zeros(3), servers=2.0).tolist() == [0, 0, 1]
    for servers in 0, -1, 1.5, True:
        with pytest.raises((TypeError, ValueError), match="servers must be a whole number"):
            compiled(torch.zeros(3), servers=servers)
    with pytest.raises(ValueError, match="the last axis of both must count"):
        compiled(torch.zeros(1))
