"""Control variates: take from a run's sums the noise that other sums, whose means are known to be zero, can explain.

The run is cut into about `GROUPS` groups of consecutive customers. A sum is regressed on the controls across the
groups, and each group is corrected with the coefficients fitted to all the others. So no group is corrected by its own
noise, and the corrected sums go to the jackknife as any others do.

An engine's controls are of two kinds (Henderson and Glynn, "Approximating martingales for variance reduction in Markov
process simulation"). A function of the state before an input is drawn, times that input less its mean, sums to a
martingale. And the change in a function of the state over a group has mean zero in the steady state.
"""

import math

import numpy as np

from fastpa._util.arrays import Floats

GROUPS = 512
# The inputs' moments are good to about this share, so no controlled estimate claims a smaller standard error.
RESOLUTION = 1e-9

_GROUPS_PER_CONTROL = 4
_CONSTANT = 1e-7  # the share of a control's size below which its variation is only rounding
_COLLINEAR = 1e-4  # the same for a combination of controls, in which an error in a mean would otherwise be magnified


class UnsoundControlsError(Exception):
    """A run cannot support its control variates. The text says why."""


def corrected(customers: Floats, controls: Floats, sums: Floats) -> Floats:
    """Return `sums` less what the `controls` explain. Each has a row for each group, of so many `customers`."""
    unit = customers / np.linalg.norm(customers)
    controls = controls / np.maximum(np.abs(controls).max(axis=0), 1e-300)  # so that squares cannot overflow
    centred = _centred(controls, unit)
    sizes = np.linalg.norm(centred, axis=0)
    varies = sizes > _CONSTANT * np.linalg.norm(controls, axis=0)
    if not varies.any():
        return sums
    if len(customers) < _GROUPS_PER_CONTROL * (1 + varies.sum()):
        raise UnsoundControlsError("it is too short to fit them; use more customers")
    normalised = centred[:, varies] / sizes[varies]
    variances, axes = np.linalg.eigh(normalised.T @ normalised)
    kept = variances > _COLLINEAR**2
    whitening = axes[:, kept] / np.sqrt(variances[kept])
    basis, whitened = normalised @ whitening, controls[:, varies] / sizes[varies] @ whitening
    _check_means(unit @ whitened, len(customers))

    coefficients = basis.T @ sums
    residuals = _centred(sums, unit) - basis @ coefficients
    # Leaving a group out moves the coefficients by its row of the basis, times its residual over 1 less its leverage.
    leverages = unit**2 + (basis**2).sum(axis=1)
    own_pull = (whitened * basis).sum(axis=1) / np.maximum(1 - leverages, _COLLINEAR)
    corrections = whitened @ coefficients - own_pull[:, None] * residuals
    return np.asarray(sums - _best_share(_centred(sums, unit), _centred(corrections, unit)) * corrections)


def _centred(sums: Floats, unit: Floats) -> Floats:
    return sums - np.outer(unit, unit @ sums)


def _best_share(noise: Floats, corrections: Floats) -> Floats:
    """Return the share of each correction that leaves the least variance.

    That is all of it, unless the controls explain so little that their many coefficients are mostly noise.
    """
    size = np.maximum(np.abs(corrections).max(axis=0), 1e-300)  # so that squares cannot overflow
    noise, corrections = noise / size, corrections / size
    share = (noise * corrections).sum(axis=0) / np.maximum((corrections**2).sum(axis=0), 1e-300)
    return np.asarray(np.clip(np.nan_to_num(share), 0, 1))


def _check_means(means: Floats, groups: int) -> None:
    """Hotelling's test that the whitened controls' sample means are near zero, by eight standard deviations.

    If an input's rare values were not drawn, the wait times that input less its mean is a multiple of the wait itself.
    The regression would then explain the whole wait away, and report no error.
    """
    count = len(means)
    if (groups - count) * (means**2).sum() > count + 8 * math.sqrt(2 * count) + 15:
        raise UnsoundControlsError(
            "their own means came out far from 0, as when an input has rare values or the warm-up is too short; "
            "use more customers"
        )
