"""A study's convergence."""

from typing import Any

import numpy as np

from fastpa._studies.report import Study
from fastpa._util.atomic_write import File
from fastpa.plot._canvas import COLOURS, GREY, get_axes, save


def study(found: Study, *, file: File | None = None, ax: Any = None) -> Any:
    """Each method's root mean squared error against the length of a run, with two standard errors either way.

    It returns the figure. `file` also saves it, and `ax` gives the axes to draw on.
    """
    if not isinstance(found, Study):
        raise TypeError(f"this draws what fastpa.study returns, got {found!r}")
    rows = [row for row in found.rows if row.mse > 0]
    if not rows:
        raise ValueError("the study has no errors to draw yet")
    ax = get_axes(ax, file)
    for k, method in enumerate(dict.fromkeys(row.method for row in rows)):
        sizes, mse, errors = np.array(sorted((r.customers, r.mse, r.mse_error) for r in rows if r.method == method)).T
        rate, spread = found.rates.get(method), np.sqrt(mse) * np.minimum(errors / mse, 0.9)
        label = method if rate is None else f"{method}, rate {rate.value:.2f}"
        ax.errorbar(sizes, np.sqrt(mse), spread, marker="os^vD"[k % 5], color=COLOURS[k % 6], label=label)
    ends, best = (
        np.array([min(row.customers for row in rows), max(row.customers for row in rows)]),
        min(r.mse * r.customers for r in rows),
    )
    ax.plot(ends, 0.7 * np.sqrt(best / ends), linestyle=":", color=GREY, label="rate -0.5")
    ax.set(xscale="log", yscale="log", xlabel="customers in a run", ylabel="root mean squared error")
    ax.set_title(found._subject, parse_math=False)
    ax.legend(frameon=False)
    return save(ax, file)
