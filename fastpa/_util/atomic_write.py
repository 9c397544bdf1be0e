"""Write a file whole or not at all."""

import contextlib
import os
import pathlib
import shutil
import tempfile
from collections.abc import Iterator

File = str | os.PathLike[str]


@contextlib.contextmanager
def writing(file: File) -> Iterator[pathlib.Path]:
    """Yield a temporary path with the file's suffix. Once written and synced to disk, it replaces the file."""
    target = pathlib.Path(os.path.realpath(file))
    try:
        with tempfile.TemporaryDirectory(prefix=".fastpa-", dir=target.parent) as folder:
            draft = pathlib.Path(folder, f"draft{pathlib.Path(file).suffix.lower()}")
            yield draft
            with draft.open("ab") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(file)) from None


def write_text(file: File, text: str) -> None:
    with writing(file) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
