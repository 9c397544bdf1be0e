"""A job is a set of calls that are compared with each other. Each call is one benchmark of pytest-benchmark.

pytest runs a job's test once for each call that `@calls` names, and each run times that call alone. The last run gets
the timings of all the calls, so it checks that their results agree and records their ratios:

    @calls("fastpa", others=["plain"])
    def test_solve(measure, record):
        if timings := measure(plain=..., fastpa=..., per=customers):
            plain, ours = timings
            assert ours.result == plain.result
            record("`solve`", f"{ours.ns:.1f} ns", speedup(ours, plain, target=4))
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import pytest


def calls(*own, others=()):
    """Name a job's calls: fastpa's `own`, which get that marker, and the `others`, such as plain loops and peers.

    Put it above any other `parametrize`, so that the calls of one job run one after another.
    """
    return pytest.mark.parametrize("call", [*others, *(pytest.param(name, marks=pytest.mark.own) for name in own)])


class Slow(NamedTuple):
    """A call that runs just `rounds` times, with no warm-up or calibration. Its first round may compile."""

    function: Callable[[], Any]
    rounds: int = 2


class Timing(NamedTuple):
    """What a call returned, its least time, and the `extra_info` that is saved with its benchmark."""

    call: str
    result: Any
    seconds: float
    extra_info: dict[str, Any]

    @property
    def ns(self):
        return self.seconds * 1e9

    @property
    def us(self):
        return self.seconds * 1e6

    @property
    def ms(self):
        return self.seconds * 1e3

    def per(self, count):
        """The timing of one of the call's `count` customers, events or rows."""
        return self._replace(seconds=self.seconds / count)


def speedup(ours, baseline, target=None, *, show_target=True):
    """Save the baseline's time over ours, which should be at least `target`, and return it as text."""
    ratio = baseline.seconds / ours.seconds
    missed = target is not None and ratio < target
    ours.extra_info[f"speedup over {baseline.call}"] = {"ratio": ratio, "target": target, "missed": missed}
    text = _bold(ratio, math.floor)
    if target is None or not (show_target or missed):
        return text
    return f"{text} (target {target}{', missed' if missed else ''})"


def cost(ours, baseline, target=None):
    """Save our time over the baseline's, which should be at most `target`, and return it as text."""
    ratio = ours.seconds / baseline.seconds
    missed = target is not None and ratio > target
    ours.extra_info[f"cost over {baseline.call}"] = {"ratio": ratio, "target": target, "missed": missed}
    text = _bold(ratio, math.ceil)
    if target is None:
        return text
    return f"{text} (target {target:.3g} at most{', missed' if missed else ''})"


def _bold(ratio, rounding):
    """About three digits, rounded in the direction that never makes the ratio look better than it is."""
    decimals = 0 if ratio >= 100 else 1 if ratio >= 10 else 2
    return f"**{rounding(ratio * 10**decimals) / 10**decimals:,.{decimals}f}x**"
