"""`solve`: the sample path of given arrivals and service times."""

from typing import Any

from fastpa._models.schedule import Schedule, server_plan
from fastpa._paths import solving
from fastpa._paths.path import Path
from fastpa._paths.per_customer import release_times
from fastpa._paths.trace import Trace
from fastpa._util import validation
from fastpa._util.validation import Ties
from fastpa._util.workers import Workers

# Up to this many customers a path copies its inputs. Above, the copy would cost half as much again
# as the solution, so it is put off until the inputs are needed.
LARGEST_COPIED = 2**22


def solve(
    arrivals: Any = None,
    services: Any = None,
    *,
    interarrivals: Any = None,
    servers: int | float | Schedule = 1,
    release: Any = None,
    ties: Ties = "join",
    workers: Any = None,
) -> Path:
    """Solve the first-come, first-served queue on given inputs, in time linear in their length.

    Customer i starts at `max(arrival[i], the earliest time that a server is free)`. The server that
    has been free longest is taken, the lowest index first.

    Parameters
    ----------
    arrivals
        Arrival times, in any order: numbers, `datetime64` or `timedelta64`, as a list, an array or a
        pandas or Polars column. Equal times are served in input order. Or what `read_trace` returns, alone.
    services
        One service time for each customer: numbers or `timedelta64`, 0 or more. Beside a time type,
        plain numbers are seconds, and so are all results.
    interarrivals
        The gaps between arrivals, in place of `arrivals`. The first is the first arrival's time.
    servers
        The number of identical servers, `math.inf`, or a `Schedule`.
    release
        Times before which service may not start, as in `Path.constrain`.
    ties
        Whether a customer who arrives just as their server frees will "join" its busy period or
        "split" from it. Times are the same either way; duals and gradients are not.
    workers
        A number of threads, None for all cores, or an executor. Results do not depend on it.
    """
    ties = validation.tie_rule(ties)
    if interarrivals is None and release is None:
        record = solving.solve_small(arrivals, services, servers, ties)
        if record is not None:
            if workers is not None:
                Workers.of(workers)  # only to check it
            return Path(record)
    trace = Trace.of(arrivals, interarrivals, services)
    servers = server_plan(servers)
    pool, borrowed = Workers.of(workers, shared_memory=True), len(trace) > LARGEST_COPIED
    releases = None if release is None else release_times(release, len(trace))
    return Path(solving.solved(trace if borrowed else trace.copy(), servers, ties, releases, pool, borrowed=borrowed))
