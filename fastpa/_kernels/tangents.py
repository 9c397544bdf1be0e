"""Classical IPA: push any derivatives of the inputs down a path that is already known."""

from fastpa._arrays import Floats, Integers
from fastpa._kernels.compiling import kernel
from fastpa._kernels.vector import gather, keep, load, repeat, scatter, store, where

GROUP = 4


@kernel
def push(
    slacks: Floats,
    threshold: float,
    chosen: Integers | None,
    inputs: Floats,
    of_gaps: Floats,
    carried: Floats,
    totals: Floats,
    slopes: Floats | None,
) -> None:
    """Carry `GROUP` derivatives through a block, and write the sums of the waits' to `totals`.

    Each row of `inputs` holds the derivative of every service time or, where `of_gaps` is 1, of
    every gap. `carried[k]` is the derivative of when server k frees, counted from the latest
    arrival. `chosen` is None for one server. `slopes`, unless None, is shaped as `inputs` and
    receives the derivatives of each customer's slack.
    """
    stride = inputs.shape[1]
    is_gap = load(of_gaps, 0, GROUP) > 0.0
    clock = total = repeat(0.0, GROUP)
    frees = load(carried, 0, GROUP)
    for i in range(slacks.size):
        change = gather(inputs, i, stride, GROUP)
        gap = keep(is_gap, change)
        clock = clock + gap
        if chosen is not None:
            frees = load(carried, GROUP * chosen[i], GROUP)
        bound = repeat(slacks[i], GROUP) > threshold
        slack = frees - clock
        total = total + keep(bound, slack)
        frees = where(bound, frees, clock) + (change - gap)
        if chosen is not None:
            store(carried, GROUP * chosen[i], frees)
        if slopes is not None:
            scatter(slopes, i, stride, slack)
    if chosen is None:
        store(carried, 0, frees)
    for k in range(0, carried.size, GROUP):
        store(carried, k, load(carried, k, GROUP) - clock)
    store(totals, 0, total)
