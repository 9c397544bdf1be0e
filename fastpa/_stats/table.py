"""A result as text."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

_WIDTH = 100


def render(result: dict[str, Any]) -> str:
    """The table of what `Result.to_dict` gives."""
    exact = result["kind"] == "replay"
    rows = [("", "estimate", "std. error", "95% interval", "method", "")]
    notes: dict[str, int] = {}

    def mark(note: str) -> str:
        return f"[{notes.setdefault(note, len(notes) + 1)}]"

    for name, measure in result["measures"].items():
        rows.append((name, *_cells(measure, exact=exact), "", ""))
        for parameter, gradient in measure["gradient"].items():
            if gradient["value"] is None:
                rows.append((f"  d/d {parameter}", "none", "", "", "", mark(gradient["reason"])))
                continue
            word = "unproven" if gradient["consistent"] is None else "INCONSISTENT"
            doubt = "" if gradient["consistent"] else f"{word} {mark(gradient['reason'])}"
            rows.append((f"  d/d {parameter}", *_cells(gradient), gradient["method"], doubt))

    lines = [result["system"], _extent(result), "", *aligned(rows)]
    remarks = [f"[{number}] {note}" for note, number in notes.items()] + [
        f"Warning: {text}" for text in result["warnings"]
    ]
    if remarks:
        lines += ["", *(textwrap.fill(remark, _WIDTH, subsequent_indent="  ") for remark in remarks)]
    return "\n".join(lines)


def aligned(rows: Sequence[Sequence[str]], labels: int = 1) -> list[str]:
    """The first few columns to the left, and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell.ljust(widths[k]) if k < labels else cell.rjust(widths[k]) for k, cell in enumerate(row)).rstrip()
        for row in rows
    ]


def _cells(estimate: dict[str, Any], *, exact: bool = False) -> tuple[str, str, str]:
    """Five digits, or as many as reach the standard error. A value that is exact gets ten decimals."""
    value, error = estimate["value"] + 0.0, estimate["standard_error"]
    digits = min(max(5, math.ceil(math.log10(abs(value)) - math.log10(error)) + 1), 10) if value and error else 5
    text = f"{value:#.{11 if exact else digits}g}"
    if exact and 1e-3 <= value < 1e5:
        text = f"{value:.10f}"
    low, high = estimate["confidence_interval"]
    if error is None or low is None:
        return text, "unknown", "unknown"
    return text.rstrip("."), f"{error:.2g}", " to ".join(f"{end + 0.0:#.{digits}g}".rstrip(".") for end in (low, high))


def _extent(result: dict[str, Any]) -> str:
    text = f"{result['customers']:,} customer{'s' * (result['customers'] != 1)}"
    if result["warmup"]:
        text += f" after a warm-up of {result['warmup']:,}"
    if result["replications"] > 1:
        return f"{text}, in each of {result['replications']:,} replications"
    return f"{text}; errors from batch means"
