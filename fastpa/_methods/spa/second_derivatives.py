"""Second derivatives of a queue's variates, in parameters that only shift or scale them."""

import numpy as np

from fastpa._distributions.law import Slope
from fastpa._engines.queue import directions
from fastpa._methods import steps
from fastpa._models.queue import Queue
from fastpa._util.arrays import Floats


def weights(model: Queue, first: str, second: str, shapes: tuple[int, int]) -> Floats | None:
    """The second derivative as a combination of the directions. None if a shape is involved."""
    if any(model._slopes[name].shape is not None for name in (first, second)):
        return None
    role, slope = first.partition(".")[0], Slope()
    if role == second.partition(".")[0]:
        value, step = model._value(second), 1e-5 * steps.natural(model, second)
        try:
            models = [model, *(model.replace({second: value + k * step}) for k in (1, 2))]
        except ValueError:
            return None
        # A variate is shift + scale * Z. These are the derivatives of those two in the first parameter.
        pairs = ((each._inputs[role]._law, each._slopes[first]) for each in models)
        rates = np.array([(own.factor * law.scale, own.factor * law.shift + own.constant) for law, own in pairs])
        law, (of_scale, of_shift) = model._inputs[role]._law, (4 * rates[1] - 3 * rates[0] - rates[2]) / (2 * step)
        slope = Slope(of_scale / law.scale, of_shift - of_scale * law.shift / law.scale)
    return directions.combinations([first], {first: slope}, shapes)[first]
