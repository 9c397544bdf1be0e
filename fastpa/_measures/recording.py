"""Sums that need each customer's own time. An engine reports those times only if some `Recorder` asks for them."""

import itertools
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from fastpa._kernels import histogram as kernel
from fastpa._measures.histogram import HistogramSpec
from fastpa._util.arrays import Floats


class Times:
    """The values of one time for some customers, with a row of derivatives for each direction.

    A value may be too high by `rounding`. An engine can override the methods with faster routes to the same sums.
    """

    rounding = 0.0
    earlier: Floats | None = None  # for a total that each customer adds to, such as a busy period: the total before

    def __init__(self, values: Floats, derivatives: Floats, rounding: float = 0.0) -> None:
        self.values, self.derivatives, self.rounding = values, derivatives, rounding

    def count_above(self, threshold: float) -> int:
        return int(np.count_nonzero(self.values > threshold + self.rounding))

    def add_to_histogram(self, spec: HistogramSpec, sums: Floats) -> None:
        derivatives = self.derivatives[: spec.derivatives]
        rows = np.zeros((kernel.LANES * spec.shape[0], len(self.values)))
        rows[: min(len(derivatives), kernel.COUNT)] = derivatives[: kernel.COUNT]
        rows[kernel.COUNT] = 1.0
        rows[kernel.LANES : 1 + len(derivatives)] = derivatives[kernel.COUNT :]
        spec.add_rows(self.values, rows, sums)


class Recorder(Protocol):
    """Something that is summed over customers. Equal recorders are summed once."""

    @property
    def time(self) -> str:
        """The name of the observable whose values it reads."""

    @property
    def width(self) -> int:
        """The number of its sums."""

    @property
    def reads_derivatives(self) -> bool:
        """Whether it needs `Times.derivatives`."""

    def add(self, times: Times, sums: Floats) -> None: ...


class Recorders:
    """The recorders of one run, whose sums lie side by side in one row."""

    def __init__(self, recorders: Iterable[Recorder] = ()) -> None:
        distinct = list(dict.fromkeys(recorders))
        starts = [0, *itertools.accumulate(each.width for each in distinct)]
        self.width = starts[-1]
        self.columns = {each: slice(start, start + each.width) for each, start in zip(distinct, starts, strict=False)}
        self.times = list(dict.fromkeys(each.time for each in distinct))

    def add(self, name: str, times: Times, row: Floats) -> None:
        """Add the values of the time with this name to a row of sums."""
        for recorder, columns in self.columns.items():
            if recorder.time == name:
                recorder.add(times, row[columns])
