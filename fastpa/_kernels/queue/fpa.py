"""First-order finite perturbation analysis of a queue (Ho, Cao and Cassandras).

A perturbed path keeps this path's order of events, except that two neighbours may trade places: an arrival and the
freeing of its server, and the next two servers to free. So it is exact for one or two servers.
"""

from fastpa._kernels.jit import kernel
from fastpa._util.arrays import Floats


@kernel
def advance(gaps: Floats, services: Floats, free: Floats, sums: Floats) -> None:
    """Row 0 of the inputs is this path's, and each further row a perturbed path's.

    `free` has a column for each path and a row for each server, in the order in which this path's servers free, and
    counts from the latest arrival. The rows of `sums` receive the clock, the waits and the service times.
    """
    (servers, paths), clock = free.shape, sums[0]
    for i in range(gaps.shape[1]):
        for k in range(paths):
            clock[k] += gaps[k, i]
            if servers > 1:
                free[0, k], free[1, k] = min(free[0, k], free[1, k]), max(free[0, k], free[1, k])
            start = max(free[0, k], clock[k])
            free[0, k] = start + services[k, i]
            sums[1, k] += start - clock[k]
            sums[2, k] += services[k, i]
        place = 1
        while place < servers and free[place, 0] < free[place - 1, 0]:
            for k in range(paths):
                free[place - 1, k], free[place, k] = free[place, k], free[place - 1, k]
            place += 1
    free -= clock
