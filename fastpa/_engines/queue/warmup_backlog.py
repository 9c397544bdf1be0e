"""What a trace's warm-up still adds to the time averages after the first measured arrival."""

import numpy as np

from fastpa._engines.queue.event_times import Tracker
from fastpa._paths.constrained import PIECE
from fastpa._paths.record import Servers
from fastpa._paths.trace import Trace
from fastpa._util.arrays import Floats
from fastpa._util.validation import Ties


def leftovers(trace: Trace, servers: Servers, ties: Ties, warmup: int) -> Floats:
    """The jets of the waiting and of the service that are left then, one after the other."""
    opening = 0.0
    for start in range(0, warmup + 1, PIECE):
        opening = float(trace.clock_times(start, min(start + PIECE, warmup + 1), opening)[-1])
    tracker, left = Tracker(trace, servers, ties), np.zeros((2, 5))
    for start in range(0, warmup, PIECE):
        tracked = tracker.advance(min(start + PIECE, warmup))
        for total, jets in zip(left, (tracked.starts, tracked.finishes), strict=True):
            total += (jets[:, jets[0] > opening] - tracker.arrival_jet(opening)[:, None]).sum(axis=1)
    return np.append(left[0], left[1] - left[0])
