"""Where no input has a known density, as in a trace: fit a line to the customers near the threshold.

With m customers beyond the threshold, the window holds about 2 m^(3/4) on each side of it. So its bias falls as
m^(-1/2), which is faster than its standard error.
"""

import numpy as np

from fastpa._measures.histogram import Weights, beyond
from fastpa._util.arrays import Floats


def weights(edges: Floats, counts: Floats, x: float, *, two_sided: bool) -> Weights:
    """`counts` is a histogram's `whole`. A wait's density is not `two_sided`: it does not fade towards 0."""
    above, density = np.zeros((2, len(counts), 2))
    cell = int(np.searchsorted(edges, x, "right"))
    above[max(cell, 1) :, 0], above[0, 0] = 1.0, cell == 0
    if not 0 < cell < len(edges):
        return Weights(above, density[None])
    above[cell] = beyond((x - edges[cell - 1]) / (edges[cell] - edges[cell - 1]) - 0.5)

    ranks = np.append(0.0, np.cumsum(counts[1:-1, 0]))  # at each edge
    outside = float((above * counts).sum())
    rank = ranks[-1] + counts[-1, 0] - outside
    fewer = max(min(outside, rank + counts[0, 0]) if two_sided else outside, 1.0)
    reach = max(min(fewer / 2, 2 * fewer**0.75), 4.0)
    low = min(int(np.searchsorted(ranks, max(rank - reach, 0.0), "right")) - 1, cell - 1)
    high = max(int(np.searchsorted(ranks, min(rank + reach, ranks[-1]))), cell)
    inside = edges[low : high + 1]
    width, middle = inside[-1] - inside[0], (inside[-1] + inside[0]) / 2
    tilt = 12 * (x - middle) / width / width / width
    density[low + 1 : high + 1, 0] = 1 / width + tilt * ((inside[1:] + inside[:-1]) / 2 - middle)
    density[low + 1 : high + 1, 1] = tilt * np.diff(inside)
    if (density * counts).sum() * width < 0.25 * (ranks[high] - ranks[low]):  # a line that all but ends before x
        density[low + 1 : high + 1] = 1 / width, 0.0
    return Weights(above, density[None])
