"""Chan and Closser's two figures: a path by server, and its network of constraints."""

from typing import Any

import numpy as np

from fastpa._paths.path import Path
from fastpa._util import optional
from fastpa._util.arrays import Integers
from fastpa._util.atomic_write import File
from fastpa.plot._canvas import COLOURS, GREY, check_path, get_axes, save, time_label

_MOST_LABELS, _MOST_BARS, _PIXELS, _MOST_ROWS = 40, 400, 800, 200


def _select(path: Path, customers: Any) -> Integers:
    """Some customers, in order of arrival."""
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


def path(path: Path, *, customers: Any = None, file: File | None = None, ax: Any = None) -> Any:
    """Each server's work over time, with its busy periods and their duals.

    `customers` is a slice of them in order of arrival. A few are drawn as bars with their duals, in a colour for each
    local busy period. Many are drawn as a map of the largest dual in service at each time.

    It returns the figure. `file` also saves it, and `ax` gives the axes to draw on.
    """
    shown = _select(path, customers)
    servers, rows = np.unique(path.server[shown], return_inverse=True)
    ax = get_axes(ax, file, min(2.2 + 0.45 * len(servers), 5.5))
    (_gantt_chart if len(shown) <= _MOST_BARS else _heat_map)(ax, path, shown, rows)
    ticks = np.unique(np.linspace(0, len(servers) - 1, min(len(servers), 9)).round().astype(int))
    ax.set_yticks(ticks, [f"server {servers[k]}" for k in ticks])
    ax.set_xlabel(time_label(path))
    return save(ax, file)


def _gantt_chart(ax: Any, path: Path, shown: Integers, rows: Integers) -> None:
    start, service, duals = path.start[shown], path.service[shown], (path.U + path.V + path.R)[shown]
    opens, periods, labelled = path.V[shown] == 0, np.zeros(len(shown), np.int64), len(shown) <= _MOST_LABELS
    for row in np.unique(rows):
        periods[rows == row] = np.cumsum(opens[rows == row]) + 1
    colours, ax.use_sticky_edges = [COLOURS[k] for k in periods % 2], False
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
    ax.set_title("Arrivals, and services coloured by busy period" + ", with their duals" * labelled)


def _heat_map(ax: Any, path: Path, shown: Integers, rows: Integers) -> None:
    start, finish, duals = path.start[shown], path.finish[shown], (path.U + path.V + path.R)[shown]
    low, high, count = start.min(), max(finish.max(), np.nextafter(start.min(), np.inf)), int(rows.max()) + 1
    first, last = (
        ((times - low) / (high - low) * _PIXELS).astype(np.int64).clip(0, _PIXELS - 1) for times in (start, finish)
    )
    image, lengths = np.zeros((min(count, _MOST_ROWS), _PIXELS)), last - first + 1
    places = rows * len(image) // count * _PIXELS + first
    for step in range(int(lengths.max())):  # fewer and fewer services reach that far
        np.maximum.at(image.ravel(), places + step, 1.0 * duals)
        places, duals, lengths = (each[lengths > step + 1] for each in (places, duals, lengths))
    scale = optional.need("matplotlib.colors", "plot").LogNorm(max(image[image > 0].min(), 1), max(image.max(), 2))
    extent = low, high, count - 0.5, -0.5
    drawn = ax.imshow(
        np.ma.masked_equal(image, 0), "viridis", scale, aspect="auto", interpolation="nearest", extent=extent
    )
    ax.figure.colorbar(drawn, ax=ax, label="largest dual")
    ax.set_title(f"Customers left in the busy period, over {len(shown):,} services; white is idle")


def network(path: Path, *, customers: Any = None, file: File | None = None, ax: Any = None) -> Any:
    """The constraints as a network: solid where they bind, with their duals, and dotted where they are slack.

    `customers` is a slice of at most 60, in order of arrival. The default for a long path is the 16 around the start
    of its longest local busy period.

    It returns the figure. `file` also saves it, and `ax` gives the axes to draw on.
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
    latest: dict[int, int] = {}
    ax, size = get_axes(ax, file, min(2.4 + 0.6 * len(servers), 7)), min(22, 380 / len(shown))

    def arc(start: tuple[float, float], end: tuple[float, float], dual: int, colour: str) -> None:
        style = {"arrowstyle": "-|>", "shrinkA": size / 2, "shrinkB": size / 2, "color": colour if dual else "#aaaaaa"}
        style |= {"linestyle": "-" if dual else ":", "linewidth": 1.6 if dual else 1}
        ax.annotate("", end, start, arrowprops=style)
        if dual:  # between the columns, where no other arc runs
            place, offset = ((end[0], -0.5), (3, 0)) if start[0] == end[0] else ((end[0] - 0.5, end[1]), (0, 12))
            side = "left" if start[0] == end[0] else "center"
            ax.annotate(dual, place, offset, textcoords="offset points", ha=side, va="center", color=colour, size=8)

    for k, (customer, row) in enumerate(zip(shown.tolist(), rows.tolist(), strict=True)):
        colour = COLOURS[row % len(COLOURS)]
        arc((k, -1), (k, row), path.U[customer] + path.R[customer], colour)
        if row in latest or path.V[customer]:
            arc((latest.get(row, -1), row), (k, row), path.V[customer], colour)
        latest[row] = k
        ax.plot([k], [-1], "o", markersize=size, color="white", markeredgecolor=GREY)
        ax.plot([k], [row], "o", markersize=size, color=colour)
        for y, ink in (-1, "black"), (row, "white"):
            ax.text(k, y, customer % 1000, ha="center", va="center", color=ink, size=size / 2.6)
    ax.set(xlim=(-1.1, len(shown) - 0.4), ylim=(len(servers) - 0.5, -1.5), xticks=[])
    ax.set_yticks(range(-1, len(servers)), ["arrival", *(f"finish, server {each}" for each in servers)])
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    ax.set_title(f"Binding constraints and their duals, customers {shown[0]:,} to {shown[-1]:,}")
    return save(ax, file)
