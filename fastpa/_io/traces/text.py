"""Text in any encoding and with any line ends, plain or compressed."""

import codecs
import contextlib
import io
import itertools
import re
import threading
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np

from fastpa._io.encoding import encoding_of
from fastpa._io.traces.headers import COMMENT_MARK, HEAD_ROWS
from fastpa._util.arrays import Integers

LONGEST_LINE = 2**17  # characters, which is also the standard library's limit on a cell
CHUNK = 2**22  # characters
_MOST_COMMENTS = 10_000  # lines above the header
_WINDOWS_1252_NOTE = "is not UTF-8, so its text was read as Windows-1252; for another code page, give {encoding}"
_decoding = threading.local()  # `legacy` says whether this thread's file has needed Windows-1252


def _decode_as_windows_1252(error: Any) -> tuple[str, int]:
    _decoding.legacy = True
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("fastpa-legacy", _decode_as_windows_1252)


class Text:
    """A text file, whose first lines are its `head`. The `raw` stream must be able to seek, and `opener` unpacks it."""

    def __init__(self, raw: IO[bytes], opener: Callable[[IO[bytes]], Any], encoding: str | None) -> None:
        self.raw, self.opener = raw, opener
        self.size = max(raw.seek(0, io.SEEK_END), 1)
        self.notes: list[str] = []
        raw.seek(0)
        self.encoding = encoding or encoding_of(opener(raw).read(512))
        self.errors = "fastpa-legacy" if encoding is None and self.encoding == "utf-8-sig" else "strict"
        self.head: list[str] = []
        with self.opened(0) as stream:
            lines = self.lines(stream, 0)
            for line in itertools.islice(lines, _MOST_COMMENTS):
                self.head.append(line)
                if not re.match(rf"(?:{COMMENT_MARK}|;)\s", line):
                    break
            self.head += itertools.islice(lines, HEAD_ROWS - 1)

    @property
    def done(self) -> float:
        """The share of the file that has been read."""
        return self.raw.tell() / self.size

    @contextlib.contextmanager
    def opened(self, skipped: int) -> Iterator[IO[str]]:
        self.raw.seek(0)
        stream = io.TextIOWrapper(self.opener(self.raw), self.encoding, self.errors)
        _decoding.legacy = False
        try:
            for _ in itertools.islice(self.lines(stream, 0), skipped):
                pass
            yield stream
        except UnicodeError as error:
            raise ValueError(f"the text is not valid {self.encoding} ({error}); name its {{encoding}}") from None
        finally:
            if not self.raw.closed:
                stream.detach()
        if _decoding.legacy and _WINDOWS_1252_NOTE not in self.notes:
            self.notes.append(_WINDOWS_1252_NOTE)

    @staticmethod
    def lines(stream: IO[str], before: int) -> Iterator[str]:
        for number, line in enumerate(iter(lambda: stream.readline(LONGEST_LINE + 1), ""), before + 1):
            yield _check_length(line, number)

    @staticmethod
    def block(stream: IO[str], before: int) -> str:
        """The next whole lines, each with its line end, or "" at the end of the file."""
        text = stream.read(CHUNK) + stream.readline(LONGEST_LINE + 1)
        for start in range(0, len(text) - LONGEST_LINE // 2, LONGEST_LINE // 2):
            if text.find("\n", start, start + LONGEST_LINE // 2) < 0:
                for number, line in enumerate(text.split("\n"), before + 1):
                    _check_length(line, number)
                break
        return text if not text or text.endswith("\n") else text + "\n"

    def numbered_blocks(self, skipped: int) -> Iterator[tuple[Integers, str]]:
        """The blocks below the `skipped` lines, each after the numbers of its lines."""
        with self.opened(skipped) as stream:
            while text := self.block(stream, skipped):
                numbers = np.arange(text.count("\n")) + (skipped + 1)
                skipped += len(numbers)
                yield numbers, text


def _check_length(line: str, number: int) -> str:
    if len(line) > LONGEST_LINE + line.endswith("\n"):
        raise ValueError(f"row {number} is longer than the limit of {LONGEST_LINE:,} characters")
    return line
