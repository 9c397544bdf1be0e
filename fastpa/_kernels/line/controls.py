"""The sums of an open line and their control variates, from the codes that `recursion.advance` writes.

`replay` follows the same path with a jet in place of each time. A jet here is one vector: the value, and its
derivatives in as many parameters as fit. Further parameters take further *passes*. A control's derivative has mean zero
as the control has, so each lane holds the controls for its own parameter.

A station's *backlog* is the work that its latest job found there and, once that job has drawn its service time, the
time for which it holds a server, both over the number of servers. With one server that is the job's wait, and then its
sojourn time. The stations are pooled in a few *sections*, so that the number of controls does not grow with the line.
The source is a further section, the last, whose backlog is not used. An input is only ever multiplied by backlogs that
were known before it was drawn, so the products have mean zero.

The sums are these, in order:

- for each section, its inputs' `_DEVIATIONS` from their means, their `_SQUARES` less the variances, and each
  deviation times: its `_OWN` station's backlog, the lesser of that and all the backlog `_UPSTREAM`, the same
  `_DOWNSTREAM`, and the backlog `_OF_SECTIONS` (a delay matters less where another station would have caused it anyway,
  and the two lesser ones halve the variance that is left);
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

MOST_SECTIONS = 4  # a derivative then has about a hundred controls, which is as many as the groups can fit
NARROW, WIDE = 4, 8  # the lanes of a jet
WAIT, WORK, BLOCKED_TIME, SERVER_TIME, COLUMN_SUMS = range(5)
ELAPSED, STEPS = -2, -1

_DEVIATIONS, _SQUARES, _OWN, _UPSTREAM, _DOWNSTREAM, _OF_SECTIONS = range(6)
_TILE = 32  # the steps that go through each stage together, so that a stage's sums stay in registers
_PITCH = _TILE + 1
_PLACES = np.arange(float(WIDE))


class Plan(NamedTuple):
    """What `replay` knows of the inputs. A column's directions are its factor, its constant and then its shapes."""

    lanes: tuple[int, ...]  # as long as a jet; a tuple, so that the length is compiled in
    controls: int  # their number
    sections: Integers  # each column's
    upstream: Integers  # (columns, MOST_SECTIONS): 1 if all of the section comes before the column, and else 0
    firsts: Integers  # each column's first direction
    ends: Integers  # (passes, columns): the end of each column's shapes, or their start if the pass needs none
    # (passes, columns): whether to differentiate the input in a product, or else that would only repeat a control.
    differentiated: Integers
    means: Floats  # of each direction's variates
    weights: Floats  # (passes, directions, lanes): an input's jet is the sum of these times its directions' variates
    squares: Floats  # (passes, columns, lanes): the mean of a deviation times its jet, or 0 to leave that control out
    scale: float  # of any product of two times, which keeps it in range


class _Work(NamedTuple):
    """The jets of one pass. The last three have a row of `_PITCH` jets for each column or section."""

    ring: Floats
    backlogs: Floats  # by column
    sums: Floats
    inputs: Floats
    found: Floats  # three jets a step: a column's backlog before it uses the input, and the two lesser ones
    pooled: Floats  # each section's backlog before each step, and after the last


def control_count(sections: int) -> int:
    """Return the number of controls for so many sections of stations."""
    return (sections + 1) * (_OF_SECTIONS + sections) + sections * (sections + 5) // 2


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
def _product(first: Any, second: Any) -> Any:
    """By the product rule. The value counts twice, which is all the same to a control."""
    return multiply_add(first, lane(second, 0), second * lane(first, 0))


@inline
def _lesser(first: Any, second: Any, lanes: Any) -> Any:
    return where(repeat(lane(first, 0), lanes) > repeat(lane(second, 0), lanes), second, first)


@inline
def _add_state(wiring: Wiring, step: int, plan: Plan, sign: float, work: _Work) -> None:
    """Start each row of `pooled` afresh, and add the functions of the state before a step, times `sign`."""
    ring, backlogs, sums, _, _, pooled = work
    lanes, sections, count = plan.lanes, plan.sections, plan.sections[0]
    row, factor = (step - 1 << wiring.shift) & wiring.mask, sign * plan.scale
    for section in range(count):
        _put(pooled, section * _PITCH, repeat(0.0, lanes), lanes)
    for j in range(1, len(sections)):
        backlog, others = _get(backlogs, j, lanes), _get(pooled, sections[j] * _PITCH, lanes)
        _add(sums, plan.controls - count + sections[j], _product(backlog * factor, others), lanes)
        _put(pooled, sections[j] * _PITCH, others + backlog, lanes)
        servers = _get(ring, row + j, lanes)
        for place in range(wiring.pools[j], wiring.pools[j + 1]):
            servers = servers + _get(ring, place, lanes)
        _add(sums, plan.controls + COLUMN_SUMS * j + SERVER_TIME, servers * sign, lanes)
    _add(sums, len(sums) + ELAPSED, _get(ring, row + len(sections) - 1, lanes) * sign, lanes)

    place = (count + 1) * (_OF_SECTIONS + count)
    for section in range(count):
        backlog = _get(pooled, section * _PITCH, lanes)
        _add(sums, place, backlog * sign, lanes)
        for other in range(section + 1):
            _add(sums, place + 1 + other, _product(backlog * factor, _get(pooled, other * _PITCH, lanes)), lanes)
        place += section + 2


@inline
def _fill_inputs(inputs: tuple[Floats, Integers], begin: int, steps: int, plan: Plan, number: int, out: Floats) -> None:
    """Write the inputs' jets for some steps, in the pass with this `number`. Each row ends with its mean."""
    (values, starts), lanes, means, weights = inputs, plan.lanes, plan.means, plan.weights[number]
    for j in range(len(plan.sections)):
        first, row = plan.firsts[j], j * _PITCH
        factor, constant, start = _get(weights, first, lanes), _get(weights, first + 1, lanes), starts[first] + begin
        for t in range(steps):
            _put(out, row + t, multiply_add(factor, values[np.uint64(start + t)], constant), lanes)
        mean = multiply_add(factor, means[first], constant)
        for shape in range(first + 2, plan.ends[number, j]):
            weight, start = _get(weights, shape, lanes), starts[shape] + begin
            for t in range(steps):
                _add(out, row + t, weight * values[np.uint64(start + t)], lanes)
            mean = mean + weight * means[shape]
        _put(out, row + _TILE, mean, lanes)


@inline
def _follow(wiring: Wiring, first_step: int, codes: Bytes, slots: Slots, plan: Plan, work: _Work) -> None:
    """Follow the codes of some steps, and write the backlogs. This sums the blocked times, and the waits at pools."""
    shift, mask, room, pools, lag = wiring
    ring, backlogs, sums, inputs, found, pooled = work
    lanes, sections = plan.lanes, plan.sections
    passed = repeat(0.0, lanes)
    for column in range(1, len(sections)):
        passed = passed + _get(backlogs, column, lanes)
    for t in range(len(codes)):
        passed, to_come = repeat(0.0, lanes), passed  # the backlogs upstream and downstream
        row, previous_row = (first_step + t << shift) & mask, (first_step + t - 1 << shift) & mask
        for section in range(MOST_SECTIONS):
            _put(pooled, section * _PITCH + t + 1, repeat(0.0, lanes), lanes)
        upstream = _get(ring, previous_row, lanes) + _get(inputs, t, lanes)
        _put(ring, row, upstream, lanes)
        for column in range(1, len(sections)):
            j = np.uint64(column)
            code, column_sums = np.int64(codes[np.uint64(t), j]), plan.controls + COLUMN_SUMS * column
            start = where(repeat(float(code & OWN), lanes) > 0.0, _get(ring, previous_row + column, lanes), upstream)
            held = _get(inputs, column * _PITCH + t, lanes)
            before, departure, share = start - upstream, start + held, 1.0
            is_pool = lag != 0 and pools[j + np.uint64(1)] > pools[j]
            if is_pool:
                _add(sums, column_sums + WAIT, before, lanes)
                for place in range(pools[column], pools[column + 1]):
                    pending = _get(ring, place, lanes) - upstream
                    before = before + keep(repeat(lane(pending, 0), lanes) > 0.0, pending)
                share = 1 / (1 + pools[column + 1] - pools[column])
                before, held = before * share, held * share
                if slots[t, j]:
                    completion, departure = departure, _get(ring, slots[t, j], lanes)
                    _put(ring, slots[t, j], completion, lanes)
            upstream = departure
            if room[j]:
                unblocking = _get(ring, (row + column - room[j]) & mask, lanes)
                upstream = where(repeat(float(code & BLOCKED), lanes) > 0.0, unblocking, departure)
                held = multiply_add(upstream - departure, share, held)
                _add(sums, column_sums + BLOCKED_TIME, upstream - departure, lanes)
            _put(ring, row + column, upstream, lanes)
            to_come = to_come - _get(backlogs, column, lanes) if column < len(sections) - 1 else repeat(0.0, lanes)
            for k, backlog in enumerate((before, _lesser(before, passed, lanes), _lesser(before, to_come, lanes))):
                _put(found, 3 * (column * _PITCH + t) + k, backlog, lanes)
            passed = passed + (before + held)
            _put(backlogs, column, before + held, lanes)
            _add(pooled, sections[j] * _PITCH + t + 1, before + held, lanes)


@inline
def _plus_product(total: Any, deviation: Any, backlog: Any, is_differentiated: bool) -> Any:
    """The `deviation` is its value, and its jet with 0 for the value."""
    total = multiply_add(backlog, deviation[0], total)
    return multiply_add(deviation[1], lane(backlog, 0), total) if is_differentiated else total


@inline
def _add_controls(j: int, steps: int, is_pool: bool, plan: Plan, number: int, work: _Work) -> None:
    """Add a column's products over some steps to its section's controls. This sums its work, and any other wait."""
    _, _, sums, inputs, found, pooled = work
    lanes, count, upstream, row = plan.lanes, plan.sections[0], plan.upstream[j], j * _PITCH
    mean, is_differentiated = _get(inputs, row + _TILE, lanes), plan.differentiated[number, j] != 0
    rows = upstream[0], _PITCH + upstream[1], 2 * _PITCH + upstream[2], 3 * _PITCH + upstream[3]
    of_derivatives = keep(load(_PLACES, 0, lanes) > 0.0, repeat(plan.scale, lanes))
    deviations = squares = waits = own = above = below = first = second = third = fourth = repeat(0.0, lanes)
    for t in range(steps):
        deviation, before = _get(inputs, row + t, lanes) - mean, _get(found, 3 * (row + t), lanes)
        scaled = lane(deviation, 0) * plan.scale, deviation * of_derivatives
        deviations, waits = deviations + deviation, waits + before
        squares = multiply_add(deviation, scaled[0], squares)
        own = _plus_product(own, scaled, before, is_differentiated)
        above = _plus_product(above, scaled, _get(found, 3 * (row + t) + 1, lanes), is_differentiated)
        below = _plus_product(below, scaled, _get(found, 3 * (row + t) + 2, lanes), is_differentiated)
        first = _plus_product(first, scaled, _get(pooled, rows[0] + t, lanes), is_differentiated)
        second = _plus_product(second, scaled, _get(pooled, rows[1] + t, lanes), is_differentiated)
        third = _plus_product(third, scaled, _get(pooled, rows[2] + t, lanes), is_differentiated)
        fourth = _plus_product(fourth, scaled, _get(pooled, rows[3] + t, lanes), is_differentiated)

    controls, column_sums = plan.sections[j] * (_OF_SECTIONS + count), plan.controls + COLUMN_SUMS * j
    _add(sums, controls + _DEVIATIONS, deviations, lanes)
    expected = _get(plan.squares[number], j, lanes)
    if lane(expected, 0):
        _add(sums, controls + _SQUARES, squares - expected * steps, lanes)
    for k, total in enumerate((own, above, below, first, second, third, fourth), _OWN):
        if k < _OF_SECTIONS + count:
            _add(sums, controls + k, total, lanes)
    _add(sums, column_sums + WORK, deviations + mean * steps, lanes)
    if not is_pool:
        _add(sums, column_sums + WAIT, waits, lanes)


@kernel
def replay(
    wiring: Wiring,
    inputs: tuple[Floats, Integers],
    path: tuple[Bytes, Slots],
    borders: Integers,
    plan: Plan,
    state: tuple[Floats, Floats],
    out: Floats,
) -> None:
    """Write to `out` (parts, sums, 1 + parameters) the sums between each two `borders`, which are a block's steps.

    - `inputs` has the variates, and where each direction's row starts in those.
    - `path` has the codes and the slots. The slots are not read if no station has a pool.
    - `state` is updated. It has the ring (passes, places, lanes), counted from the last exit, and the backlogs
      (passes, columns, lanes).
    """
    (codes, slots), lanes, columns, width = path, plan.lanes, len(plan.sections), len(plan.lanes)
    tile, pooled_size = columns * _PITCH, MOST_SECTIONS * _PITCH
    room = np.zeros((4 * tile + pooled_size + out.shape[1] + 1) * width)
    jets = room[-np.int64(room.ctypes.data) % (8 * width) // 8 :][: len(room) - width].reshape(-1, width)
    pooled, sums = jets[4 * tile : 4 * tile + pooled_size], jets[4 * tile + pooled_size :]
    for number in range(len(plan.weights)):
        work = _Work(state[0][number], state[1][number], sums, jets[:tile], jets[tile : 4 * tile], pooled)
        skipped = number * (width - 1)
        for part in range(len(out)):
            for k in range(len(sums)):
                _put(sums, k, repeat(0.0, lanes), lanes)
            _add_state(wiring, borders[part], plan, -1.0, work)
            for step in range(borders[part], borders[part + 1], _TILE):
                begin, end = step - borders[0], min(step + _TILE, borders[part + 1]) - borders[0]
                _fill_inputs(inputs, begin, end - begin, plan, number, work.inputs)
                _follow(wiring, step, codes[begin:end], slots[begin:end], plan, work)
                for j in range(columns):
                    _add_controls(j, end - begin, wiring.pools[j + 1] > wiring.pools[j], plan, number, work)
                for row in range(0, pooled_size, _PITCH):
                    _put(pooled, row, _get(pooled, row + end - begin, lanes), lanes)
            _add_state(wiring, borders[part + 1], plan, 1.0, work)
            sums[STEPS, 0] = borders[part + 1] - borders[part]
            for k in range(len(sums)):
                for place in range(min(number, 1), min(width, out.shape[2] - skipped)):
                    out[part, k, skipped + place] = sums[k, place]
        last = _get(work.ring, ((borders[-1] - 1 << wiring.shift) & wiring.mask) + columns - 1, lanes)
        for place in range(len(work.ring)):
            _put(work.ring, place, _get(work.ring, place, lanes) - last, lanes)
