"""The encoding of a text file."""

import codecs


def encoding_of(start: bytes) -> str:
    """UTF-16 if the file's first bytes mark it so, and otherwise UTF-8 with or without its mark."""
    return "utf-16" if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
