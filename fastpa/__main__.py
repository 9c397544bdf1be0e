"""The entry point of the `fastpa` program, which sets up signals and garbage collection."""

import gc
import os
import signal
import sys
from typing import NoReturn

from fastpa._util import atomic_write


def _interrupted(signal_number: int, frame: object) -> NoReturn:
    # Leave at once: every write is atomic, and the compiler's callbacks can swallow a KeyboardInterrupt.
    atomic_write.discard_drafts()
    os.write(2, b"\nfastpa: interrupted\n")
    os._exit(130)


def _terminated(signal_number: int, frame: object) -> None:
    atomic_write.discard_drafts()
    signal.signal(signal_number, signal.SIG_DFL)
    signal.raise_signal(signal_number)


def console() -> NoReturn:
    signal.signal(signal.SIGINT, _interrupted)
    for name in "SIGTERM", "SIGHUP":
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:  # `nohup` ignores one
            signal.signal(getattr(signal, name), _terminated)
    if hasattr(signal, "SIGPIPE"):  # end quietly when the reader closes the pipe, as `head` does
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    # Searching Numba's many objects for garbage, on import and again on exit, costs a fifth of a short run.
    gc.set_threshold(200_000)
    from fastpa._cli.main import main

    status = main()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    console()
