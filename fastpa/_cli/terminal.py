"""The compile notice and the progress bar, which go to standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import event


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
