"""Waiting times and their gradients inside PyTorch."""

import functools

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
