"""Find the unit in which some times are whole numbers.

Floats break the ties of decimal times, since 0.1 + 0.2 is not 0.3. Sums of whole numbers are exact, so a run that
counts in that unit keeps every tie, whichever unit the user chose.
"""

from fractions import Fraction

import numpy as np

from fastpa._util.arrays import Floats

ROUNDING = 2.0**-48  # the relative error that a few operations leave in a time
_LARGEST_DENOMINATOR = 10**6
_MOST_TICKS = 2.0**32  # in one time, so that the sum of a million is still exact


def ticks_for(times: Floats) -> float:
    """Return the least factor that makes all the times whole, to within rounding.

    It is 1 if there is none, or if the times are binary fractions, whose sums are exact as they are.
    """
    times = times[(times > 0) & (times < np.inf)]
    if not times.size or _are_binary(times):
        return 1.0
    least = float(times.min())
    if not 1e-250 < least < 1e250:
        return 1.0
    multiples, count = times / least, 1
    while count * multiples.max() <= _MOST_TICKS:
        scaled = count * multiples
        off = np.abs(scaled - np.rint(scaled)) > ROUNDING * scaled
        if not off.any():
            ticks = count / least
            return float(round(ticks)) if abs(ticks - round(ticks)) <= ROUNDING * ticks else ticks
        first = scaled.item(off.argmax())
        nearest = Fraction(first).limit_denominator(_LARGEST_DENOMINATOR)
        if abs(float(nearest) - first) > ROUNDING * first or nearest.denominator == 1:
            break
        count *= nearest.denominator
    return 1.0


def _are_binary(times: Floats) -> bool:
    scaled = np.ldexp(times, 32 - int(np.frexp(times.max())[1]))
    return bool((scaled == np.rint(scaled)).all())
