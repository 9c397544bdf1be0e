"""Whether a run was long and steady enough for its intervals, judged from the run alone."""

import math

import numpy as np

from fastpa._arrays import Floats
from fastpa._estimation.reliability import ENOUGH_SPELLS
from fastpa._estimation.request import Request

# A run is cut into at least this many parts. Independent ones pass this correlation between neighbours
# in about 1 run of 30,000, and parts that do are about as short as the system's memory.
PARTS = 128
_CORRELATION = 0.35


def backlog_warning(backlog: float, customers: int) -> str | None:
    """In a steady state the backlog stays put, and at a load of exactly 1 it grows as the root of the run."""
    if backlog <= 10 + 3 * math.sqrt(customers):
        return None
    return (
        f"the system is overloaded, or nearly so: {backlog:,.0f} customers were waiting at the end of the run; "
        "times in the system depend on its length, and their intervals mean nothing"
    )


def length_warnings(measures: tuple[str, ...], parts: Floats, request: Request) -> list[str]:
    """`parts` has each watched measure's numerator and denominator, by replication and part."""
    replications, each = parts.shape[:2]
    if request.customers * replications < ENOUGH_SPELLS:
        return [f"the run is too short for sound intervals; use at least {ENOUGH_SPELLS} customers"]
    for measure, (top, bottom) in zip(measures, np.moveaxis(parts, (2, 3), (0, 1)), strict=False):
        if not bottom.sum() > 0:
            continue
        if np.count_nonzero(top) < min(top.size // 4, PARTS // 2):
            return [f"the run is too short for a sound interval on {measure}, which it seldom saw; use more customers"]
        shares = top / top.sum() - bottom / bottom.sum()  # each part's share in the estimate's error
        if np.abs(shares).max() * top.size < 1e-9 or each < 2:
            continue
        correlated = (shares[:, 1:] * shares[:, :-1]).mean() > _CORRELATION * (shares**2).mean()
        if correlated and replications < PARTS // 4:
            return [
                f"the run is too short for sound intervals: {measure} stays high or low for long stretches of it; "
                "use more customers"
            ]
        if replications >= 8 and _shows_its_start(shares):
            return [
                f"the warm-up of {request.warmup} is too short for the steady state: {measure} still shows how each "
                "replication started; use a longer one"
            ]
    return []


def _shows_its_start(shares: Floats) -> bool:
    """Many replications shrink the interval, but not the bias of their start. Is that clear, and large beside it?"""
    leads, root = shares[:, 0] - shares[:, 1:].mean(axis=1), math.sqrt(len(shares))
    clear = abs(leads.mean()) * root > (4 + 40 / len(shares)) * leads.std(ddof=1)
    return bool(clear and abs(leads.sum()) > 0.5 * shares.sum(axis=1).std(ddof=1) * root)
