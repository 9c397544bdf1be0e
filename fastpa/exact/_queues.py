"""M/M/1, M/M/m, M/G/1 and queues with unlimited servers."""

import cmath
import contextlib
import functools
import math

import numpy as np
from scipy import optimize

from fastpa._distributions.named import Exponential
from fastpa._measures import Moment, Quantile, Tail
from fastpa._models.queue import Queue
from fastpa._util import validation
from fastpa.exact._moments import Values, moment, moment_of_sum, within

Measure = str | Moment | Tail | Quantile

_TIMES = ("wait", "system_time")
_BUSY_PERIOD = ("busy_period_customers", "busy_period_length")
_NAMES = (*_TIMES, "throughput", "utilization", "queue_length", "in_system", *_BUSY_PERIOD)
_MOST_ERLANGS = 10**10
_HIGHEST_ORDER = 1000


def erlang_c(offered_load: float, *, servers: int) -> float:
    """Erlang's C formula: the probability that a customer of an M/M/m queue has to wait.

    Parameters
    ----------
    offered_load
        The arrival rate times the mean service time, in erlangs. It must be below `servers`.
    servers
        The number of servers.

    Returns
    -------
    float
        The steady-state probability of waiting.

    Examples
    --------
    >>> import fastpa as fp
    >>> round(fp.exact.erlang_c(8, servers=10), 4)
    0.4092
    """
    offered, count = validation.non_negative("offered_load", offered_load), validation.count("servers", servers)
    if offered >= count:
        raise ValueError(f"offered_load must be below servers for a steady state, got {offered_load} and {servers}")
    return float(waiting_probability(offered, count).real)


@functools.lru_cache(maxsize=32)
def waiting_probability(offered: complex, servers: int) -> complex:
    """Erlang's C formula, for an offered load that may be complex.

    His loss formula is the last of the Poisson probabilities up to `servers`, over their sum. Those more than 10
    standard deviations below the mean add nothing to it, and those more than about 40 above it underflow.
    """
    deviation = math.sqrt(offered.real)
    if servers - offered.real > 40 * deviation + 200:
        return 0
    if offered.real > _MOST_ERLANGS:
        raise validation.past_limit("the offered load", offered.real, _MOST_ERLANGS)
    first = max(math.floor(offered.real - 10 * deviation), 0)
    weights = np.cumprod(offered / np.arange(first + 1, servers + 1))  # relative to that of the first
    lost: complex = (weights[-1] / (1 + weights.sum())).item()
    return servers * lost / (servers - offered * (1 - lost))


def check(model: Queue) -> None:
    """Raise unless the queue is M/M/m, M/G/1 or has unlimited servers, and has a steady state."""
    if model.servers < math.inf:
        if not isinstance(model.arrival, Exponential):
            raise ValueError(f"a closed form needs Exponential arrivals, got {model.arrival!r}; use simulate")
        if model.servers > 1 and not isinstance(model.service, Exponential):
            raise ValueError(
                f"a closed form for {model.servers} servers needs Exponential service, got {model.service!r}; "
                "use simulate"
            )
    if not model.load < 1:
        raise ValueError(f"the load is {model.load:.6g}, and a steady state needs less than 1")


def formula(model: Queue, measure: Measure, values: Values) -> complex:
    """A measure of a queue that has passed `check`, at these values of its parameters."""
    _check_measure(model, measure)
    name = measure if isinstance(measure, str) else measure.measure
    order = measure.order if isinstance(measure, Moment) else 1
    if order > _HIGHEST_ORDER:
        raise validation.past_limit("the order of the moment", order, _HIGHEST_ORDER)
    mean = model.service.mean
    highest_power = 1 if isinstance(measure, Tail | Quantile) else order + 1  # of the mean service time
    with contextlib.suppress(OverflowError):
        if not 0 < mean < math.inf or abs(math.log10(mean)) * highest_power < 250:
            if isinstance(measure, Tail | Quantile):
                service = moment(model.service, within(values, "service."), 1)
                return _tail_or_quantile(model, measure, service, _arrival_rate(model, values))
            return _moment_of_measure(model, name, order, values)
    raise ValueError(
        f"the moments of {model.service!r} are out of the range of floats; use another unit of time, or a lower order"
    )


def _check_measure(model: Queue, measure: object) -> None:
    if isinstance(measure, Moment | Tail | Quantile):
        known = _TIMES + _BUSY_PERIOD if isinstance(measure, Moment) else _TIMES
        if measure.measure not in known:
            raise ValueError(
                f"{measure} has no closed form: a queue has one for the {type(measure).__name__} of {', '.join(known)}"
            )
    elif not isinstance(measure, str) or measure not in _NAMES:
        error = ValueError if isinstance(measure, str) else TypeError
        raise error(
            f"there is no measure {measure!r}; choose from {', '.join(_NAMES)}, "
            "Moment(...), Tail(...), Quantile(...) and Derivative(...)"
        )
    elif measure == "utilization" and model.servers == math.inf:
        raise ValueError("utilization is undefined for unlimited servers")


def _arrival_rate(model: Queue, values: Values) -> complex:
    return 0 if model.arrival.mean == math.inf else 1 / moment(model.arrival, within(values, "arrival."), 1)


def _moment_of_measure(model: Queue, name: str, order: int, values: Values) -> complex:
    """E[measure ** order]. The order is 1 for a measure that is an average over time."""
    if name == "throughput":
        return _arrival_rate(model, values)
    if name == "in_system":  # Little's law
        return _arrival_rate(model, values) * _moment_of_measure(model, "system_time", 1, values)
    servers = model.servers
    service = functools.cache(functools.partial(moment, model.service, within(values, "service.")))
    if servers == math.inf:  # nobody waits, and each customer is a local busy period
        if name in ("system_time", "busy_period_length"):
            return service(order)
        return 1 if name == "busy_period_customers" else 0
    rate = _arrival_rate(model, values)
    offered = rate * service(1)
    delayed = offered if servers == 1 else waiting_probability(offered, int(servers))

    @functools.cache
    def wait(k: int) -> complex:
        if k == 0:
            return 1
        if servers > 1:  # a wait that is not zero is exponential
            return delayed * math.factorial(k) * (service(1) / (servers - offered)) ** k
        # Takács's recursion, whose first case is the Pollaczek-Khinchine formula.
        lower = [wait(j) for j in range(k)]  # in rising order, which keeps the recursion shallow
        terms = (math.comb(k, j) * service(j + 1) / (j + 1) * lower[k - j] for j in range(1, k + 1))
        if not cmath.isfinite(found := rate / (1 - offered) * sum(terms)):
            raise OverflowError
        return found

    match name:
        case "wait":
            return wait(order)
        case "system_time":
            return moment_of_sum(wait, service, order)
        case "utilization":
            return offered / servers
        case "queue_length":
            return rate * wait(1)
    counts_customers = name == "busy_period_customers"
    if order == 1:  # each customer who does not wait opens a local busy period
        return (1 if counts_customers else service(1)) / (1 - delayed)
    if order == 2 and servers == 1:
        return (1 - offered**2 + rate**2 * service(2) if counts_customers else service(2)) / (1 - offered) ** 3
    raise ValueError(f"{name}^{order} has no closed form here: busy-period moments go up to order 2, for one server")


def _tail_or_quantile(model: Queue, measure: Tail | Quantile, mean: complex, rate: complex) -> complex:
    """`mean` is the mean service time, and `rate` the arrival rate."""
    if measure.measure == "wait" and model.servers == math.inf:
        return 0
    if measure == Tail("wait", 0) and model.servers == 1:
        return rate * mean
    if not isinstance(model.service, Exponential):
        raise ValueError(f"{measure} has a closed form only for Exponential service; use simulate")
    tail = functools.partial(_tail, measure.measure, model.servers)
    if isinstance(measure, Tail):
        return tail(mean, rate, measure.threshold)

    def excess(x: float) -> float:
        return tail(mean.real, rate.real, x).real - (1 - measure.probability)

    if excess(0) <= 0:
        return 0
    x = optimize.brentq(excess, 0, 80 * mean.real / (1 - model.load), xtol=1e-300, rtol=1e-15, maxiter=2000)
    # The quantile moves with a parameter by the tail's derivative over the density.
    density = -tail(mean.real, rate.real, complex(x, 1e-20 * x)).imag / (1e-20 * x)
    return complex(x, tail(mean, rate, x).imag / density)


def _tail(name: str, servers: int | float, mean: complex, rate: complex, x: complex) -> complex:
    """P(time > x) in M/M/m, where a wait that is not zero is exponential and the service time follows it."""
    service_tail = cmath.exp(-x / mean)
    if servers == math.inf:
        return service_tail
    delayed, spare = waiting_probability(rate * mean, int(servers)), servers - rate * mean
    if name == "wait":
        return delayed * cmath.exp(-spare * x / mean)
    z = (spare - 1) * x / mean
    if abs(z) < 1e-2:  # the two exponentials have nearly one rate
        return service_tail * (1 + delayed * x / mean * sum((-z) ** k / math.factorial(k + 1) for k in range(8)))
    return service_tail + delayed * (service_tail - cmath.exp(-spare * x / mean)) / (spare - 1)
