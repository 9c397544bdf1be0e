"""The standard streams: their encoding, the compile notice and the progress bar."""

import codecs
import contextlib
import io
import sys
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event

_IN_ASCII = str.maketrans(
    {"±": "+/-", "√": "sqrt ", "∞": "inf", "Δ": "Delta ", "∂": "d", "γ": "gamma", "θ": "theta", "λ": "lambda"}
)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_IN_ASCII)
    return text.encode("ascii", "backslashreplace").decode(), error.end


def tolerate_any_encoding() -> None:
    """Spell out or escape the characters that the streams' encoding lacks, as under a redirect on Windows."""
    codecs.register_error("fastpa", _spell_out)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="fastpa")


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, started: Any) -> None:
        if not self.said:
            self.said = True
            print("fastpa: compiling for this machine; later runs start from the cache", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Do nothing. Numba requires the method."""


def compile_notice() -> contextlib.AbstractContextManager[Any]:
    """Say once that Numba is compiling, if it does. Loading from the cache raises no such event."""
    notice: contextlib.AbstractContextManager[Any] = event.install_listener("numba:compile", _CompileNotice())
    return notice


@contextlib.contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int], None] | None]:
    """Yield a `progress` callback that draws a bar after half a second, or None outside a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    bar: Any = None

    def show(done: int, total: int) -> None:
        nonlocal bar
        if bar is None:  # created late, so that compiling neither skews the rate nor breaks the bar's line
            bar = tqdm(total=total, initial=done, unit=unit, unit_scale=True, delay=0.5, leave=False)
        bar.total = total  # the total grows if a method needs more runs
        bar.update(done - bar.n)

    try:
        yield show
    finally:
        if bar is not None:
            bar.close()
