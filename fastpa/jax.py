"""Waiting times as a JAX function, whose backward pass computes the duals."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastpa._paths import links
from fastpa._util import huge_pages, optional, validation
from fastpa._util.validation import Ties

_jax = optional.need("jax", "jax")
_buffers = optional.need("jax.experimental.buffer_callback", "jax")

if TYPE_CHECKING:
    from jax import Array
else:
    Array = _jax.Array

__all__ = ["wait"]


def wait(arrivals: ArrayLike, services: ArrayLike, *, servers: int | float = 1, ties: Ties = "join") -> Array:
    """Compute each customer's waiting time in a FCFS queue, differentiably in both arrays.

    It works under `jit`, `grad` and `vmap`, with `servers` and `ties` static. It supports only first derivatives in
    reverse mode. Bad input raises an error when it is met, which under `jit` is at run time.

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
    jax.Array
        The waiting times that `fastpa.solve` gives, in the inputs' broadcast shape.

    Examples
    --------
    >>> import jax
    >>> import fastpa as fp
    >>> arrivals, services = jax.numpy.array([0, 1, 2.5]), jax.numpy.array([2.0, 2, 1])
    >>> fp.jax.wait(arrivals, services).tolist()
    [0.0, 1.0, 1.5]
    >>> jax.grad(lambda services: fp.jax.wait(arrivals, services).sum())(services).tolist()
    [2.0, 1.0, 0.0]
    """
    times, durations = _jax.numpy.asarray(arrivals), _jax.numpy.asarray(services)
    shape = links.common_shape(times.shape, durations.shape)
    dtype = _jax.numpy.result_type(times, durations, float)
    if dtype not in (np.float32, np.float64):
        raise TypeError(f"arrivals and services must be float32, float64 or integers, got {dtype}")
    if dtype == np.float32 and not any(isinstance(each, _jax.Array) for each in _jax.tree.leaves(arrivals)):
        _check_float32_precision(np.asarray(arrivals, np.float64))
    inputs = (_jax.numpy.broadcast_to(each.astype(dtype), shape) for each in (times, durations))
    waits: Array = _wait(*inputs, validation.server_count(servers), validation.tie_rule(ties))
    return waits


def _check_float32_precision(arrivals: links.Array) -> None:
    """Refuse arrival times that rounding would spoil. JAX rounds to float32 unless `jax_enable_x64` is set."""
    if arrivals.size and (spacing := np.ptp(arrivals) / arrivals.shape[-1]) > 0:
        lost = np.abs(arrivals.astype(np.float32) - arrivals).max()
        if lost > spacing / 100:
            raise ValueError(
                f"arrivals are about {spacing:.3g} apart, and float32 would move them by up to {lost:.3g}; "
                "subtract the first, or set jax_enable_x64"
            )


def _call_on_host(function: Callable[..., Any], results: list[Any], *arrays: Any) -> Any:
    """Call a NumPy function from JAX. `results` has a `ShapeDtypeStruct` for each array that it returns.

    Outside any transformation this is a plain call, so that errors keep their type.
    """

    def returning(*given: Any) -> list[Any]:
        found = function(*map(np.asarray, given))
        return [each.astype(result.dtype, copy=False) for each, result in zip(found, results, strict=True)]

    def in_place(_: Any, buffers: list[Any], *given: Any) -> None:
        out = list(map(np.asarray, buffers))
        for each in out:
            huge_pages.about_to_fill(each)
        function(*map(np.asarray, given), out=out)

    if not any(isinstance(each, _jax.core.Tracer) for each in arrays):
        return list(map(_jax.numpy.asarray, returning(*arrays)))
    # On a CPU, `pure_callback` has XLA's thread pool copy its arguments while it holds one of that pool's
    # threads. With no other thread free, as on one core, it waits for ever.
    return _jax.lax.platform_dependent(
        *arrays,
        cpu=_buffers.buffer_callback(in_place, results, vmap_method="broadcast_all"),
        default=functools.partial(_jax.pure_callback, returning, results, vmap_method="broadcast_all"),
    )


def _forward(arrivals: Any, services: Any, servers: int | float, ties: Ties) -> tuple[Any, Any]:
    results = [
        _jax.ShapeDtypeStruct(services.shape, services.dtype),
        _jax.ShapeDtypeStruct(services.shape, np.uint8),
        _jax.ShapeDtypeStruct(links.chosen_shape(services.shape, servers), np.int32),
    ]
    waits, bound, chosen = _call_on_host(
        functools.partial(links.solve, servers=servers, ties=ties), results, arrivals, services
    )
    return waits, (arrivals, bound, chosen)


def _backward(servers: int | float, ties: Ties, residuals: Any, weights: Any) -> tuple[Any, ...]:
    gradient = _jax.ShapeDtypeStruct(weights.shape, weights.dtype)
    return tuple(_call_on_host(links.pull, [gradient, gradient], *residuals, weights))


_wait = _jax.custom_vjp(
    lambda arrivals, services, servers, ties: _forward(arrivals, services, servers, ties)[0], nondiff_argnums=(2, 3)
)
_wait.defvjp(_forward, _backward)
