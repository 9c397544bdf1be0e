"""The waits that a log recorded: its starts less its arrivals, or else its column of waits."""

from typing import Any

import numpy as np
import pyarrow.compute as pc

from fastpa._io.traces.calendar import DAY
from fastpa._io.traces.cells import ParsedTimes
from fastpa._io.traces.remarks import Remarks
from fastpa._io.traces.rows import RowParser
from fastpa._io.traces.tables import Chunk, as_text, is_text, to_mask
from fastpa._util.arrays import Flags, Floats


class RecordedWaits:
    """A replay does not need them, so a column that was not asked for is given up if it cannot be read.

    `role` is that column's, and is None if there is none or it was given up.
    """

    def __init__(self, parser: RowParser, remarks: Remarks) -> None:
        self.parser, self.remarks = parser, remarks
        self.role = parser.roles.recorded

    def __call__(self, chunk: Chunk, arrivals: ParsedTimes, starts: ParsedTimes | None) -> Floats:
        """Each row's wait, or NaN. `starts` is given if the service times already needed it."""
        assert self.role is not None
        column, waits = chunk.columns[self.parser.roles.columns[self.role]], np.full(len(chunk.rows), np.nan)
        known = _has_time(column) if starts is None else np.ones(len(waits), bool)
        try:
            if known.any():
                times = starts or self.parser.times(chunk.where(known), self.role)
                if self.role == "start":
                    waits[known] = self._since_arrival(times, arrivals, known, chunk)
                else:
                    waits[known] = self._as_given(times)
        except ValueError:
            if starts is None and not self.parser.roles.optional:
                raise
            self.role = None
        return np.where(waits < 0, np.nan, waits)

    def _as_given(self, waits: ParsedTimes) -> Floats:
        if self.parser.lacks_unit("wait") and any(unit not in (None, 1) for unit in self.parser.roles.units.values()):
            raise ValueError("the waits have no unit")
        return waits.seconds

    def _since_arrival(self, starts: ParsedTimes, arrivals: ParsedTimes, known: Flags, chunk: Chunk) -> Floats:
        start, arrival = self.parser["start"], self.parser["arrival"]
        if (starts.kind, start.zoned) != (arrivals.kind, arrival.zoned) or (
            starts.kind == "number" and (start.unit is None) != (arrival.unit is None)
        ):
            raise ValueError("the columns of {arrival} and {start} must be written alike, to give the recorded waits")
        lengths = starts.values - arrivals.values[known]
        if self.parser.is_clock("start", starts):
            lengths = np.where((lengths < -DAY // 2) & ~starts.at_midnight, lengths + DAY, lengths)
        self.remarks.add(
            chunk.rows[known][lengths < 0],
            "has a start before the arrival in {rows}, which may stand for a missing time and gives no recorded wait; "
            "check the columns, or leave such rows out with {where} " + self.parser.in_order("arrival", "start"),
        )
        return ParsedTimes(starts.kind, lengths).seconds


def _has_time(column: Any) -> Flags:
    """False for an empty cell, and for a word such as "N/A" or Slurm's "Unknown"."""
    if not is_text(column):
        return ~to_mask(column.is_null(nan_is_null=True))
    cells = pc.ascii_trim(as_text(column), "#-/NA")
    return ~to_mask(pc.or_(pc.equal(cells, ""), pc.ascii_is_alpha(cells)))
