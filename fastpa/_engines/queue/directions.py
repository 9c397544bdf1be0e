"""The directions in which a queue's inputs are differentiated.

Every parameter's derivative is a combination of a few: a factor on all gaps, a constant added to them, the same
two for service times, and then each shape parameter. The recursions carry the first four at almost no cost. Shapes,
and the per-customer derivatives that moments need, take a further pass over the block.

A *jet* is a quantity followed by its derivative along each direction.
"""

from collections.abc import Iterable, Mapping

from fastpa._distributions.law import Slope
from fastpa._util.arrays import Floats

GAP_SCALE, GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT, FIRST_SHAPE = range(5)


def combinations(names: Iterable[str], slopes: Mapping[str, Slope], shapes: tuple[int, int]) -> dict[str, Floats]:
    """Some parameters as combinations of the directions. `shapes` counts the gaps' and the service times'."""
    places = {
        "arrival": (GAP_SCALE, GAP_SHIFT, FIRST_SHAPE),
        "service": (SERVICE_SCALE, SERVICE_SHIFT, FIRST_SHAPE + shapes[0]),
    }
    width = FIRST_SHAPE + sum(shapes)
    return {name: slopes[name].combination(width, *places[name.partition(".")[0]]) for name in names}
