"""The picture of a study's convergence."""

from typing import TYPE_CHECKING

import numpy as np

from fastpa._studies.report import Study
from fastpa._util.atomic_write import File
from fastpa.plot._canvas import COLOURS, GREY, get_axes, save

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def study(found: Study, *, file: File | None = None, ax: "Axes | None" = None) -> "Figure":
    """Plot each method's root mean squared error against the run length, with bars of two standard errors.

    Parameters
    ----------
    found
        The result of `fastpa.study`.
    file, ax
        A file to save the figure in, and existing axes to draw on.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import fastpa as fp
    >>> model = fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=0.5))
    >>> found = fp.study(model, "wait", "service.mean", customers=[20_000, 80_000], replications=30, rng=1)
    >>> figure = fp.plot.study(found, file="study.png")
    >>> figure.axes[0].lines[0].get_xdata().tolist()
    [20000.0, 80000.0]
    """
    if not isinstance(found, Study):
        raise TypeError(f"found must be the result of fastpa.study, got {found!r}")
    rows = [row for row in found.rows if row.mse > 0]
    if not rows:
        raise ValueError("the study has no errors to draw yet")
    axes = get_axes(ax, file)
    for k, method in enumerate(dict.fromkeys(row.method for row in rows)):
        sizes, mse, errors = np.array(sorted((r.customers, r.mse, r.mse_error) for r in rows if r.method == method)).T
        spread = np.sqrt(mse) * np.minimum(errors / mse, 0.9)  # the root has half the relative error of the MSE
        rate = found.rates.get(method)
        label = method if rate is None or np.isnan(rate.value) else f"{method}, rate {rate.value:.2f}"
        axes.errorbar(sizes, np.sqrt(mse), spread, marker="os^vD"[k % 5], color=COLOURS[k % 6], label=label)
    ends = np.array([min(row.customers for row in rows), max(row.customers for row in rows)])
    best = min(row.mse * row.customers for row in rows)
    axes.plot(ends, 0.7 * np.sqrt(best / ends), linestyle=":", color=GREY, label="rate -0.5")
    axes.set(xscale="log", yscale="log", xlabel="customers in a run", ylabel="root mean squared error")
    axes.set_title(found._subject, parse_math=False)
    axes.legend(frameon=False)
    return save(axes, file)
