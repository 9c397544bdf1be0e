"""A result as text."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

_WIDTH = 100


def render(result: dict[str, Any], seed_note: str = "") -> str:
    """Return the printed form of what `Result.to_dict` gives. The reasons for doubts become numbered footnotes."""
    exact = result["kind"] == "replay"
    rows = [("", "estimate", "std. error", "95% interval", "method", "")]
    footnotes: dict[str, int] = {}

    def footnote(reason: str) -> str:
        return f"[{footnotes.setdefault(reason, len(footnotes) + 1)}]"

    for name, measure in result["measures"].items():
        rows.append((name, *_estimate_cells(measure, exact=exact), measure.get("method", ""), ""))
        for parameter, gradient in measure["gradient"].items():
            label = f"  d/d {parameter}"
            if gradient["value"] is None:
                rows.append((label, "none", "", "", "", footnote(gradient["reason"])))
                continue
            doubt = ""
            if not gradient["consistent"]:
                verdict = "unproven" if gradient["consistent"] is None else "INCONSISTENT"
                doubt = f"{verdict} {footnote(gradient['reason'])}"
            rows.append((label, *_estimate_cells(gradient), gradient["method"], doubt))

    lines = [result["system"], _run_length(result) + seed_note, *_accuracy(result), "", *aligned(rows)]
    remarks = [f"[{number}] {reason}" for reason, number in footnotes.items()]
    remarks += [f"Warning: {text}" for text in result["warnings"]]
    if remarks:
        lines += ["", *(textwrap.fill(remark, _WIDTH, subsequent_indent="  ") for remark in remarks)]
    return "\n".join(lines)


def aligned(rows: Sequence[Sequence[str]], labels: int = 1) -> list[str]:
    """Return the lines of a table whose first `labels` columns are aligned left, and the rest right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell.ljust(widths[k]) if k < labels else cell.rjust(widths[k]) for k, cell in enumerate(row)).rstrip()
        for row in rows
    ]


def _estimate_cells(estimate: dict[str, Any], *, exact: bool = False) -> tuple[str, str, str]:
    """Format a value, its standard error and its confidence interval.

    A value gets five significant digits, or up to ten to reach its standard error. An exact one gets ten decimals.
    """
    value = estimate["value"] + 0.0  # which turns -0.0 into 0.0
    error = estimate["standard_error"]
    digits = 5
    if value and error:
        digits_to_error = math.ceil(math.log10(abs(value)) - math.log10(error)) + 1
        digits = min(max(digits, digits_to_error), 10)
    text = f"{value:#.{11 if exact else digits}g}"
    if exact and 1e-3 <= value < 1e5:
        text = f"{value:.10f}"
    low, high = estimate["confidence_interval"]
    if error is None or low is None:
        return text, "unknown", "unknown"
    interval = " to ".join(f"{end + 0.0:#.{digits}g}".rstrip(".") for end in (low, high))
    return text.rstrip("."), f"{error:.2g}", interval


def _accuracy(result: dict[str, Any]) -> list[str]:
    """Return a line on what was done to narrow the intervals, if anything was."""
    if result["precision"] is None:
        return ["Means have control variates"] if result["controls"] else []
    goal = f"Run for a precision of {100 * result['precision']:.3g}%"
    return [f"{goal}; means have control variates" if result["controls"] else f"{goal}, without control variates"]


def _run_length(result: dict[str, Any]) -> str:
    text = "1 customer" if result["customers"] == 1 else f"{result['customers']:,} customers"
    if result["warmup"]:
        text += f" after a warm-up of {result['warmup']:,}"
    if result["replications"] > 1:
        return f"{text}, in each of {result['replications']:,} replications"
    return f"{text}; errors from batch means"
