"""The further passes over some steps of a tile: the control variates, and the derivatives that the recursion lacks.

The *backlog* V is the sum of the servers' free times, counted from the latest arrival, and so below zero for an idle
server. With one server it is the workload. It follows from the slacks alone, whatever the number of servers. The mean
wait's Poisson equation is about solved by a quadratic in V, which is why the controls in `layout` explain so much.
"""

from fastpa._kernels.jit import inline
from fastpa._kernels.queue import block
from fastpa._kernels.queue.fused import layout
from fastpa._kernels.queue.fused.layout import (
    BEFORE_GAP,
    BEFORE_SERVICE,
    CHOSEN,
    GAPS,
    PUSHED,
    SERVICES,
    SLACKS,
    Lanes,
    Queue,
)
from fastpa._kernels.queue.fused.recursions import row, set_row
from fastpa._kernels.rng import LANES
from fastpa._kernels.simd import as_bits, keep, larger, load_each, multiply_add, repeat, store_each, where


@inline
def add_controls(queue: Queue, lanes: Lanes, steps: tuple[int, int]) -> None:
    """Add the controls of the values, count the ties, and leave the backlog before each input in the tile."""
    tiles, servers, sums = lanes.tiles, lanes.servers, lanes.sums
    of_gaps, of_services = queue.sources
    gaps, services, slacks, one = tiles[GAPS], tiles[SERVICES], tiles[SLACKS], repeat(1.0, LANES)
    before_gap, before_service = tiles[BEFORE_GAP], tiles[BEFORE_SERVICE]
    backlog, last_slack, ties = row(sums, layout.BACKLOG), row(sums, layout.LAST_SLACK), row(sums, block.TIES)
    a_sum, a_squared, v_a, w_a = (
        row(sums, layout.A),
        row(sums, layout.A_SQUARED),
        row(sums, layout.V_A),
        row(sums, layout.W_A),
    )
    s_sum, s_squared, v_s, w_s = (
        row(sums, layout.S),
        row(sums, layout.S_SQUARED),
        row(sums, layout.V_S),
        row(sums, layout.W_S),
    )
    for t in range(steps[0], steps[1]):
        gap, service, slack = row(gaps, t), row(services, t), row(slacks, t)
        a, s, wait, lead = gap - of_gaps.mean, service - of_services.mean, larger(0.0, slack), slack + gap
        a_sum, a_squared = a_sum + a, a_squared + multiply_add(a, a, -of_gaps.variance)
        v_a, w_a = multiply_add(backlog, a, v_a), multiply_add(larger(0.0, lead), a, w_a)
        set_row(before_gap, t, backlog)
        backlog = backlog + multiply_add(gap, -len(servers), wait - slack)
        set_row(before_service, t, backlog)
        s_sum, s_squared = s_sum + s, s_squared + multiply_add(s, s, -of_services.variance)
        v_s, w_s = multiply_add(backlog, s, v_s), multiply_add(wait, s, w_s)
        backlog = backlog + service
        if queue.can_tie:  # with an arrival, or between two servers that both are awaited
            is_draw = block.is_tie(lead - last_slack, service) & (slack > 0.0)
            ties, last_slack = ties + keep(block.is_tie(slack, service) | is_draw, one), slack
    for k, total in enumerate((a_sum, s_sum, a_squared, s_squared, v_a, v_s, w_a, w_s)):
        set_row(sums, layout.A + k, total)
    set_row(sums, layout.BACKLOG, backlog)
    set_row(sums, layout.LAST_SLACK, last_slack)
    set_row(sums, block.TIES, ties)


@inline
def push(queue: Queue, lanes: Lanes, steps: tuple[int, int], direction: int) -> None:
    """Carry one direction's derivatives down the path, and add their controls if the run has any.

    A server holds the derivative of its free time counted from the block's start.
    """
    tiles, servers, sums = lanes.tiles, lanes.servers, lanes.sums
    moved, own = int(queue.directions[direction, layout.MOVED]), queue.directions[direction]
    gaps, services, slacks, chosen = tiles[GAPS], tiles[SERVICES], tiles[SLACKS], tiles[CHOSEN]
    inputs, slopes, backlogs = tiles[moved], tiles[int(own[layout.ROW])], tiles[BEFORE_GAP + moved]
    mean, covariance, zero = own[layout.MEAN], own[layout.COVARIANCE], repeat(0.0, LANES)
    first, field = layout.FIRST_DIRECTION + layout.PER_DIRECTION * direction, PUSHED + direction
    waits, total = row(sums, first + layout.WAIT_SLOPE), row(sums, first + layout.INPUT_SLOPE)
    x_sum, x_input, v_x = row(sums, first + layout.X), row(sums, first + layout.X_INPUT), row(sums, first + layout.V_X)
    d_a, d_s, backlog = (
        row(sums, first + layout.D_A),
        row(sums, first + layout.D_S),
        row(sums, first + layout.BACKLOG_SLOPE),
    )
    free, places, are_several = row(servers, field), as_bits(zero), len(servers) > 1
    for t in range(steps[0], steps[1]):
        slope, bound = row(slopes, t), row(slacks, t) > queue.threshold
        total = total + slope
        gap, arrival, service = (slope, total, zero) if moved == GAPS else (zero, zero, slope)
        if are_several:
            places = as_bits(row(chosen, t)) * (servers.shape[1] * LANES)
            free = load_each(servers, field * LANES, places)
        start = where(bound, free, arrival)
        waits, idle, free = waits + (start - arrival), start - free, start + service
        if are_several:
            store_each(servers, field * LANES, places, free)
        if queue.is_controlled:
            x = slope - mean
            x_sum, v_x = x_sum + x, multiply_add(row(backlogs, t), x, v_x)
            x_input = x_input + multiply_add(x, row(inputs, t) - queue.sources[moved].mean, -covariance)
            d_a = multiply_add(backlog, row(gaps, t) - queue.sources[GAPS].mean, d_a)
            backlog = backlog + multiply_add(gap, -len(servers), idle)
            d_s = multiply_add(backlog, row(services, t) - queue.sources[SERVICES].mean, d_s)
            backlog = backlog + service
    if not are_several:
        set_row(servers, field, free)
    for k, each in enumerate((waits, total, x_sum, x_input, v_x, d_a, d_s)):
        set_row(sums, first + k, each)
    set_row(sums, first + layout.BACKLOG_SLOPE, backlog)
