"""The colours, checks, axes and saving that all pictures share."""

import pathlib
from typing import TYPE_CHECKING, Any

from fastpa._paths.path import Path
from fastpa._util import atomic_write, optional
from fastpa._util.atomic_write import File

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # safe for colour-blind readers
GREY = "#666666"
_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps", ".webp")


def check_file(file: File | None) -> None:
    """Fail before drawing if matplotlib is missing or the file's suffix is not a known format."""
    optional.need("matplotlib", "plot")
    if file is not None and pathlib.Path(file).suffix.lower() not in _FORMATS:
        raise ValueError(f"the picture's file must end in one of {', '.join(_FORMATS)}, got {str(file)!r}")


def check_path(path: Any) -> None:
    if not isinstance(path, Path):
        raise TypeError(f"path must be the result of fastpa.solve, got {path!r}")
    if not len(path):
        raise ValueError("the path has no customers to draw")


def time_label(path: Path, what: str = "time") -> str:
    return what if path.origin is None else f"{what}, in seconds from {path.origin.astype('M8[s]')}"


def get_axes(given: Any, file: File | None, height: float = 4.2) -> Any:
    """The given axes, or new ones. A figure for a file bypasses pyplot, so it needs no display and is not kept open."""
    check_file(file)
    if given is not None:
        return given
    if file is None:
        new_figure = optional.need("matplotlib.pyplot", "plot").figure
    else:
        new_figure = optional.need("matplotlib.figure", "plot").Figure
    ax = new_figure(figsize=(8, height), layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def save(ax: Any, file: File | None) -> "Figure":
    """Return the axes' figure, after saving it if there is a file."""
    figure: Figure = ax.figure
    if file is not None:
        with atomic_write.writing(file) as draft:
            figure.savefig(draft, dpi=130)
    return figure
