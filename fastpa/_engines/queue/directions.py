"""The directions in which a queue's inputs are differentiated.

Every parameter's derivative is a combination of a few: a factor on all interarrival times, a constant added to them,
the same two for the service times, and then each shape parameter. The recursions carry the first four at almost no
cost. Shapes, and the derivatives of each customer's own times, take a further pass over the block.
"""

from typing import NamedTuple

import numpy as np

from fastpa._distributions.law import Slope
from fastpa._kernels import histogram
from fastpa._util.arrays import Floats

GAP_SCALE, GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT, FIRST_SHAPE = range(5)


class Directions(NamedTuple):
    """The number of shape directions of each input."""

    gap_shapes: int = 0
    service_shapes: int = 0

    @property
    def shapes(self) -> int:
        return self.gap_shapes + self.service_shapes

    @property
    def total(self) -> int:
        return FIRST_SHAPE + self.shapes

    @property
    def of_gaps(self) -> Floats:
        """For each direction, 1 if it moves the interarrival times and 0 if it moves the service times."""
        return np.array([1.0, 1.0, 0.0, 0.0] + [1.0] * self.gap_shapes + [0.0] * self.service_shapes)

    def combination(self, role: str, slope: Slope) -> Floats:
        """Return a derivative of the "arrival" or of the "service" input as a combination of the directions."""
        if role == "arrival":
            return slope.combination(self.total, GAP_SCALE, GAP_SHIFT, FIRST_SHAPE)
        return slope.combination(self.total, SERVICE_SCALE, SERVICE_SHIFT, FIRST_SHAPE + self.gap_shapes)

    def from_lanes(self, lanes: Floats, count: Floats, x: float) -> Floats:
        """As `Totals.from_lanes`, for the lanes of `histogram.add_path` and then the shapes."""
        slopes = np.empty((len(lanes), self.total))
        slopes[:, [SERVICE_SCALE, SERVICE_SHIFT, GAP_SHIFT]] = lanes[
            :, [histogram.WORK, histogram.DEPTH, histogram.LAG]
        ]
        # A time is homogeneous in all the inputs, so its derivatives in the two scales add up to itself.
        slopes[:, GAP_SCALE] = x * count - slopes[:, SERVICE_SCALE]
        slopes[:, FIRST_SHAPE:] = lanes[:, histogram.COUNT :]
        return slopes
