"""What a run counts and tallies besides its sums, and the work that this takes in each piece."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fastpa._engines.queue.directions import FIRST_SHAPE, GAP_SCALE, GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT
from fastpa._kernels import histogram
from fastpa._kernels.histogram import LANES
from fastpa._measures.histogram import Key, Tally
from fastpa._measures.names import Tail
from fastpa._methods.spa.smoothing import Smoother
from fastpa._paths.trace import Block
from fastpa._util.arrays import Flags, Floats, Integers, aligned, frozen

# The pairs of directions whose products a second derivative needs.
PRODUCTS = tuple(itertools.combinations_with_replacement((GAP_SHIFT, SERVICE_SCALE, SERVICE_SHIFT), 2))


@dataclass(frozen=True, eq=False)
class Survey:
    """`thresholds` are in the run's own unit. A measure with no smoother is tallied as itself.

    With `products`, the lead's tally has those of `PRODUCTS` after the shapes.
    """

    thresholds: Mapping[Tail, float] = field(default_factory=dict)
    tallies: Mapping[Key, Tally] = field(default_factory=dict)
    smoothers: Mapping[str, Smoother] = field(default_factory=dict)
    products: bool = False

    @cached_property
    def columns(self) -> dict[Tail | Key, slice]:
        widths: dict[Tail | Key, int] = dict.fromkeys(self.thresholds, 1)
        widths |= {key: math.prod(each.shape) for key, each in self.tallies.items()}
        ends = itertools.accumulate(widths.values())
        return {name: slice(end - width, end) for (name, width), end in zip(widths.items(), ends, strict=True)}

    @property
    def width(self) -> int:
        return max((part.stop for part in self.columns.values()), default=0)

    @property
    def needs_slopes(self) -> bool:
        return any(each.rows for each in self.tallies.values())


class Surveyor:
    """One thread's scratch arrays. Each method adds a block to the survey's part of a row."""

    def __init__(self, survey: Survey, size: int) -> None:
        self.survey, size = survey, size * bool(survey.tallies)
        self.cells, self.places = np.empty(size, np.int64), np.empty(size)
        self.tables = {key: aligned(math.prod(each.shape)) for key, each in survey.tallies.items()}
        self.rows = np.zeros((LANES * max((each.shape[0] for each in survey.tallies.values()), default=0), size))

    def count(self, slacks: Floats, services: Floats, row: Floats) -> None:
        for tail, threshold in self.survey.thresholds.items():
            own = float(tail.measure == "system_time")
            row[self.survey.columns[tail]] = histogram.count_above(slacks, services, own, threshold)

    def add_path(
        self,
        block: Block,
        path: tuple[Floats, Integers | None, float],
        carried: Floats,
        slopes: tuple[Floats, Floats, Floats] | None,
        row: Floats,
    ) -> None:
        """`path` has the slacks, the servers and the threshold, and `carried` is the state before the block.

        `slopes` has the slacks' derivatives, the inputs' and the run's `of_gaps`, with a row for each direction.
        """
        (slacks, chosen, threshold), n = path, len(block.services)
        cells, places = self.cells[:n], self.places[:n]
        for key, each in self.survey.tallies.items():
            sums, added = self.tables[key], block.arrivals if key == "lead" else block.services
            sums[:] = 0.0
            histogram.add_path(each.grid, slacks, added, block.services, threshold, chosen, carried.copy(), sums)
            if slopes is not None and each.rows:
                histogram.locate(each.grid, slacks, added, cells, places)
                self._further_rows(key, slacks > (-math.inf if key == "lead" else threshold), *slopes)
                each.add_rows(self.rows, cells, places, sums, 1)
            row[self.survey.columns[key]] = sums

    def _further_rows(self, key: Key, shown: Flags, of_slacks: Floats, inputs: Floats, of_gaps: Floats) -> None:
        rows = iter(self.rows[:, : len(shown)])
        for k, out in zip(range(FIRST_SHAPE, len(of_gaps)), rows, strict=False):
            np.multiply(of_slacks[k], shown, out=out)
            if key == ("lead" if of_gaps[k] else "system_time"):
                out += inputs[k]
        for (first, second), out in zip(PRODUCTS * (key == "lead" and self.survey.products), rows, strict=False):
            np.multiply(of_slacks[first], of_slacks[second], out=out)

    def add_jets(self, waits: Floats, services: Floats, row: Floats) -> None:
        """From every customer's jets. The lane of the lag takes the derivative in the gaps' scale instead."""
        n = waits.shape[1]
        cells, places = self.cells[:n], self.places[:n]
        for key, each in self.survey.tallies.items():
            jets = waits + services if key == "system_time" else waits
            self.rows[: histogram.COUNT, :n] = jets[[1 + SERVICE_SCALE, 1 + SERVICE_SHIFT, 1 + GAP_SCALE]]
            self.rows[histogram.COUNT, :n] = 1.0
            histogram.locate(each.grid, waits[0], frozen(services[0]), cells, places)
            each.add_rows(self.rows, cells, places, row[self.survey.columns[key]], 0)
