"""Detect arrival times that have no date but span several days, which sorting would merge into one day."""

from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastpa._io.traces import roles
from fastpa._io.traces.calendar import DAY
from fastpa._io.traces.tables import Chunk, as_text, to_mask

_HOUR = DAY // 24


class MissingDateCheck:
    """Looks for two signs: an unused column of dates that varies, and times of day that step back."""

    def __init__(self, header: list[str], used: dict[str, int]) -> None:
        self.header = header
        self.column = header[used.get("arrival", 0)]
        unused_dates = set(roles.date_columns(header)) - {k for role, k in used.items() if role != "date"}
        self.first_dates: dict[int, Any] = dict.fromkeys(unused_dates)
        self.varying_dates = ""  # the name of an unused column that has more than one date
        self.previous: Any = None  # the last arrival so far
        self.times_of_day = False
        self.increasing = True
        self.unsorted = False  # whether a step back of over an hour was not a wrap at midnight
        self.wrap_row = 0  # the first row that steps back by over 12 hours
        self.step_back_row = 0  # the first row that steps back by over half an hour

    def add(self, chunk: Chunk, arrivals: NDArray[Any], *, times_of_day: bool) -> None:
        """Take the next arrivals, which are nanoseconds since midnight or else plain numbers."""
        is_first = self.previous is None
        steps = np.diff(arrivals, prepend=arrivals[0] if is_first else self.previous)
        self.increasing &= bool(((steps[1:] if is_first else steps) > 0).all())
        self.previous = arrivals[-1]
        self.times_of_day = times_of_day
        for k in self.first_dates:
            cells = as_text(chunk.columns[k])
            if is_first:
                self.first_dates[k] = cells[0]
            if to_mask(pc.not_equal(cells, self.first_dates[k])).any():
                self.varying_dates = self.header[k]
        if times_of_day:
            wraps = (steps < -DAY / 2) & (arrivals - steps <= DAY)
            steps_back = steps < -_HOUR / 2
            self.unsorted |= bool(((steps < -_HOUR) & ~wraps).any())
            if not self.wrap_row and wraps.any():
                self.wrap_row = chunk.rows[wraps.argmax()]
            if not self.step_back_row and steps_back.any():
                self.step_back_row = chunk.rows[steps_back.argmax()]

    def check(self) -> None:
        if self.varying_dates and (self.times_of_day or not self.increasing):
            remedy = "name it with {date}" if self.times_of_day else "write times of day as 9:00"
            raise ValueError(
                f"column {self.varying_dates!r} has several dates, and column {self.column!r} has none; "
                f"{remedy}, or give {{arrival_unit}} if those dates do not matter"
            )
        if self.wrap_row and not self.unsorted:
            raise ValueError(
                f"row {self.wrap_row}, column {self.column!r} steps back by over 12 hours, as if a day "
                "had passed; name the column of dates with {date}, or give {arrival_unit} as h if all is one day"
            )

    @property
    def notes(self) -> list[str]:
        if not self.step_back_row:
            return []
        return [
            f"has times with no date that step back in row {self.step_back_row}, and were sorted as if the clock "
            "never wrapped round; name the dates with {date}, or give {arrival_unit} if that is right"
        ]
