"""The sums of an open line and their control variates, from the codes that `recursion.advance` writes.

`replay` follows the same path with a jet in place of each time. A jet here is one vector: the value, and its
derivatives in as many parameters as fit. Further parameters take further *passes*. A control's derivative has mean zero
as the control has, so each lane holds the controls for its own parameter.

A station's *backlog* is the work that its latest job found there and, once that job has drawn its service time, the
time for which it holds a server, both over the number of servers. With one server that is the job's wait, and then its
sojourn time. The stations are pooled in a few *sections*, so that the number of controls does not grow with the line.
The source is a further section, the last, whose backlog is not used.

The sums are these, in order:

- for each section, its inputs' `_DEVIATIONS` from their means, their `_SQUARES` less the variances, each deviation
  times its `_OWN` station's backlog, and each deviation times the backlog of the `_OTHERS` in each section;
- the changes in the sections' backlogs, in their products, and in the products of backlogs within each section;
- for each column, its `WAIT`, `WORK`, `BLOCKED_TIME` and `SERVER_TIME`;
- the time that passes at the exit, and the number of steps.
"""

from typing import Any, NamedTuple

import numpy as np

from fastpa._kernels.jit import inline, kernel
from fastpa._kernels.line.recursion import BLOCKED, OWN, Slots, Wiring
from fastpa._kernels.simd import keep, lane, load, multiply_add, repeat, store, where
from fastpa._util.arrays import Bytes, Floats, Integers

WAIT, WORK, BLOCKED_TIME, SERVER_TIME, COLUMN_SUMS = range(5)
ELAPSED, STEPS = -2, -1

_DEVIATIONS, _SQUARES, _OWN, _OTHERS = range(4)


class Plan(NamedTuple):
    """What `replay` knows of the inputs. A column's directions are its factor, its constant and then its shapes."""

    lanes: tuple[int, ...]  # as long as a jet; a tuple, so that the length is compiled in
    sections: Integers  # each column's
    firsts: Integers  # each column's first direction
    ends: Integers  # (passes, columns): the end of each column's shapes, or their start if the pass needs none
    means: Floats  # of each direction's variates
    weights: Floats  # (passes, directions, lanes): an input's jet is the sum of these times its directions' variates
    squares: Floats  # (passes, columns, lanes): the mean jet of an input's squared deviation, or 0 to leave it out
    scale: float  # of any product of two times, which keeps it in range
    controls: int  # their number


class _Work(NamedTuple):
    """The jets of one pass."""

    ring: Floats
    backlogs: Floats  # by column
    pooled: Floats  # the backlogs by section
    squares: Floats  # the sums of the squared deviations, by column
    sums: Floats


def control_count(sections: int) -> int:
    """Return the number of controls for so many sections of stations."""
    return (sections + 1) * (_OTHERS + sections) + sections * (sections + 5) // 2


@inline
def _get(jets: Floats, place: int, lanes: Any) -> Any:
    return load(jets, place * len(lanes), lanes)


@inline
def _put(jets: Floats, place: int, jet: Any, lanes: Any) -> None:
    store(jets, place * len(lanes), jet)


@inline
def _add(jets: Floats, place: int, jet: Any, lanes: Any) -> None:
    _put(jets, place, _get(jets, place, lanes) + jet, lanes)


@inline
def _add_product(jets: Floats, place: int, first: Any, second: Any, lanes: Any) -> None:
    """By the product rule. The value counts twice, which is all the same to a control."""
    total = multiply_add(first, lane(second, 0), _get(jets, place, lanes))
    _put(jets, place, multiply_add(second, lane(first, 0), total), lanes)


@inline
def _add_state(wiring: Wiring, step: int, plan: Plan, sign: float, work: _Work) -> None:
    """Sum the sections' backlogs afresh, and add the functions of the state before a step, times `sign`."""
    ring, backlogs, pooled, _, sums = work
    lanes, sections, count = plan.lanes, plan.sections, plan.sections[0]
    row, factor = (step - 1 << wiring.shift) & wiring.mask, sign * plan.scale
    for section in range(count):
        _put(pooled, section, repeat(0.0, lanes), lanes)
    for j in range(1, len(sections)):
        backlog, others = _get(backlogs, j, lanes), _get(pooled, sections[j], lanes)
        _add_product(sums, plan.controls - count + sections[j], backlog * factor, others, lanes)
        _put(pooled, sections[j], others + backlog, lanes)
        servers = _get(ring, row + j, lanes)
        for place in range(wiring.pools[j], wiring.pools[j + 1]):
            servers = servers + _get(ring, place, lanes)
        _add(sums, plan.controls + COLUMN_SUMS * j + SERVER_TIME, servers * sign, lanes)
    _add(sums, len(sums) + ELAPSED, _get(ring, row + len(sections) - 1, lanes) * sign, lanes)

    place = (count + 1) * (_OTHERS + count)
    for section in range(count):
        backlog = _get(pooled, section, lanes)
        _add(sums, place, backlog * sign, lanes)
        for other in range(section + 1):
            _add_product(sums, place + 1 + other, backlog * factor, _get(pooled, other, lanes), lanes)
        place += section + 2


@inline
def _step(
    wiring: Wiring,
    step: int,
    t: int,
    inputs: tuple[Floats, Integers],
    path: tuple[Bytes, Slots],
    plan: Plan,
    number: int,
    work: _Work,
) -> None:
    """Run step `t` of the block, in the pass with this `number`. `WORK` gains only the deviations."""
    shift, mask, room, pools, _ = wiring
    lanes, sections, firsts, ends, means, weights, _, scale, _ = plan
    (values, starts), (codes, slots) = inputs, path
    ring, backlogs, pooled, squares, sums = work
    count, first_weight = sections[0], number * len(means)
    row, previous_row = (step << shift) & mask, (step - 1 << shift) & mask
    upstream = _get(ring, previous_row, lanes)
    for column in range(len(sections)):
        j = np.uint64(column)
        code, section, direction = codes[np.uint64(t), j], sections[j], firsts[j]
        value = values[np.uint64(starts[np.uint64(direction)] + t)]
        factor = _get(weights, first_weight + direction, lanes)
        service = multiply_add(factor, value, _get(weights, first_weight + direction + 1, lanes))
        deviation = factor * (value - means[np.uint64(direction)])
        for shape in range(direction + 2, ends[np.uint64(number), j]):
            slope, weight = values[starts[shape] + t], _get(weights, first_weight + shape, lanes)
            service = multiply_add(weight, slope, service)
            deviation = multiply_add(weight, slope - means[shape], deviation)

        start = where(repeat(float(code & OWN), lanes) > 0.0, _get(ring, previous_row + column, lanes), upstream)
        found, departure, held = start - upstream, start + service, service
        column_sums = plan.controls + COLUMN_SUMS * column
        _add(sums, column_sums + WAIT, found, lanes)
        _add(sums, column_sums + WORK, deviation, lanes)
        pool = range(pools[j], pools[j + np.uint64(1)])
        for place in pool:
            pending = _get(ring, place, lanes) - upstream
            found = found + keep(repeat(lane(pending, 0), lanes) > 0.0, pending)
        if len(pool) and slots[t, j]:
            completion, departure = departure, _get(ring, slots[t, j], lanes)
            _put(ring, slots[t, j], completion, lanes)
        upstream = departure
        if room[j]:
            unblocking = _get(ring, (row + column - room[j]) & mask, lanes)
            upstream = where(repeat(float(code & BLOCKED), lanes) > 0.0, unblocking, departure)
            held = held + (upstream - departure)
            _add(sums, column_sums + BLOCKED_TIME, upstream - departure, lanes)
        _put(ring, row + column, upstream, lanes)
        if len(pool):
            found, held = found / (1 + len(pool)), held / (1 + len(pool))

        controls, scaled = section * (_OTHERS + count), deviation * scale
        others = _get(pooled, section, lanes) - _get(backlogs, column, lanes)
        _put(pooled, section, others, lanes)
        _add_product(squares, column, scaled, deviation, lanes)
        _add_product(sums, controls + _OWN, scaled, found, lanes)
        for k in range(count):
            _add_product(sums, controls + _OTHERS + k, scaled, _get(pooled, k, lanes), lanes)
        _put(backlogs, column, found + held, lanes)
        _put(pooled, section, others + (found + held), lanes)


@inline
def _add_inputs(plan: Plan, number: int, steps: int, work: _Work) -> None:
    """Turn each column's sums of deviations into its section's controls, and into its work."""
    lanes, sections, firsts, _, means, weights, squares, _, _ = plan
    for j in range(len(sections)):
        controls, total = sections[j] * (_OTHERS + sections[0]), plan.controls + COLUMN_SUMS * j + WORK
        _add(work.sums, controls + _DEVIATIONS, _get(work.sums, total, lanes), lanes)
        square = _get(squares, number * len(sections) + j, lanes)
        if lane(square, 0):
            _add(work.sums, controls + _SQUARES, _get(work.squares, j, lanes) - square * steps, lanes)
        for direction in range(firsts[j], firsts[j + 1]):
            weight = _get(weights, number * len(means) + direction, lanes)
            _add(work.sums, total, weight * (steps * means[direction]), lanes)
        _put(work.squares, j, repeat(0.0, lanes), lanes)
    work.sums[STEPS, 0] = steps


@kernel
def replay(
    wiring: Wiring,
    first_step: int,
    inputs: tuple[Floats, Integers],
    path: tuple[Bytes, Slots],
    borders: Integers,
    plan: Plan,
    state: tuple[Floats, Floats],
    out: Floats,
) -> None:
    """Write to `out` (parts, sums, 1 + parameters) the sums between each two `borders`, which count a block's steps.

    - `inputs` has the variates, and where each direction's row starts in those.
    - `path` has the codes and the slots. The slots are not read if no station has a pool.
    - `state` is updated. It has the ring (passes, places, lanes), counted from the last exit, and the backlogs
      (passes, columns, lanes).
    """
    lanes, columns, width = plan.lanes, len(plan.sections), len(plan.lanes)
    room = np.zeros((2 * columns + out.shape[1] + 1) * width)
    jets = room[-np.int64(room.ctypes.data) % (8 * width) // 8 :][: len(room) - width].reshape(-1, width)
    for number in range(len(plan.weights)):
        sums = jets[2 * columns :]
        work = _Work(state[0][number], state[1][number], jets[:columns], jets[columns : 2 * columns], sums)
        skipped = number * (width - 1)
        for part in range(len(out)):
            for k in range(len(sums)):
                _put(sums, k, repeat(0.0, lanes), lanes)
            _add_state(wiring, first_step + borders[part], plan, -1.0, work)
            for t in range(borders[part], borders[part + 1]):
                _step(wiring, first_step + t, t, inputs, path, plan, number, work)
            _add_state(wiring, first_step + borders[part + 1], plan, 1.0, work)
            _add_inputs(plan, number, borders[part + 1] - borders[part], work)
            for k in range(len(sums)):
                for place in range(min(number, 1), min(width, out.shape[2] - skipped)):
                    out[part, k, skipped + place] = sums[k, place]
        last = _get(work.ring, ((first_step + borders[-1] - 1 << wiring.shift) & wiring.mask) + columns - 1, lanes)
        for place in range(len(work.ring)):
            _put(work.ring, place, _get(work.ring, place, lanes) - last, lanes)
