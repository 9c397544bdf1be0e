"""Waiting times as a JAX function, whose backward pass computes the duals."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastpa._paths import links
from fastpa._util import huge_pages, optional, validation
from fastpa._util.real_arrays import float_arrivals, real_array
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
        any others broadcast. Lists and NumPy arrays keep all their digits, even without `jax_enable_x64`.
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
    times, durations = _array("arrivals", arrivals), _array("services", services)
    shape = links.common_shape(times.shape, durations.shape)
    dtype = _jax.numpy.result_type(times, durations, float)
    if dtype not in (np.float32, np.float64):
        raise TypeError(f"arrivals and services must be float32, float64 or integers, got {dtype}")
    is_wide = any(isinstance(each, _jax.Array) and each.dtype == np.float64 for each in (times, durations))
    carried = np.dtype(np.float64) if is_wide else dtype  # a weakly typed float64 leaves `dtype` to the other input
    inputs = _unrounded(times, carried, float_arrivals), _unrounded(durations, carried, _floats)
    inputs = _jax.tree.map(lambda each: _jax.numpy.broadcast_to(each, shape), inputs)
    waits: Array = _wait(*inputs, validation.server_count(servers), validation.tie_rule(ties), carried)
    return waits.astype(dtype)


def _array(name: str, data: Any) -> Any:
    """What is not JAX's already stays in NumPy, since JAX cuts 64 bits to 32 unless `jax_enable_x64` is set."""
    if any(isinstance(each, _jax.Array) for each in _jax.tree.leaves(data)):
        return _jax.numpy.asarray(data)
    return real_array(name, data)


def _floats(values: links.Array) -> links.Array:
    return np.asarray(values, np.float64)


def _unrounded(values: Any, dtype: Any, to_float64: Callable[[Any], links.Array]) -> Any:
    """An input as JAX can carry it to the host: its own integers, floats of `dtype`, or the two halves of float64."""
    if isinstance(values, _jax.Array):
        return values if values.dtype.kind in "iu" else values.astype(dtype)
    if values.dtype == dtype or dtype == np.float64:
        return _jax.numpy.asarray(values if values.dtype == dtype else to_float64(values))
    halves = np.ascontiguousarray(to_float64(values))[..., None].view(np.uint32)
    return _jax.numpy.asarray(halves[..., 0]), _jax.numpy.asarray(halves[..., 1])


def _on_host(arrivals: Any, *others: Any) -> list[links.Array]:
    """The arguments of a function of `links`, with what `_unrounded` did undone."""
    times, *rest = (
        np.stack(list(map(np.asarray, each)), -1).view(np.float64)[..., 0]
        if isinstance(each, tuple)
        else np.asarray(each)
        for each in (arrivals, *others)
    )
    return [times if times.dtype.kind == "f" else float_arrivals(times), *rest]


def _call_on_host(function: Callable[..., Any], results: list[Any], *arrays: Any) -> Any:
    """Call a NumPy function from JAX. `results` has a `ShapeDtypeStruct` for each array that it returns.

    Outside any transformation this is a plain call, so that errors keep their type.
    """

    def returning(*given: Any) -> list[Any]:
        found = function(*_on_host(*given))
        return [each.astype(result.dtype, copy=False) for each, result in zip(found, results, strict=True)]

    def in_place(_: Any, buffers: list[Any], *given: Any) -> None:
        out = list(map(np.asarray, buffers))
        for each in out:
            huge_pages.about_to_fill(each)
        function(*_on_host(*given), out=out)

    if not any(isinstance(each, _jax.core.Tracer) for each in _jax.tree.leaves(arrays)):
        return list(map(_jax.numpy.asarray, returning(*arrays)))
    # On a CPU, `pure_callback` has XLA's thread pool copy its arguments while it holds one of that pool's
    # threads. With no other thread free, as on one core, it waits for ever.
    return _jax.lax.platform_dependent(
        *arrays,
        cpu=_buffers.buffer_callback(in_place, results, vmap_method="broadcast_all"),
        default=functools.partial(_jax.pure_callback, returning, results, vmap_method="broadcast_all"),
    )


def _forward(arrivals: Any, services: Any, servers: int | float, ties: Ties, dtype: Any) -> tuple[Any, Any]:
    shape = _jax.tree.leaves(services)[0].shape
    results = [
        _jax.ShapeDtypeStruct(shape, dtype),
        _jax.ShapeDtypeStruct(shape, np.uint8),
        _jax.ShapeDtypeStruct(links.chosen_shape(shape, servers), np.int32),
    ]
    waits, bound, chosen = _call_on_host(
        functools.partial(links.solve, servers=servers, ties=ties), results, arrivals, services
    )
    # Only the structure of the last residual is read: None marks an input that has no gradient.
    has_gradient = [None if isinstance(each, tuple) or each.dtype != dtype else () for each in (arrivals, services)]
    return waits, (arrivals, bound, chosen, has_gradient)


def _backward(servers: int | float, ties: Ties, dtype: Any, residuals: Any, weights: Any) -> tuple[Any, ...]:
    *carried, has_gradient = residuals
    gradients = _call_on_host(links.pull, [_jax.ShapeDtypeStruct(weights.shape, dtype)] * 2, *carried, weights)
    return tuple(None if has is None else each for has, each in zip(has_gradient, gradients, strict=True))


_wait = _jax.custom_vjp(
    lambda arrivals, services, servers, ties, dtype: _forward(arrivals, services, servers, ties, dtype)[0],
    nondiff_argnums=(2, 3, 4),
)
_wait.defvjp(_forward, _backward)
