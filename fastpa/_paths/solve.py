"""`solve`: the sample path of given arrivals and service times."""

from fastpa._models.schedule import Schedule, server_plan
from fastpa._paths import solving
from fastpa._paths.path import Path
from fastpa._paths.per_customer import PerCustomer, TimesLike, release_times
from fastpa._paths.trace import Recording, Trace
from fastpa._util import validation
from fastpa._util.types import WorkersLike
from fastpa._util.validation import Ties
from fastpa._util.workers import Workers

# A path of up to this many customers copies its inputs. For a longer path the copy would add 50% to the
# time of solving it, so the path borrows the caller's arrays and copies them when it first needs them.
LARGEST_COPIED = 2**22


def solve(
    arrivals: TimesLike | Recording | None = None,
    services: TimesLike | None = None,
    *,
    interarrivals: TimesLike | None = None,
    servers: int | float | Schedule = 1,
    release: PerCustomer | None = None,
    ties: Ties = "join",
    workers: WorkersLike = None,
) -> Path:
    """Solve the first-come, first-served (FCFS) queue on given inputs, in time linear in their length.

    Customer i starts at `max(arrival[i], the earliest time that a server is free)`, on the server that
    has been free longest. If several became free at the same time, the lowest index is taken.

    Parameters
    ----------
    arrivals
        Arrival times, in any order: numbers, `datetime64` or `timedelta64`, as a list, an array or a
        pandas or Polars column. Equal times are served in input order. A `Recording` from `read_trace`
        takes the place of both `arrivals` and `services`.
    services
        One service time for each customer: numbers or `timedelta64`, 0 or more. If either input has a
        time type, plain numbers are seconds, and so are all results.
    interarrivals
        Interarrival times, in place of `arrivals`. The first is the time of the first arrival.
    servers
        The number of identical servers, `math.inf`, or a `Schedule`.
    release
        Times before which service may not start, as in `Path.constrain`.
    ties
        Whether a customer who arrives just as their server becomes free will "join" its busy period or
        "split" from it. Times are the same either way; duals and gradients are not.
    workers
        A number of threads, None for all cores, or an executor. Results do not depend on it.

    Returns
    -------
    Path
        Every customer's times, with the duals and gradients.

    Examples
    --------
    >>> import fastpa as fp
    >>> path = fp.solve([0, 2, 4, 6, 8], [3, 2, 5, 6, 3])
    >>> path.wait
    array([0., 1., 1., 4., 8.])
    >>> fp.solve([0, 2, 4, 6, 8], [3, 2, 5, 6, 3], servers=2).finish
    array([ 3.,  4.,  9., 12., 12.])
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
    pool = Workers.of(workers, shared_memory=True)
    releases = None if release is None else release_times(release, len(trace))
    if releases is not None or isinstance(servers, Schedule):
        trace = trace.beside(servers, None if releases is None else releases.values.column)
    borrowed = len(trace) > LARGEST_COPIED
    return Path(
        solving.solve_trace(trace if borrowed else trace.copy(), servers, ties, releases, pool, borrowed=borrowed)
    )
