"""Time several calls on the same machine."""

import math
import time

import numpy as np


def best_times(*calls, rounds=7):
    """Run the calls in turns, and return the least time of each. Further rounds fill five seconds."""
    least, end = np.full(len(calls), math.inf), time.perf_counter() + 5
    while rounds > 0 or time.perf_counter() < end:
        for k, call in enumerate(calls):
            start = time.perf_counter()
            kept = call()
            least[k] = min(least[k], time.perf_counter() - start)
            del kept
        rounds -= 1
    return least


def against(ratio, target, *, at_most=False):
    """A ratio with its target, rounded so that it never looks better than it is."""
    shown = (math.ceil if at_most else math.floor)(100 * ratio) / 100
    missed = ", missed" if (ratio > target if at_most else ratio < target) else ""
    digits = 0 if shown >= 100 else 1 if shown >= 10 else 2
    return f"**{shown:.{digits}f}x** (target {target}{' at most' * at_most}{missed})"


def assert_agrees(estimate, value):
    """The random numbers differ, so both have the standard error."""
    assert abs(estimate.value - value) < 4 * math.sqrt(2) * estimate.standard_error, (estimate, value)


def trace(n, servers=1, load=0.8):
    rng = np.random.default_rng(1)
    return np.cumsum(rng.exponential(1, n)), rng.exponential(load * servers, n)
