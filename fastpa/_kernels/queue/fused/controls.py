"""The further passes over some steps of a tile: the control variates, and the derivatives that the recursion lacks.

The *backlog* V is the sum of the servers' free times, counted from the latest arrival, and so below zero for an idle
server. With one server it is the workload. It follows from the slacks alone, whatever the number of servers. A
quadratic in V nearly solves the mean wait's Poisson equation, which is why the controls in `layout` explain so much.
What it leaves is the square of each idle time, and the controls with N are for that.
"""

from typing import Any

from fastpa._kernels.jit import inline
from fastpa._kernels.queue import block
from fastpa._kernels.queue.fused import layout
from fastpa._kernels.queue.fused.layout import (
    BEFORE_GAP,
    BEFORE_SERVICE,
    CHOSEN,
    GAPS,
    NEAR_GAPS,
    NEAR_SQUARES,
    PUSHED,
    SERVICES,
    SLACKS,
    Lanes,
    Queue,
    Source,
)
from fastpa._kernels.queue.fused.recursions import row, set_row
from fastpa._kernels.rng import LANES
from fastpa._kernels.simd import as_bits, keep, larger, load_each, multiply_add, repeat, smaller, store_each, where

_NEAR = 3.0  # mean gaps: a server who is free later than that will hardly be idle at the next arrival


@inline
def _square(source: Source, x: Any) -> Any:
    capped = smaller(x, source.cap)
    return multiply_add(capped, capped, -source.mean_square)


@inline
def add_controls(queue: Queue, lanes: Lanes, steps: tuple[int, int]) -> None:
    """Add the controls of the values, count the ties, and leave in the tile what the derivatives' controls need."""
    tiles, servers, sums, (of_gaps, of_services) = lanes.tiles, len(lanes.servers), lanes.sums, queue.sources
    gaps, services, slacks, can_tie = tiles[GAPS], tiles[SERVICES], tiles[SLACKS], queue.can_tie
    before_gap, before_service = tiles[BEFORE_GAP], tiles[BEFORE_SERVICE]
    near_gaps, near_squares = tiles[NEAR_GAPS], tiles[NEAR_SQUARES]
    backlog, last_slack, ties = row(sums, layout.BACKLOG), row(sums, layout.LAST_SLACK), row(sums, block.TIES)
    a_sum, a_squared = row(sums, layout.A), row(sums, layout.A_SQUARED)
    s_sum, s_squared = row(sums, layout.S), row(sums, layout.S_SQUARED)
    v_a, v_s, w_a, w_s = row(sums, layout.V_A), row(sums, layout.V_S), row(sums, layout.W_A), row(sums, layout.W_S)
    n_a, n_a_squared = row(sums, layout.N_A), row(sums, layout.N_A_SQUARED)
    for t in range(steps[0], steps[1]):
        gap, service, slack = row(gaps, t), row(services, t), row(slacks, t)
        a, s, wait, lead = gap - of_gaps.mean, service - of_services.mean, larger(0.0, slack), larger(0.0, slack + gap)
        square, near = _square(of_gaps, a), larger(0.0, _NEAR * of_gaps.mean - lead)
        a_sum, a_squared = a_sum + a, a_squared + square
        v_a, w_a = multiply_add(backlog, a, v_a), multiply_add(lead, a, w_a)
        n_a, n_a_squared = n_a + near * a, n_a_squared + near * square
        set_row(near_gaps, t, near * a)
        set_row(near_squares, t, near * square)
        set_row(before_gap, t, backlog)
        backlog = backlog + multiply_add(gap, -servers, wait - slack)
        set_row(before_service, t, backlog)
        s_sum, s_squared = s_sum + s, s_squared + _square(of_services, s)
        v_s, w_s = multiply_add(backlog, s, v_s), multiply_add(wait, s, w_s)
        backlog = backlog + service
        if can_tie:  # with an arrival, or between two servers that both are awaited
            is_draw = block.is_tie(lead - last_slack, service) & (slack > 0.0)
            ties, last_slack = ties + keep(block.is_tie(slack, service) | is_draw, repeat(1.0, LANES)), slack
    for k, total in enumerate((a_sum, s_sum, a_squared, s_squared, v_a, v_s, w_a, w_s, n_a, n_a_squared)):
        set_row(sums, layout.A + k, total)
    set_row(sums, layout.BACKLOG, backlog)
    set_row(sums, layout.LAST_SLACK, last_slack)
    set_row(sums, block.TIES, ties)


@inline
def push(queue: Queue, lanes: Lanes, steps: tuple[int, int], direction: int) -> None:
    """Carry one direction's derivatives down the path, and add their controls if the run has any.

    A server holds the derivative of its free time counted from the block's start.
    """
    tiles, servers, sums, (of_gaps, of_services) = lanes.tiles, lanes.servers, lanes.sums, queue.sources
    own, threshold, is_controlled = queue.directions[direction], queue.threshold, queue.is_controlled
    moved, mean, covariance = int(own[layout.MOVED]), own[layout.MEAN], own[layout.COVARIANCE]
    gaps, services, slacks, chosen = tiles[GAPS], tiles[SERVICES], tiles[SLACKS], tiles[CHOSEN]
    slopes, backlogs = tiles[int(own[layout.ROW])], tiles[BEFORE_GAP + moved]
    near_gaps, near_squares, zero = tiles[NEAR_GAPS], tiles[NEAR_SQUARES], repeat(0.0, LANES)
    first, field = layout.FIRST_DIRECTION + layout.PER_DIRECTION * direction, PUSHED + direction
    waits, total = row(sums, first + layout.WAIT_SLOPE), row(sums, first + layout.INPUT_SLOPE)
    x_sum, x_input, v_x = row(sums, first + layout.X), row(sums, first + layout.X_INPUT), row(sums, first + layout.V_X)
    d_a, d_s = row(sums, first + layout.D_A), row(sums, first + layout.D_S)
    d_n_a, d_n_a_squared = row(sums, first + layout.D_N_A), row(sums, first + layout.D_N_A_SQUARED)
    backlog, free, places = row(sums, first + layout.BACKLOG_SLOPE), row(servers, field), as_bits(zero)
    for t in range(steps[0], steps[1]):
        slope, bound = row(slopes, t), row(slacks, t) > threshold
        total = total + slope
        gap, arrival, service = (slope, total, zero) if moved == GAPS else (zero, zero, slope)
        if len(servers) > 1:
            places = as_bits(row(chosen, t)) * (servers.shape[1] * LANES)
            free = load_each(servers, field * LANES, places)
        start = where(bound, free, arrival)
        waits, idle, free = waits + (start - arrival), start - free, start + service
        if len(servers) > 1:
            store_each(servers, field * LANES, places, free)
        if is_controlled:
            x, a, s = slope - mean, row(gaps, t) - of_gaps.mean, row(services, t) - of_services.mean
            x_sum, v_x = x_sum + x, multiply_add(row(backlogs, t), x, v_x)
            x_input = x_input + multiply_add(x, a if moved == GAPS else s, -covariance)
            d_a, d_n_a = multiply_add(backlog, a, d_a), multiply_add(backlog, row(near_gaps, t), d_n_a)
            d_n_a_squared = multiply_add(backlog, row(near_squares, t), d_n_a_squared)
            backlog = backlog + multiply_add(gap, -len(servers), idle)
            d_s, backlog = multiply_add(backlog, s, d_s), backlog + service
    if len(servers) == 1:
        set_row(servers, field, free)
    for k, each in enumerate((waits, total, x_sum, x_input, v_x, d_a, d_s, d_n_a, d_n_a_squared)):
        set_row(sums, first + k, each)
    set_row(sums, first + layout.BACKLOG_SLOPE, backlog)
