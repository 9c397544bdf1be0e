"""Chan and Closser's two figures: a Gantt chart of a path, and the network of its constraints."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastpa._paths.path import Path
from fastpa._util import optional
from fastpa._util.arrays import Integers
from fastpa._util.atomic_write import File
from fastpa.plot._canvas import COLOURS, GREY, check_path, get_axes, save, time_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LABELS, _MOST_BARS = 40, 400  # customers in a Gantt chart
_PIXELS, _MOST_ROWS = 800, 200  # the width and the height of a heat map


def _select(path: Path, customers: Any) -> Integers:
    """The indices of the customers to draw. `customers` selects them by their place in the order of arrival."""
    check_path(path)
    try:
        shown = np.atleast_1d(path.order[slice(None) if customers is None else customers])
    except (IndexError, TypeError):
        raise ValueError(
            f"customers must be a slice or a range within the {len(path)} arrivals, got {customers!r}"
        ) from None
    if not shown.size:
        raise ValueError(f"customers is {customers!r}, which leaves none of the {len(path)} to draw")
    return shown


def path(
    path: Path, *, customers: slice | ArrayLike | None = None, file: File | None = None, ax: "Axes | None" = None
) -> "Figure":
    """Plot each server's services over time, with its busy periods and their duals.

    Up to 400 customers are drawn as a Gantt chart, whose colour changes with each of a server's busy periods, and up to
    40 are labelled with their duals. More are drawn as a heat map of the largest dual in service at each time.

    Parameters
    ----------
    path
        The sample path of a queue.
    customers
        A slice or a range of the customers, in order of arrival. The default is all.
    file, ax
        A file to save the figure in, and existing axes to draw on.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import fastpa as fp
    >>> figure = fp.plot.path(fp.solve([0, 2, 4], [3, 2, 5]), file="path.png")
    >>> [float(bar.get_x()) for bar in figure.axes[0].patches]  # the start times
    [0.0, 3.0, 5.0]
    """
    shown = _select(path, customers)
    servers, rows = np.unique(path.server[shown], return_inverse=True)
    axes = get_axes(ax, file, min(2.2 + 0.45 * len(servers), 5.5))
    if len(shown) <= _MOST_BARS:
        _gantt_chart(axes, path, shown, rows)
    else:
        _heat_map(axes, path, shown, rows)
    ticks = np.unique(np.linspace(0, len(servers) - 1, min(len(servers), 9)).round().astype(int))
    axes.set_yticks(ticks, [f"server {servers[k]}" for k in ticks])
    axes.set_xlabel(time_label(path))
    return save(axes, file)


def _gantt_chart(ax: Any, path: Path, shown: Integers, rows: Integers) -> None:
    start, service, duals = path.start[shown], path.service[shown], (path.U + path.V + path.R)[shown]
    labelled = len(shown) <= _MOST_LABELS
    starts_period = path.V[shown] == 0
    periods = np.zeros(len(shown), np.int64)
    for row in np.unique(rows):
        periods[rows == row] = np.cumsum(starts_period[rows == row]) + 1
    colours = [COLOURS[k] for k in periods % 2]
    ax.use_sticky_edges = False
    ax.barh(rows, service, 0.6, start, color=colours, edgecolor="white", linewidth=1.2 if labelled else 0.3)
    top = -0.9 * max(1, (rows.max() + 1) / 6)
    ax.plot(path.arrival[shown], np.full(len(shown), top), "v" if labelled else "|", color=GREY, markersize=6)
    for k, customer in enumerate(shown.tolist() if labelled else ()):
        ax.plot([path.arrival[customer], start[k]], [top, rows[k] - 0.3], ":", color=GREY, linewidth=0.8, zorder=0)
        ax.annotate(
            customer, (path.arrival[customer], top), (0, 6), textcoords="offset points", ha="center", size=8, color=GREY
        )
        if service[k] > 0.012 * (path.finish[shown].max() - path.arrival[shown].min()):
            ax.text(
                start[k] + service[k] / 2,
                rows[k],
                duals[k],
                ha="center",
                va="center",
                color="white",
                weight="bold",
                size=9,
            )
    ax.margins(x=0.02)
    ax.set_ylim(rows.max() + 0.6, top - 0.6)
    ax.set_title("Arrivals, and services coloured by busy period" + (", with their duals" if labelled else ""))


def _heat_map(ax: Any, path: Path, shown: Integers, rows: Integers) -> None:
    start, finish, duals = path.start[shown], path.finish[shown], (path.U + path.V + path.R)[shown]
    low = start.min()
    high = max(finish.max(), np.nextafter(low, np.inf))
    count = int(rows.max()) + 1
    first, last = (
        ((times - low) / (high - low) * _PIXELS).astype(np.int64).clip(0, _PIXELS - 1) for times in (start, finish)
    )
    image = np.zeros((min(count, _MOST_ROWS), _PIXELS))
    lengths = last - first + 1
    places = rows * len(image) // count * _PIXELS + first
    for step in range(int(lengths.max())):  # paint one more pixel of each service that is long enough
        np.maximum.at(image.ravel(), places + step, 1.0 * duals)
        places, duals, lengths = (each[lengths > step + 1] for each in (places, duals, lengths))
    scale = optional.need("matplotlib.colors", "plot").LogNorm(max(image[image > 0].min(), 1), max(image.max(), 2))
    extent = low, high, count - 0.5, -0.5
    drawn = ax.imshow(
        np.ma.masked_equal(image, 0), "viridis", scale, aspect="auto", interpolation="nearest", extent=extent
    )
    ax.figure.colorbar(drawn, ax=ax, label="largest dual")
    ax.set_title(f"Customers left in the busy period, over {len(shown):,} services; white is idle")


def network(
    path: Path, *, customers: slice | ArrayLike | None = None, file: File | None = None, ax: "Axes | None" = None
) -> "Figure":
    """Plot a path's constraints as a network.

    A binding constraint is a solid arc that is labelled with its dual, and a slack one is dotted.

    Parameters
    ----------
    path
        The sample path of a queue.
    customers
        A slice or a range of at most 60 customers, in order of arrival. For a path of more than 16, the default is the
        16 around the start of the longest busy period of any server.
    file, ax
        A file to save the figure in, and existing axes to draw on.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import fastpa as fp
    >>> figure = fp.plot.network(fp.solve([0, 2, 4], [3, 2, 5]), file="network.png")
    >>> figure.axes[0].get_title()
    'Binding constraints and their duals, customers 0 to 2'
    """
    if customers is None and len(_select(path, None)) > 16:
        first = max(min(int((path.U + path.R)[path.order].argmax()) - 4, len(path) - 16), 0)
        customers = slice(first, first + 16)
    shown = _select(path, customers)
    if len(shown) > 60:
        raise ValueError(
            f"customers has {len(shown)}, and a network of more than 60 cannot be read; give a shorter slice"
        )
    servers, rows = np.unique(path.server[shown], return_inverse=True)
    latest: dict[int, int] = {}  # the position of the last customer so far in each server's row
    axes = get_axes(ax, file, min(2.4 + 0.6 * len(servers), 7))
    size = min(22, 380 / len(shown))

    def arc(start: tuple[float, float], end: tuple[float, float], dual: int, colour: str) -> None:
        style = {"arrowstyle": "-|>", "shrinkA": size / 2, "shrinkB": size / 2, "color": colour if dual else "#aaaaaa"}
        style |= {"linestyle": "-" if dual else ":", "linewidth": 1.6 if dual else 1}
        axes.annotate("", end, start, arrowprops=style)
        if dual:  # the label goes between the columns, where no other arc runs
            place, offset = ((end[0], -0.5), (3, 0)) if start[0] == end[0] else ((end[0] - 0.5, end[1]), (0, 12))
            side = "left" if start[0] == end[0] else "center"
            axes.annotate(dual, place, offset, textcoords="offset points", ha=side, va="center", color=colour, size=8)

    for k, (customer, row) in enumerate(zip(shown.tolist(), rows.tolist(), strict=True)):
        colour = COLOURS[row % len(COLOURS)]
        arc((k, -1), (k, row), path.U[customer] + path.R[customer], colour)
        if row in latest or path.V[customer]:
            arc((latest.get(row, -1), row), (k, row), path.V[customer], colour)
        latest[row] = k
        axes.plot([k], [-1], "o", markersize=size, color="white", markeredgecolor=GREY)
        axes.plot([k], [row], "o", markersize=size, color=colour)
        for y, ink in (-1, "black"), (row, "white"):
            axes.text(k, y, customer % 1000, ha="center", va="center", color=ink, size=size / 2.6)
    axes.set(xlim=(-1.1, len(shown) - 0.4), ylim=(len(servers) - 0.5, -1.5), xticks=[])
    axes.set_yticks(range(-1, len(servers)), ["arrival", *(f"finish, server {each}" for each in servers)])
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    axes.set_title(f"Binding constraints and their duals, customers {shown[0]:,} to {shown[-1]:,}")
    return save(axes, file)
