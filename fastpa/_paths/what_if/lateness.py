"""Tardiness against due dates, and its gradient."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastpa._paths import duals, pickling
from fastpa._paths.duals import PathGradient
from fastpa._paths.per_customer import PerCustomer, Values
from fastpa._paths.record import Record
from fastpa._util.arrays import Flags, Floats, frozen


@dataclass(frozen=True, eq=False, repr=False)
class Lateness:
    """The result of `Path.lateness`: the customers who finish after their due dates.

    Attributes
    ----------
    late
        Whether each customer finishes after their due date.
    amount
        Each customer's tardiness, `max(finish - due, 0)`.
    tie_count
        The number of customers who finish exactly on time. Above 0, the gradient is one-sided.
    """

    _record: Record
    late: Flags
    amount: Floats
    tie_count: int

    def __getstate__(self) -> pickling.State:
        record = pickling.record_state(self._record)
        return pickling.versioned(record=record, late=self.late, amount=self.amount, tie_count=self.tie_count)

    def __setstate__(self, state: pickling.State) -> None:
        versioned = pickling.has_version(state, "Lateness")
        vars(self).update(
            _record=pickling.restore_record(state["record"]) if versioned else state["_record"],
            late=frozen(state["late"]),
            amount=frozen(state["amount"]),
            tie_count=state["tie_count"],
        )

    @property
    def count(self) -> int:
        """The number of late customers."""
        return int(np.count_nonzero(self.late))

    @property
    def mean(self) -> float:
        """The mean tardiness over all customers, late or not."""
        return float(self.amount.sum()) / max(len(self.amount), 1)

    @cached_property
    def gradient(self) -> PathGradient:
        """The derivatives of `mean` with respect to every input, with the due dates held fixed."""
        return duals.gradient(self._record, "finish", self.late.astype(np.float64), max(len(self.late), 1))

    def __repr__(self) -> str:
        largest = self.amount.max(initial=0.0)
        return f"Lateness({self.count:,} of {len(self.late):,} late, mean={self.mean:.6g}, largest={largest:.6g})"


def lateness(record: Record, finish: Floats, services: Floats, due: PerCustomer) -> Lateness:
    values = Values.of("due", due, len(record))
    values.check(allowed=np.inf)
    if values.column.raw.dtype.kind == "f":
        over = finish - values.spread(values.column.values, len(record), np.inf)
        # A finish within rounding of its due date is on time, like a tie in `Path.tie_count`.
        over[np.abs(over) <= 2.0**-50 * np.abs(finish) + 2.0**-40 * services] = 0.0
    else:  # whole numbers and timestamps are compared exactly
        clock, finishes = record.clock, record.in_input_order(record.starts + record.services)
        over = clock.durations(finishes - values.times(clock, len(record), np.inf))
    return Lateness(record, frozen(over > 0), frozen(np.maximum(over, 0.0)), int(np.count_nonzero(over == 0)))
