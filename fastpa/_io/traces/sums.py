"""A service time that is a weighted sum of columns, such as `0.05 + prompt / 4000 + 0.03 * output`."""

import re
from collections.abc import Callable
from typing import NamedTuple

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


class WeightedSum(NamedTuple):
    terms: list[tuple[int, float]]  # each column and its weight
    constant: float = 0.0


def is_sum(text: str) -> bool:
    return bool(re.search(r"[*+/]|\s-\s", text))


def parse(text: str, find_column: Callable[[str], int], width: int) -> WeightedSum:
    """A minus needs spaces around it, since a name may hold a hyphen. In `2*3` the weight is first."""
    terms, constant = [], 0.0
    parts = re.split(r"((?<![\d.][eE])\+|\s-\s)", text)
    for sign, part in zip(["+", *parts[1::2]], map(str.strip, parts[::2]), strict=True):
        weight, name = 1.0, part
        if re.fullmatch(_NUMBER, part):
            if part.isdecimal() and 0 < int(part) <= width:
                raise ValueError(f"in {{service}}, write 1*{part} for column {part}, or {part}.0 for a constant")
            constant += float(part) if sign == "+" else -float(part)
            continue
        if (found := re.fullmatch(rf"(-?{_NUMBER})\s*\*\s*(.+)", part)) and not re.fullmatch(r"\d*\.\d+", found[2]):
            weight, name = float(found[1]), found[2]
        if (found := re.fullmatch(rf"(.+?)\s*([*/])\s*({_NUMBER})", name)) and (found[2] == "*" or float(found[3])):
            weight, name = weight * float(found[3]) if found[2] == "*" else weight / float(found[3]), found[1]
        if not name or "*" in name or name.startswith("-") or name.count("(") != name.count(")"):
            raise ValueError(f"{{service}} must be a column, or a sum such as 0.002*prompt + 0.03*output, got {text!r}")
        terms.append((find_column(name), weight if sign == "+" else -weight))
    if not terms:
        raise ValueError(f"{{service}} must name a column, got {text!r}")
    return WeightedSum(terms, constant)
