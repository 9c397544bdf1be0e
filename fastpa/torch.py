"""Waiting times as a PyTorch function, whose backward pass computes the duals."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastpa._paths import links
from fastpa._util import optional, validation
from fastpa._util.real_arrays import real_array
from fastpa._util.validation import Ties

_torch = optional.need("torch", "torch")

if TYPE_CHECKING:
    from torch import Tensor
else:
    Tensor = _torch.Tensor

__all__ = ["wait"]


def wait(
    arrivals: Tensor | ArrayLike, services: Tensor | ArrayLike, *, servers: int | float = 1, ties: Ties = "join"
) -> Tensor:
    """Compute each customer's waiting time in a FCFS queue, differentiably in both tensors.

    It works under `torch.compile`, `torch.func.grad` and `torch.vmap`, and supports derivatives of any order. The work
    is done on the CPU.

    Parameters
    ----------
    arrivals, services
        The arrival times and the service times, as float32, float64 or integers. The last axis counts customers, and
        any others broadcast.
    servers
        The number of identical servers, or `math.inf`.
    ties
        Whether a customer who arrives just as their server becomes free continues its busy period ("join") or begins a
        new one ("split"). This changes the derivatives, and not the waiting times.

    Returns
    -------
    torch.Tensor
        The waiting times that `fastpa.solve` gives, in the inputs' broadcast shape and on their device. They are
        float32 if one input is and the other is not a float64 array, and otherwise float64. No input is rounded.

    Examples
    --------
    >>> import torch
    >>> import fastpa as fp
    >>> services = torch.tensor([2.0, 2, 1], requires_grad=True)
    >>> waits = fp.torch.wait(torch.tensor([0, 1, 2.5]), services)
    >>> waits.tolist()
    [0.0, 1.0, 1.5]
    >>> waits.sum().backward()
    >>> services.grad.tolist()
    [2.0, 1.0, 0.0]
    """
    if not _torch.compiler.is_compiling():  # there the operator checks them, when it runs
        servers, ties = validation.server_count(servers), validation.tie_rule(ties)
    times, durations = _tensor("arrivals", arrivals), _tensor("services", services)
    if not _torch.compiler.is_compiling() or times.shape[-1:] != durations.shape[-1:]:
        links.common_shape(tuple(times.shape), tuple(durations.shape))
    dtype = _torch.promote_types(_own_dtype(arrivals, times), _own_dtype(services, durations))
    dtype = dtype if dtype.is_floating_point or dtype.is_complex else _torch.float64
    if dtype not in (_torch.float32, _torch.float64):
        raise TypeError(f"arrivals and services must be float32, float64 or integers, got {dtype}")
    device = durations.device if times.device.type == "cpu" else times.device
    if not times.dtype == durations.dtype == dtype:  # only the result may be rounded
        times, durations = _float_arrivals(times.cpu()), durations.cpu().double()
    inputs = _torch.broadcast_tensors(times, durations)
    waits: Tensor = _Wait.apply(*inputs, None if servers == math.inf else servers, ties)[0]
    return waits.to(device, dtype)


def _tensor(name: str, data: Any) -> Any:
    """Convert without losing a digit, or the gradient of a tensor in a list."""
    if _torch.is_tensor(data):
        return data
    if isinstance(data, list | tuple) and _holds_tensor(data):
        parts = [_tensor(name, each) for each in data]
        is_mixed = any(each.dtype != parts[0].dtype for each in parts)
        return _torch.stack([each.double() for each in parts] if is_mixed else parts)
    if _torch.compiler.is_compiling():
        return _torch.as_tensor(np.asarray(data))
    return _torch.from_numpy(np.require(real_array(name, data), requirements=["C", "W"]))


def _own_dtype(data: Any, tensor: Any) -> Any:
    """Python's numbers count as integers, so that they leave the result's type to the other input."""
    return _torch.int64 if isinstance(data, list | tuple) and not _holds_tensor(data) else tensor.dtype


def _holds_tensor(data: Any) -> bool:
    return any(map(_holds_tensor, data)) if isinstance(data, list | tuple) else _torch.is_tensor(data)


def _float_arrivals(times: Any) -> Any:
    """As `real_arrays.float_arrivals`, in operations that can be compiled and mapped."""
    if times.dtype == _torch.uint64:  # which has no arithmetic
        times = times.view(_torch.int64) ^ -(2**63)
    if times.dtype == _torch.int64 and times.numel():
        times = times - times.amin(-1, keepdim=True).clamp(min=0) - times.amax(-1, keepdim=True).clamp(max=0)
    return times.double()


def _operator(name: str, signature: str, function: Callable[..., Any], fake: Callable[..., Any]) -> Any:
    """Register a NumPy function as a custom operator, which `torch.compile` does not trace into.

    `fake` returns empty tensors of the results' shapes. Under `vmap` the mapped axis is one more axis of paths.
    """

    def on_host(*given: Any) -> Any:
        found = function(*(each.detach().cpu().numpy() if _torch.is_tensor(each) else each for each in given))
        tensors = (_torch.from_numpy(np.require(each, requirements="W")).to(given[0].device) for each in found)
        return tuple(each.to(given[0].dtype) if each.is_floating_point() else each for each in tensors)

    def batched(info: Any, axes: Any, *given: Any) -> Any:
        def axis_first(value: Any, axis: int | None) -> Any:
            if not _torch.is_tensor(value):
                return value
            return value.expand(info.batch_size, *value.shape) if axis is None else value.movedim(axis, 0)

        found = operator(*(axis_first(value, axis) for value, axis in zip(given, axes, strict=True)))
        return found, (0,) * len(found)

    operator = _torch.library.custom_op(f"fastpa::{name}", on_host, mutates_args=(), schema=signature)
    operator.register_fake(fake)
    operator.register_vmap(batched)
    return operator


def _fake_solve(arrivals: Any, services: Any, servers: float | None, ties: str) -> tuple[Any, ...]:
    shape = services.shape
    *paths, n = shape
    chosen = services.new_empty((*paths, n if servers is not None and 1 < servers < n else 0), dtype=_torch.int32)
    return services.new_empty(shape), services.new_empty(shape, dtype=_torch.uint8), chosen


_solve = _operator(
    "wait",
    "(Tensor arrivals, Tensor services, Scalar? servers, str ties) -> (Tensor, Tensor, Tensor)",
    lambda arrivals, services, servers, ties: links.solve(
        arrivals,
        services,
        validation.server_count(math.inf if servers is None else servers),
        validation.tie_rule(ties),
    ),
    _fake_solve,
)
_LINKS = "Tensor arrivals, Tensor bound, Tensor chosen"
_pull = _operator(
    "pull",
    f"({_LINKS}, Tensor weights) -> (Tensor, Tensor)",
    links.pull,
    lambda arrivals, *_: (arrivals.new_empty(arrivals.shape), arrivals.new_empty(arrivals.shape)),
)
# The second result is an empty placeholder, since `_operator` handles tuples of tensors.
_push = _operator(
    "push",
    f"({_LINKS}, Tensor of_arrivals, Tensor of_services) -> (Tensor, Tensor)",
    lambda *given: (links.push(*given), np.empty((*given[0].shape[:-1], 0))),
    lambda arrivals, *_: (arrivals.new_empty(arrivals.shape), arrivals.new_empty((*arrivals.shape[:-1], 0))),
)


class _Wait(_torch.autograd.Function):  # type: ignore[misc,name-defined]
    """The waiting times, and the links that the backward pass follows."""

    generate_vmap_rule = True

    @staticmethod
    def forward(arrivals: Any, services: Any, servers: float | None, ties: str) -> Any:
        return _solve(arrivals, services, servers, ties)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.mark_non_differentiable(*output[1:])
        ctx.save_for_backward(inputs[0], *output[1:])

    @staticmethod
    def backward(ctx: Any, weights: Any, *_: Any) -> Any:
        return *_Pull.apply(*ctx.saved_tensors, weights), None, None


class _Pull(_torch.autograd.Function):  # type: ignore[misc,name-defined]
    """The backward pass of `_Wait`. It is linear in the weights, so its own backward pass is its transpose, `_Push`."""

    generate_vmap_rule = True

    @staticmethod
    def forward(arrivals: Any, bound: Any, chosen: Any, weights: Any) -> Any:
        return _pull(arrivals, bound, chosen, weights)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.save_for_backward(*inputs[:3])

    @staticmethod
    def backward(ctx: Any, of_arrivals: Any, of_services: Any) -> Any:
        return None, None, None, _Push.apply(*ctx.saved_tensors, of_arrivals, of_services)


class _Push(_Pull):
    """The waiting times' derivatives, given those of the inputs. Its backward pass is `_Pull`."""

    @staticmethod
    def forward(arrivals: Any, bound: Any, chosen: Any, of_arrivals: Any, of_services: Any) -> Any:  # type: ignore[override]
        return _push(arrivals, bound, chosen, of_arrivals, of_services)[0]

    @staticmethod
    def backward(ctx: Any, weights: Any) -> Any:  # type: ignore[override]
        return None, None, None, *_Pull.apply(*ctx.saved_tensors, weights)
