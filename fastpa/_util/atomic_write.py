"""Write a file whole or not at all."""

import contextlib
import os
import pathlib
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator

File = str | os.PathLike[str]

_draft_folders: set[pathlib.Path] = set()


@contextlib.contextmanager
def writing(file: File) -> Iterator[pathlib.Path]:
    """Yield a temporary path with the file's suffix. Once written and synced to disk, it replaces the file.

    A symbolic link is followed. A pipe, a device or an open descriptor stays what it is, and gets the finished bytes.
    """
    try:
        stream, target = _stream(file), pathlib.Path(os.path.realpath(file))
        with _draft_folder(target.parent if stream is None else tempfile.gettempdir()) as folder:
            draft = folder / f"draft{pathlib.Path(file).suffix.lower()}"
            yield draft
            if stream is None:
                _replace(draft, target)
            else:
                _send(draft, stream)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(file)) from None


def write_text(file: File, text: str) -> None:
    with writing(file) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def discard_drafts() -> None:
    """Delete what is being written, for a process that is about to end without unwinding."""
    for folder in list(_draft_folders):
        shutil.rmtree(folder, ignore_errors=True)


@contextlib.contextmanager
def _draft_folder(parent: File) -> Iterator[pathlib.Path]:
    folder = pathlib.Path(parent, f".fastpa-{os.urandom(8).hex()}")
    try:
        _draft_folders.add(folder)  # before it exists, so that no signal can come between
        folder.mkdir(0o700)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _draft_folders.discard(folder)


def _stream(file: File) -> File | int | None:
    """What to open if the file cannot be replaced, or else None.

    A name such as /dev/stdout gives its descriptor, since it may stand for a regular file that is being appended to.
    """
    try:
        mode = os.stat(file).st_mode  # this also refuses a loop of links
    except FileNotFoundError:
        return None
    path, descriptors = pathlib.Path(file), os.path.realpath("/dev/fd")
    while not (path.name.isdecimal() and os.path.realpath(path.parent) == descriptors):
        if not path.is_symlink():
            return None if stat.S_ISREG(mode) else file
        path = path.parent / path.readlink()
    return int(path.name)


def _replace(draft: pathlib.Path, target: pathlib.Path) -> None:
    with draft.open("ab") as written:
        os.fsync(written.fileno())
    if target.exists():
        shutil.copymode(target, draft)
    os.replace(draft, target)


def _send(draft: pathlib.Path, stream: File | int) -> None:
    if stream == 1 and sys.stdout is not None:
        sys.stdout.flush()  # what was printed earlier comes first
    with draft.open("rb") as written:
        shutil.rmtree(draft.parent, ignore_errors=True)  # now, since a closed pipe may end the process
        with open(stream, "wb", closefd=not isinstance(stream, int)) as out:
            shutil.copyfileobj(written, out)
