"""Time several calls on the same machine."""

import time

import numpy as np


def best_times(*calls, rounds=15):
    """Run the calls in turns, and return the least time of each."""
    times = np.zeros((rounds, len(calls)))
    for turn, k in np.ndindex(times.shape):
        start = time.perf_counter()
        kept = calls[k]()
        times[turn, k] = time.perf_counter() - start
        del kept
    return times.min(axis=0)
