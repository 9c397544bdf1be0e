"""First-order finite perturbation analysis (FPA) of a queue (Ho, Cao and Cassandras).

A perturbed path keeps the nominal path's order of events, except that two adjacent events may swap: an arrival and the
departure from its server, or the next two departures. So the method is exact for one or two servers.
"""

from fastpa._kernels.jit import kernel
from fastpa._util.arrays import Floats


@kernel
def advance(gaps: Floats, services: Floats, free: Floats, sums: Floats) -> None:
    """Run a block of customers on all paths. Path 0 is the nominal one, and the others are perturbed.

    - `gaps` and `services` are (paths, customers).
    - `free` is (servers, paths): when each server becomes free, counted from the latest arrival. Its rows are sorted by
      the nominal path's times.
    - `sums` is (3, paths), and receives the elapsed time, the total waiting time and the total service time.
    """
    servers, paths = free.shape
    clock = sums[0]
    for i in range(gaps.shape[1]):
        for k in range(paths):
            clock[k] += gaps[k, i]
            if servers > 1:
                free[0, k], free[1, k] = min(free[0, k], free[1, k]), max(free[0, k], free[1, k])
            start = max(free[0, k], clock[k])
            free[0, k] = start + services[k, i]
            sums[1, k] += start - clock[k]
            sums[2, k] += services[k, i]
        rank = 1
        while rank < servers and free[rank, 0] < free[rank - 1, 0]:
            for k in range(paths):
                free[rank - 1, k], free[rank, k] = free[rank, k], free[rank - 1, k]
            rank += 1
    free -= clock
