"""What a path says about changes to it."""

from typing import Any

import numpy as np

from fastpa._paths.path import Path
from fastpa._paths.per_customer import Values
from fastpa._util.atomic_write import File
from fastpa._util.columns import finite_floats
from fastpa.plot._canvas import COLOURS, GREY, check_path, get_axes, save, time_label

_BINS = 600


def sensitivity(path: Path, measure: str = "wait", *, file: File | None = None, ax: Any = None) -> Any:
    """The derivative of the total "wait" or "system_time" in each customer's service time, against their arrival.

    With many customers, each of 600 stretches of time shows its mean and its largest.

    It returns the figure. `file` also saves it, and `ax` gives the axes to draw on.
    """
    check_path(path)
    times, slopes = path.arrival[path.order], path.gradient(measure).service[path.order] * len(path)
    ax = get_axes(ax, file, 3.6)
    if len(path) <= _BINS:
        ax.vlines(times, 0, slopes, color=COLOURS[0], linewidth=1)
        ax.plot(times, slopes, ".", color=COLOURS[0])
    else:
        firsts = np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], _BINS, endpoint=False)))
        means = np.add.reduceat(slopes, firsts) / np.diff(firsts, append=len(path))
        ax.fill_between(
            times[firsts],
            np.maximum.reduceat(slopes, firsts),
            step="post",
            color=COLOURS[5],
            linewidth=0,
            label="largest",
        )
        ax.step(times[firsts], means, where="post", color=COLOURS[0], linewidth=1, label="mean")
        ax.figure.legend(frameon=False, loc="outside upper right", ncols=2)
    ax.set(xlabel=time_label(path, "arrival"), ylabel=f"d total {measure} / d service", ylim=(0, None))
    ax.set_title("What one more unit of each customer's service adds", loc="left")
    return save(ax, file)


def response(
    path: Path, steps: Any = None, *, service: Any = None, arrival: Any = None, file: File | None = None, ax: Any = None
) -> Any:
    """The exact mean system time along a direction, with its tangent and the tolerance within which they agree.

    The direction is as in `Path.response`. The default scales all service times, by up to a fifth either way.

    It returns the figure. `file` also saves it, and `ax` gives the axes to draw on.
    """
    check_path(path)
    scaled = service is None and arrival is None
    along: dict[str, Any] = {"service": path.service} if scaled else {"service": service, "arrival": arrival}
    steps = np.linspace(-0.2, 0.2, 25) if steps is None else np.sort(finite_floats("steps", steps))
    if not steps.size:
        raise ValueError("steps is empty; give the steps to draw the curve at")
    gradient, (low, high), mean = path.gradient("system_time"), path.tolerance(**along), path.system_time.mean()
    slope = 0.0
    for name in (name for name, given in along.items() if given is not None):
        own = Values.of(name, along[name], len(path))
        slope += float((getattr(gradient, name) * own.spread(own.column.seconds(), len(path), 0.0)).sum())
    values, ax = path.response(steps, **along), get_axes(ax, file)
    ax.plot(steps, values, color=COLOURS[0], linewidth=2, label="exact response")
    ax.plot(steps, mean + slope * steps, "--", color=COLOURS[1], label=f"tangent, slope {slope:.4g}")
    limits = max(low, min(steps[0], 0)), min(high, max(steps[-1], 0))
    ax.axvspan(
        *limits, facecolor=(0, 0, 0, 0.1), edgecolor=GREY, linewidth=0.6, label=f"tolerance, {low:.2g} to {high:.2g}"
    )
    ax.plot([0], [mean], "o", color="black")
    ax.set(xlabel="relative change in all service times" if scaled else "step", ylabel="mean system time")
    if values.min() > 0 and values.max() > 30 * mean:
        ax.set(yscale="log", ylim=(0.7 * values.min(), None))
    ax.legend(frameon=False)
    return save(ax, file)
