"""Signs that arrivals without a date belong to several days, which would be folded into one."""

from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastpa._io.traces import roles
from fastpa._io.traces.calendar import DAY
from fastpa._io.traces.tables import Chunk, as_text, to_mask

_HOUR = DAY // 24


class MissingDateCheck:
    def __init__(self, header: list[str], used: dict[str, int]) -> None:
        self.header, self.column = header, header[used.get("arrival", 0)]
        self.firsts: dict[int, Any] = dict.fromkeys(
            set(roles.date_columns(header)) - {k for role, k in used.items() if role != "date"}
        )
        self.latest: Any = None
        self.changing = ""  # a column of dates that is not used, and has more than one
        self.wrapped = self.fallen = ""  # the first rows that step back by 12 hours, and by half an hour
        self.clock = self.shuffled = self.rising = False

    def add(self, chunk: Chunk, values: NDArray[Any], *, clock: bool) -> None:
        """`values` are nanoseconds on a `clock`, or else plain numbers."""
        steps, fresh = np.diff(values, prepend=values[0] if self.latest is None else self.latest), self.latest is None
        self.clock, self.latest, self.rising = (
            clock,
            values[-1],
            (fresh or self.rising) and bool((steps[fresh:] > 0).all()),
        )
        for k in self.firsts:
            cells = as_text(chunk.columns[k])
            self.firsts[k] = cells[0] if fresh else self.firsts[k]
            if to_mask(pc.not_equal(cells, self.firsts[k])).any():
                self.changing = self.header[k]
        if clock:
            wraps, falls = (steps < -DAY / 2) & (values - steps <= DAY), steps < -_HOUR / 2
            self.shuffled |= bool(((steps < -_HOUR) & ~wraps).any())
            self.wrapped = self.wrapped or (str(chunk.rows[wraps.argmax()]) if wraps.any() else "")
            self.fallen = self.fallen or (str(chunk.rows[falls.argmax()]) if falls.any() else "")

    def check(self) -> None:
        if self.changing and (self.clock or not self.rising):
            remedy = "name it with {date}, or give" if self.clock else "write times of day as 9:00, or give"
            raise ValueError(
                f"column {self.changing!r} has several dates, and column {self.column!r} has none; "
                f"{remedy} {{arrival_unit}} if those dates do not matter"
            )
        if self.wrapped and not self.shuffled:
            raise ValueError(
                f"row {self.wrapped}, column {self.column!r} steps back by over 12 hours, as if a day "
                "had passed; name the column of dates with {date}, or give {arrival_unit} as h if all is one day"
            )

    @property
    def notes(self) -> list[str]:
        return [
            f"has times with no date that step back in row {self.fallen}, and were sorted as if the clock never "
            "wrapped round; name the dates with {date}, or give {arrival_unit} if that is right"
        ] * bool(self.fallen)
