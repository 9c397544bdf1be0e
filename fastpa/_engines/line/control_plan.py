"""What the kernel of an open line's control variates needs to know, and how the measures follow from its sums."""

import math
from collections.abc import Sequence

import numpy as np

from fastpa._distributions import streams
from fastpa._distributions.moments import moments_of
from fastpa._engines.congestion import noise_of, pooled
from fastpa._engines.line.replication import SHARES
from fastpa._kernels.line import controls
from fastpa._kernels.line.controls import BLOCKED_TIME, COLUMN_SUMS, ELAPSED, SERVER_TIME, STEPS, WAIT, WORK, Plan
from fastpa._measures.observables import Observable
from fastpa._models.line import Line
from fastpa._util.arrays import Floats, Integers, aligned

# Each quantity's numerator, from a station's wait, work, blocked time and server time.
_PARTS = {
    "throughput": (0, 0, 0, 0),
    "wait": (1, 0, 0, 0),
    "queue_length": (1, 0, 0, 0),
    "system_time": (1, 1, 1, 0),
    "in_system": (1, 1, 1, 0),
    "busy": (0, 1, 0, 0),
    "utilization": (0, 1, 0, 0),
    "blocked": (0, 0, 1, 0),
    "starved": (0, -1, -1, 1),
}


def zero_jets(*shape: int) -> Floats:
    jets = aligned(math.prod(shape)).reshape(shape)
    jets[:] = 0.0
    return jets


def by_noise(model: Line) -> dict[int, float]:
    """Return each station's rough part in the noise of the sojourn time, from the most congested down."""
    assert model.arrival is not None
    noise = []
    for each, servers in zip(model.service, model.servers, strict=True):
        noise.append(noise_of(each.mean / servers / model.arrival.mean, each._law))
    return dict(sorted(enumerate(noise), key=lambda pair: -pair[1]))


def sections_of(model: Line) -> list[int]:
    sections = pooled(by_noise(model), controls.MOST_SECTIONS)
    return [sections[k] for k in range(len(sections))]


def plan_of(model: Line, firsts: Integers, parameters: Sequence[str], ticks: float) -> tuple[Plan, Floats]:
    """Return the kernel's plan, and the mean jet of each column's input."""
    laws = [each._law.in_ticks(ticks) for each in model._inputs.values()]
    combinations = streams.combinations(model._inputs, firsts, firsts[-1], ticks)
    weights = np.column_stack([np.zeros(firsts[-1]), *(combinations[name] for name in parameters)])
    weights[firsts[:-1], 0] = 1.0
    means, covariances, scale = [], [], 1 / laws[0].mean
    for law in laws:
        moments, scaled = moments_of(law), moments_of(law.transformed(scale, 0.0, ""))  # whose variance is in range
        assert moments is not None
        assert scaled is not None
        means += [moments.mean, 1.0, *moments.shape_means]
        # The square of a time with two values is linear in it, or else constant but for rounding.
        has_square = not law.has_atoms or len(np.unique(law.unit_atoms)) > 2
        covariances += [has_square * each for each in (scaled.variance / scale, 0.0, *scaled.shape_covariances)]
    mean_jets, squares = (np.add.reduceat(weights * np.c_[each], firsts[:-1]) for each in (means, covariances))

    lanes = controls.NARROW if len(parameters) < controls.NARROW else controls.WIDE
    passes = max(-(-len(parameters) // (lanes - 1)), 1)

    def by_pass(jets: Floats) -> Floats:
        found = zero_jets(passes, len(jets), lanes)
        for k, each in enumerate(found):
            derivatives = jets[:, 1 + k * (lanes - 1) :][:, : lanes - 1]
            each[:, 0], each[:, 1 : 1 + derivatives.shape[1]] = jets[:, 0], derivatives
        return found

    of_stations = sections_of(model)
    count = 1 + max(of_stations)
    weights, sections = by_pass(weights), np.array([count, *of_stations])
    is_member = sections[:, None] == np.arange(controls.MOST_SECTIONS)
    is_shape = np.ones(firsts[-1], bool)
    is_shape[firsts[:-1]] = is_shape[firsts[:-1] + 1] = False
    is_moved = weights[:, :, 1:].any(axis=2)
    has_shapes, has_any = (
        np.logical_or.reduceat(each, firsts[:-1], axis=1) for each in (is_moved & is_shape, is_moved)
    )
    plan = Plan(
        lanes=(0,) * lanes,
        controls=controls.control_count(count),
        sections=sections,
        upstream=(is_member.cumsum(axis=0) - is_member == is_member.sum(axis=0)).astype(np.int64),
        firsts=firsts,
        ends=np.where(has_shapes, firsts[1:], firsts[:-1] + 2),
        differentiated=(has_shapes | has_any & (np.bincount(sections)[sections] > 1)).astype(np.int64),
        means=np.array(means),
        weights=weights,
        squares=by_pass(squares),
        scale=scale,
    )
    return plan, mean_jets


def known_means(model: Line, inputs: Floats) -> Floats:
    """Return the mean jet of each of the kernel's column sums for one job, with 0 for those that are not known."""
    known = np.zeros((COLUMN_SUMS * len(inputs) + 2, inputs.shape[1]))
    known[WORK:ELAPSED:COLUMN_SUMS] = inputs
    known[SERVER_TIME:ELAPSED:COLUMN_SUMS] = np.outer([0, *model.servers], inputs[0])
    known[ELAPSED], known[STEPS, 0] = inputs[0], 1.0
    return known


def terms_of(model: Line, observable: Observable) -> Floats:
    """Return an observable's numerator and denominator as combinations of the kernel's column sums."""
    quantity, owner = observable.quantity, observable.owner
    terms = np.zeros((2, COLUMN_SUMS * (1 + len(model.service)) + 2))
    numerator, denominator = terms[:, COLUMN_SUMS:ELAPSED].reshape(2, -1, COLUMN_SUMS)
    for k in range(len(model.service)) if owner is None else [int(owner)]:
        works, can_block = model.service[k].mean > 0, k < len(model.buffers) and model.buffers[k] < math.inf
        can_wait = (works or can_block) and (k == 0 or model.buffers[k - 1] > 0)
        numerator[k, [WAIT, WORK, BLOCKED_TIME, SERVER_TIME]] = np.multiply(
            _PARTS[quantity], [can_wait, works, can_block, True]
        )
    if quantity == "throughput":
        terms[0, STEPS] = 1.0
    if not observable.is_over_time:
        terms[1, STEPS] = 1.0
    elif owner is None:
        terms[1, ELAPSED] = 1.0
    else:
        denominator[int(owner), SERVER_TIME] = 1.0 if quantity in SHARES else 1 / model.servers[int(owner)]
    return terms
