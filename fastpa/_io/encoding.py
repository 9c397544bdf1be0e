"""The encoding of a text file."""

import codecs


def encoding_of(start: bytes) -> str:
    """Detect the encoding from a file's first bytes.

    A byte-order mark decides it. Without one, a zero in every other byte means UTF-16, and anything else UTF-8.
    """
    if start[:4] in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    even, odd = (start[k::2].count(0) for k in range(2))
    if max(even, odd) > len(start) // 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"
