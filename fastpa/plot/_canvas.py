"""What all pictures share."""

import pathlib
from typing import Any

from fastpa._paths.path import Path
from fastpa._util import atomic_write, optional
from fastpa._util.atomic_write import File

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # which colour-blind readers tell apart
GREY = "#666666"
_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps", ".webp")


def check_file(file: File | None) -> None:
    """Fail before the work, if the picture could not be saved after it."""
    optional.need("matplotlib", "plot")
    if file is not None and pathlib.Path(file).suffix.lower() not in _FORMATS:
        raise ValueError(f"the picture's file must end in one of {', '.join(_FORMATS)}, got {str(file)!r}")


def check_path(path: Any) -> None:
    if not isinstance(path, Path):
        raise TypeError(f"this draws what fastpa.solve returns, got {path!r}")
    if not len(path):
        raise ValueError("the path has no customers to draw")


def time_label(path: Path, what: str = "time") -> str:
    return what if path.origin is None else f"{what}, in seconds from {path.origin.astype('M8[s]')}"


def get_axes(given: Any, file: File | None, height: float = 4.2) -> Any:
    """A figure that only goes to a file is kept from pyplot, so it needs no display and is not held on to."""
    check_file(file)
    if given is not None:
        return given
    make = (
        optional.need("matplotlib.pyplot", "plot").figure
        if file is None
        else optional.need("matplotlib.figure", "plot").Figure
    )
    ax = make(figsize=(8, height), layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def save(ax: Any, file: File | None) -> Any:
    if file is not None:
        with atomic_write.writing(file) as draft:
            ax.figure.savefig(draft, dpi=130)
    return ax.figure
