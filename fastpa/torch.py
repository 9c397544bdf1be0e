"""Waits inside PyTorch, with the duals as the backward pass."""

import math
from typing import Any

import numpy as np

from fastpa._paths import links
from fastpa._util import optional, validation
from fastpa._util.validation import Ties

_torch = optional.need("torch", "torch")

__all__ = ["wait"]


def wait(arrivals: Any, services: Any, *, servers: int | float = 1, ties: Ties = "join") -> Any:
    """Each customer's wait, as `fastpa.solve` gives it, differentiable in both tensors.

    The last axis counts customers, and any others broadcast. It works under `torch.compile`, `torch.func.grad` and
    `torch.vmap`, to any order. The work is done on the CPU, and the result is on the inputs' device.
    """
    first, second = _torch.as_tensor(arrivals), _torch.as_tensor(services)
    dtype = _torch.promote_types(first.dtype, second.dtype)
    dtype = dtype if dtype.is_floating_point or dtype.is_complex else _torch.float64
    if dtype not in (_torch.float32, _torch.float64):
        raise TypeError(f"arrivals and services must be float32, float64 or integers, got {dtype}")
    if not _torch.compiler.is_compiling():
        links.common_shape(tuple(first.shape), tuple(second.shape))
        servers, ties = validation.server_count(servers), validation.tie_rule(ties)
    return _Wait.apply(
        *_torch.broadcast_tensors(first.to(dtype), second.to(dtype)), 0 if servers == math.inf else servers, ties
    )[0]


def _operator(name: str, signature: str, function: Any, fake: Any) -> Any:
    """An operator that the compiler leaves whole. Under `vmap` the new axis is one more axis of paths."""

    def on_host(*given: Any) -> Any:
        found = function(*(each.detach().cpu().numpy() if _torch.is_tensor(each) else each for each in given))
        tensors = (_torch.from_numpy(np.require(each, requirements="W")).to(given[0].device) for each in found)
        return tuple(each.to(given[0].dtype) if each.is_floating_point() else each for each in tensors)

    def batched(info: Any, axes: Any, *given: Any) -> Any:
        moved = [
            each
            if not _torch.is_tensor(each)
            else each.expand(info.batch_size, *each.shape)
            if axis is None
            else each.movedim(axis, 0)
            for each, axis in zip(given, axes, strict=True)
        ]
        found = operator(*moved)
        return found, (0,) * len(found)

    operator = _torch.library.custom_op(f"fastpa::{name}", on_host, mutates_args=(), schema=signature)
    operator.register_fake(fake)
    operator.register_vmap(batched)
    return operator


def _blank(arrivals: Any, services: Any, servers: int, ties: str) -> tuple[Any, ...]:
    *paths, n = shape = services.shape
    chosen = services.new_empty((*paths, n if 1 < servers < n else 0), dtype=_torch.int32)
    return services.new_empty(shape), services.new_empty(shape, dtype=_torch.uint8), chosen


_solve = _operator(
    "wait",
    "(Tensor arrivals, Tensor services, int servers, str ties) -> (Tensor, Tensor, Tensor)",
    lambda arrivals, services, servers, ties: links.solve(
        arrivals, services, validation.server_count(servers or math.inf), validation.tie_rule(ties)
    ),
    _blank,
)
_LINKS = "Tensor arrivals, Tensor bound, Tensor chosen"
_pull = _operator(
    "pull",
    f"({_LINKS}, Tensor weights) -> (Tensor, Tensor)",
    links.pull,
    lambda arrivals, *_: (arrivals.new_empty(arrivals.shape), arrivals.new_empty(arrivals.shape)),
)
_push = _operator(
    "push",
    f"({_LINKS}, Tensor of_arrivals, Tensor of_services) -> (Tensor, Tensor)",
    lambda *given: (links.push(*given), np.empty((*given[0].shape[:-1], 0))),
    lambda arrivals, *_: (arrivals.new_empty(arrivals.shape), arrivals.new_empty((*arrivals.shape[:-1], 0))),
)


class _Wait(_torch.autograd.Function):  # type: ignore[misc,name-defined]
    generate_vmap_rule = True

    @staticmethod
    def forward(arrivals: Any, services: Any, servers: int, ties: str) -> Any:
        return _solve(arrivals, services, servers, ties)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.mark_non_differentiable(*output[1:])
        ctx.save_for_backward(inputs[0], *output[1:])

    @staticmethod
    def backward(ctx: Any, weights: Any, *_: Any) -> Any:
        return *_Pull.apply(*ctx.saved_tensors, weights), None, None


class _Pull(_torch.autograd.Function):  # type: ignore[misc,name-defined]
    """It is linear in the weights, and `_Push` is its transpose."""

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
    @staticmethod
    def forward(arrivals: Any, bound: Any, chosen: Any, of_arrivals: Any, of_services: Any) -> Any:  # type: ignore[override]
        return _push(arrivals, bound, chosen, of_arrivals, of_services)[0]

    @staticmethod
    def backward(ctx: Any, weights: Any) -> Any:  # type: ignore[override]
        return None, None, None, *_Pull.apply(*ctx.saved_tensors, weights)
