"""Whether a run was long and steady enough for its intervals, judged from the run alone."""

import math

import numpy as np

from fastpa._engines.job import System
from fastpa._engines.request import Request
from fastpa._stats.diagnostics import ENOUGH_SPELLS, ROUNDED
from fastpa._util.arrays import Floats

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


def rounding_warning(system: System, clock: float) -> str | None:
    """A time is rounded as it is added to the clock. Where it has a density, those errors nearly cancel."""
    for role, each in system.model._inputs.items():
        if 0 < each.mean * (1e-5 if each._law.has_atoms else 1e-3) < math.ulp(clock):
            return (
                f"{ROUNDED}: those of {role} are about {each.mean:.3g}, on a clock that runs to {clock:.3g}; "
                "bring the model's longest and shortest times closer together"
            )
    return None


def length_warnings(system: System, parts: Floats, request: Request) -> list[str]:
    """`parts` has the numerator and denominator of each measure and probe, by replication and part."""
    replications, each = parts.shape[:2]
    if request.customers * replications < ENOUGH_SPELLS or each < 4:
        return [f"the run is too short for sound intervals; use {ENOUGH_SPELLS} customers or more, and 4 a replication"]
    subjects = [(name, name not in system.zeros, True) for name in system.measures]
    subjects += [(text, often, not often) for text, often in system.probes]
    random = (
        any(each._law.lowest < each._law.highest for each in system.model._inputs.values()) or not system.model._inputs
    )
    seldom, slow, early = [], [], []
    for (name, often, steady), (top, bottom) in zip(subjects, np.moveaxis(parts, (2, 3), (0, 1)), strict=True):
        if not bottom.sum() > 0:
            continue
        if np.count_nonzero(top) < PARTS // 4:
            seldom += [name] * (often and random)
            continue
        shares = top / top.sum() - bottom / bottom.sum()  # each part's share in the estimate's error
        if not steady or np.abs(shares).max() * top.size < 1e-9:
            continue
        if replications < PARTS // 4 and (shares[:, 1:] * shares[:, :-1]).mean() > _CORRELATION * (shares**2).mean():
            slow.append(name)
        elif replications >= 8 and _shows_its_start(shares):
            early.append(name)
    texts = {
        "the run is too short for sound intervals: {} stayed high or low for long; use more customers": slow,
        f"the warm-up of {request.warmup} is too short for the steady state: each replication's start still shows in "
        "{}; use a longer one": early,
        "the run seldom or never saw {}, so the intervals of that, and of what depends on it, are too narrow": seldom,
    }
    return [text.format(_listed(names)) for text, names in texts.items() if names]


def _listed(names: list[str]) -> str:
    return ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)


def _shows_its_start(shares: Floats) -> bool:
    """Many replications shrink the interval, but not the bias of their start. Is that clear, and large beside it?"""
    leads, root = shares[:, 0] - shares[:, 1:].mean(axis=1), math.sqrt(len(shares))
    clear = abs(leads.mean()) * root > (4 + 40 / len(shares)) * leads.std(ddof=1)
    return bool(clear and abs(leads.sum()) > 0.5 * shares.sum(axis=1).std(ddof=1) * root)
