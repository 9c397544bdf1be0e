"""Waits inside JAX, with the duals as the backward pass."""

import functools
from typing import Any

import numpy as np

from fastpa._paths import links
from fastpa._util import huge_pages, optional, validation
from fastpa._util.validation import Ties

_jax = optional.need("jax", "jax")
_buffers = optional.need("jax.experimental.buffer_callback", "jax")

__all__ = ["wait"]


def wait(arrivals: Any, services: Any, *, servers: int | float = 1, ties: Ties = "join") -> Any:
    """Each customer's wait, as `fastpa.solve` gives it, differentiable in both arrays.

    The last axis counts customers, and any others broadcast. It works under `jit`, `grad` and `vmap`, with `servers`
    and `ties` static. Only reverse mode has a rule, and only of the first order. Bad input raises when it is met, which
    under `jit` is at run time.
    """
    numpy, first, second = _jax.numpy, _jax.numpy.asarray(arrivals), _jax.numpy.asarray(services)
    shape, dtype = links.common_shape(first.shape, second.shape), numpy.result_type(first, second, float)
    if dtype not in (np.float32, np.float64):
        raise TypeError(f"arrivals and services must be float32, float64 or integers, got {dtype}")
    if dtype == np.float32 and not any(isinstance(each, _jax.Array) for each in _jax.tree.leaves(arrivals)):
        _check_digits(np.asarray(arrivals, np.float64))
    inputs = (numpy.broadcast_to(each.astype(dtype), shape) for each in (first, second))
    return _wait(*inputs, validation.server_count(servers), validation.tie_rule(ties))


def _check_digits(arrivals: Any) -> None:
    """Unless JAX has 64 bits switched on, it cuts what it is given to float32."""
    if arrivals.size and (spacing := np.ptp(arrivals) / arrivals.shape[-1]) > 0:
        lost = np.abs(arrivals.astype(np.float32) - arrivals).max()
        if lost > spacing / 100:
            raise ValueError(
                f"arrivals are about {spacing:.3g} apart, and float32 would move them by up to {lost:.3g}; "
                "subtract the first, or set jax_enable_x64"
            )


def _call(function: Any, results: list[tuple[tuple[int, ...], Any]], *arrays: Any) -> Any:
    """On the host. Outside any transformation that is a plain call, whose errors keep their type."""

    def on_host(*given: Any) -> list[Any]:
        found = function(*map(np.asarray, given))
        return [each.astype(dtype, copy=False) for each, (_, dtype) in zip(found, results, strict=True)]

    def in_place(_: Any, buffers: list[Any], *given: Any) -> None:
        out = list(map(np.asarray, buffers))
        for each in out:
            huge_pages.about_to_fill(each)
        function(*map(np.asarray, given), out=out)

    if not any(isinstance(each, _jax.core.Tracer) for each in arrays):
        return list(map(_jax.numpy.asarray, on_host(*arrays)))
    shapes = [_jax.ShapeDtypeStruct(*each) for each in results]
    # On a CPU, `pure_callback` has XLA's thread pool copy its arguments while it holds one of that pool's
    # threads. With no other thread free, as on one core, it waits for ever.
    return _jax.lax.platform_dependent(
        *arrays,
        cpu=_buffers.buffer_callback(in_place, shapes, vmap_method="broadcast_all"),
        default=functools.partial(_jax.pure_callback, on_host, shapes, vmap_method="broadcast_all"),
    )


def _forward(arrivals: Any, services: Any, servers: int | float, ties: Ties) -> tuple[Any, Any]:
    *paths, n = shape = services.shape
    results = [(shape, services.dtype), (shape, np.uint8), ((*paths, n * links.tracked(servers, n)), np.int32)]
    waits, bound, chosen = _call(
        functools.partial(links.solve, servers=servers, ties=ties), results, arrivals, services
    )
    return waits, (arrivals, bound, chosen)


def _backward(servers: int | float, ties: Ties, kept: Any, weights: Any) -> tuple[Any, ...]:
    return tuple(_call(links.pull, [(weights.shape, weights.dtype)] * 2, *kept, weights))


_wait = _jax.custom_vjp(
    lambda arrivals, services, servers, ties: _forward(arrivals, services, servers, ties)[0], nondiff_argnums=(2, 3)
)
_wait.defvjp(_forward, _backward)
