"""Pictures of how a path responds to changes in its inputs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastpa._paths.path import Path
from fastpa._paths.per_customer import Values
from fastpa._util.atomic_write import File
from fastpa._util.columns import finite_floats
from fastpa.plot._canvas import COLOURS, GREY, check_path, get_axes, save, time_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BINS = 600


def sensitivity(path: Path, measure: str = "wait", *, file: File | None = None, ax: "Axes | None" = None) -> "Figure":
    """Plot the derivative of the total waiting or sojourn time with respect to each customer's service time.

    Customers are placed at their arrival times. With more than 600, each of 600 intervals of time shows the mean and
    the largest derivative.

    Parameters
    ----------
    path
        The sample path of a queue.
    measure
        "wait" or "system_time".
    file, ax
        A file to save the figure in, and existing axes to draw on.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import fastpa as fp
    >>> figure = fp.plot.sensitivity(fp.solve([0, 2, 4, 6], [3, 2, 5, 6]), file="sensitivity.png")
    >>> figure.axes[0].lines[0].get_ydata()
    array([3., 2., 1., 0.])
    """
    check_path(path)
    times = path.arrival[path.order]
    slopes = path.gradient(measure).service[path.order] * len(path)
    axes = get_axes(ax, file, 3.6)
    if len(path) <= _BINS:
        axes.vlines(times, 0, slopes, color=COLOURS[0], linewidth=1)
        axes.plot(times, slopes, ".", color=COLOURS[0])
    else:
        firsts = np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], _BINS, endpoint=False)))
        means = np.add.reduceat(slopes, firsts) / np.diff(firsts, append=len(path))
        axes.fill_between(
            times[firsts],
            np.maximum.reduceat(slopes, firsts),
            step="post",
            color=COLOURS[5],
            linewidth=0,
            label="largest",
        )
        axes.step(times[firsts], means, where="post", color=COLOURS[0], linewidth=1, label="mean")
        axes.figure.legend(frameon=False, loc="outside upper right", ncols=2)
    axes.set(xlabel=time_label(path, "arrival"), ylabel=f"d total {measure} / d service", ylim=(0, None))
    axes.set_title("Sensitivity to each customer's service time", loc="left")
    return save(axes, file)


def response(
    path: Path,
    steps: ArrayLike | None = None,
    *,
    service: ArrayLike | Mapping[int, Any] | None = None,
    arrival: ArrayLike | Mapping[int, Any] | None = None,
    file: File | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Plot the exact mean sojourn time along a direction, with its tangent and the tolerance within which they agree.

    Parameters
    ----------
    path
        The sample path of a queue.
    steps
        The steps at which the curve is computed. The default is 25 steps from -0.2 to 0.2.
    service, arrival
        The direction, as in `Path.response`. By default a step is a relative change in all service times.
    file, ax
        A file to save the figure in, and existing axes to draw on.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import fastpa as fp
    >>> figure = fp.plot.response(fp.solve([0, 2], [2, 2]), [-0.5, 0, 0.5], file="response.png")
    >>> figure.axes[0].lines[0].get_ydata()
    array([1. , 2. , 3.5])
    """
    check_path(path)
    scaled = service is None and arrival is None
    along: dict[str, Any] = {"service": path.service} if scaled else {"service": service, "arrival": arrival}
    steps = np.linspace(-0.2, 0.2, 25) if steps is None else np.sort(finite_floats("steps", steps))
    if not steps.size:
        raise ValueError("steps is empty; give the steps to draw the curve at")
    mean = path.system_time.mean()
    gradient = path.gradient("system_time")
    low, high = path.tolerance(**along)
    slope = 0.0
    for name, given in along.items():
        if given is not None:
            rates = Values.of(name, given, len(path))
            slope += float((getattr(gradient, name) * rates.spread(rates.column.seconds(), len(path), 0.0)).sum())
    values = path.response(steps, **along)
    axes = get_axes(ax, file)
    axes.plot(steps, values, color=COLOURS[0], linewidth=2, label="exact response")
    axes.plot(steps, mean + slope * steps, "--", color=COLOURS[1], label=f"tangent, slope {slope:.4g}")
    limits = max(low, min(steps[0], 0)), min(high, max(steps[-1], 0))
    axes.axvspan(
        *limits, facecolor=(0, 0, 0, 0.1), edgecolor=GREY, linewidth=0.6, label=f"tolerance, {low:.2g} to {high:.2g}"
    )
    axes.plot([0], [mean], "o", color="black")
    axes.set(xlabel="relative change in all service times" if scaled else "step", ylabel="mean system time")
    if values.min() > 0 and values.max() > 30 * mean:
        axes.set(yscale="log", ylim=(0.7 * values.min(), None))
    axes.legend(frameon=False)
    return save(axes, file)
