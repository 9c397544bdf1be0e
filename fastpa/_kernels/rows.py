"""Add up rows of sums."""

from fastpa._kernels.jit import kernel
from fastpa._util.arrays import Floats, Integers


@kernel
def add_rows(rows: Floats, places: Integers, totals: Floats) -> None:
    """Add each row to the row of `totals` at its place, one after another, so that no cut of the rows changes a bit."""
    for k in range(len(rows)):
        total = totals[places[k]]
        for column in range(len(total)):
            total[column] += rows[k, column]
