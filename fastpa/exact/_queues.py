"""M/M/1, M/M/m, M/G/1 and queues with unlimited servers."""

import cmath
import contextlib
import functools
import math

from scipy import optimize

from fastpa import Exponential, Queue
from fastpa._measures import names
from fastpa._measures.names import Measure, Quantile, Tail
from fastpa._util import validation
from fastpa.exact._moments import Values, moment, moment_of_sum, within


def erlang_c(offered_load: float, *, servers: int) -> float:
    """The probability of waiting in M/M/m, where `offered_load` is arrival rate times mean service."""
    offered, count = validation.non_negative("offered_load", offered_load), validation.count("servers", servers)
    if offered >= count:
        raise ValueError(f"offered_load must be below servers for a steady state, got {offered_load} and {servers}")
    return waiting_share(offered, count).real


@functools.lru_cache(maxsize=32)
def waiting_share(offered: complex, servers: int) -> complex:
    lost: complex = 1
    for k in range(1, servers + 1):  # Erlang's loss formula, by a recursion that stays within (0, 1]
        lost = offered * lost / (k + offered * lost)
    return servers * lost / (servers - offered * (1 - lost))


def check(model: Queue) -> None:
    """Raise unless it is M/M/m, M/G/1 or has unlimited servers, and has a steady state."""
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
    mean = model.service.mean
    with contextlib.suppress(OverflowError):
        if not 0 < mean < math.inf or abs(math.log10(mean)) * (names.order(measure) + 1) < 250:
            return _within_range(model, measure, values)
    raise ValueError(f"the moments of {model.service!r} are out of the range of floats; use another unit of time")


def _within_range(model: Queue, measure: Measure, values: Values) -> complex:
    names.requested([measure], model.servers)
    servers, name, order = model.servers, names.base(measure), names.order(measure)
    service = functools.partial(moment, model.service, within(values, "service."))
    if isinstance(measure, Tail | Quantile):
        return _of_distribution(model, measure, service(1), 1 / moment(model.arrival, within(values, "arrival."), 1))
    if servers == math.inf:
        return service(order) if name in ("system_time", "busy_period_length") else int(name == "busy_period_customers")
    rate = 1 / moment(model.arrival, within(values, "arrival."), 1)
    offered = rate * service(1)
    waits = offered if servers == 1 else waiting_share(offered, int(servers))

    @functools.cache
    def wait(k: int) -> complex:
        if k == 0:
            return 1
        if servers > 1:  # a wait that is not zero is exponential
            return waits * math.factorial(k) * (service(1) / (servers - offered)) ** k
        # Takács's recursion, whose first case is the Pollaczek-Khinchine formula.
        return (
            rate
            / (1 - offered)
            * sum(math.comb(k, j) * service(j + 1) / (j + 1) * wait(k - j) for j in range(1, k + 1))
        )

    match name:
        case "wait":
            return wait(order)
        case "system_time":
            return moment_of_sum(wait, service, order)
        case "utilization":
            return offered / servers
        case "queue_length":
            return rate * wait(1)
    counted = name == "busy_period_customers"
    if order == 1:  # each customer who does not wait opens a local busy period
        return (1 if counted else service(1)) / (1 - waits)
    if order == 2 and servers == 1:
        return (1 - offered**2 + rate**2 * service(2) if counted else service(2)) / (1 - offered) ** 3
    raise ValueError(f"{measure} has no closed form here: busy-period moments go up to order 2, for one server")


def _of_distribution(model: Queue, measure: Tail | Quantile, mean: complex, rate: complex) -> complex:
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
    density = -tail(mean.real, rate.real, complex(x, 1e-20 * x)).imag / (1e-20 * x)
    return complex(x, tail(mean, rate, x).imag / density)


def _tail(name: str, servers: int | float, mean: complex, rate: complex, x: complex) -> complex:
    """In M/M/m a wait that is not zero is exponential, and a service time follows it."""
    served = cmath.exp(-x / mean)
    if servers == math.inf:
        return served
    waits, spare = waiting_share(rate * mean, int(servers)), servers - rate * mean
    if name == "wait":
        return waits * cmath.exp(-spare * x / mean)
    z = (spare - 1) * x / mean
    if abs(z) < 1e-2:  # the two exponentials have nearly one rate
        return served * (1 + waits * x / mean * sum((-z) ** k / math.factorial(k + 1) for k in range(8)))
    return served + waits * (served - cmath.exp(-spare * x / mean)) / (spare - 1)
