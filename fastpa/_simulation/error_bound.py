"""`error_bound`: how far a queue's forward difference can be from its IPA derivative."""

from fastpa._distributions.streams import InputStream
from fastpa._methods import steps
from fastpa._models.queue import Queue
from fastpa._paths.solve import solve
from fastpa._paths.what_if.error_bound import ErrorBound
from fastpa._util import validation
from fastpa._util.types import Seed


def error_bound(model: Queue, parameter: str, step: float, *, customers: int = 10**4, rng: Seed = None) -> ErrorBound:
    """Bound the gap between the mean wait's forward difference and its IPA derivative, on one path.

    The bound is Zhang and Chan's. This is `Path.error_bound` on the path that `simulate` runs with this `rng` and no
    warm-up.

    Parameters
    ----------
    model
        A `Queue`.
    parameter
        A parameter of the service times.
    step
        How far the parameter moves.
    customers, rng
        As in `simulate`.

    Returns
    -------
    ErrorBound
        The gap and its bound.

    Examples
    --------
    A Weibull shape of 1 makes this the M/M/1 queue at load 0.5, for which the bound's `factor` is 2. The bound holds
    for a tiny step, but a larger one merges or splits busy periods.

    >>> import fastpa as fp
    >>> queue = fp.Queue(fp.Exponential(rate=1), fp.Weibull(1, 0.5))
    >>> found = fp.error_bound(queue, "service.shape", 1e-6, rng=1)
    >>> found.holds, abs(found.error) <= found.bound, round(found.factor)
    (True, True, 2)
    >>> fp.error_bound(queue, "service.shape", 0.01, rng=1).holds
    False
    """
    if not isinstance(model, Queue):
        raise TypeError(f"model must be a Queue, got {model!r}")
    n = validation.count("customers", customers, most=2**31)  # since the whole path is kept
    value, step = model._value(parameter), steps.checked(model, parameter, step)
    role, _, name = parameter.partition(".")
    if role != "service":
        raise ValueError(f"the bound is for a parameter of the service times, got {parameter!r}")
    seed = validation.seed(rng)
    key, moved = validation.stream_key(seed), model.replace({parameter: value + step})
    services = InputStream.of(model.service, key, 1).with_derivatives(0, n, name)
    gaps, after = (
        InputStream.of(model.arrival, key, 0).draw(0, 0, n),
        InputStream.of(moved.service, key, 1).draw(0, 0, n),
    )
    path = solve(interarrivals=gaps, services=services.values, servers=model.servers)
    found = path.error_bound((value + step) - value, service=services.derivatives, after=after)
    return found._with_seed(seed, printed=rng is None)
