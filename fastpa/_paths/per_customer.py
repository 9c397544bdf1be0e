"""Arguments that hold one value per customer: directions, release times and due dates."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fastpa._util.arrays import Floats, Integers
from fastpa._util.clock import Clock
from fastpa._util.columns import Column, finite_floats

TimeLike: TypeAlias = float | dt.date | dt.time | dt.timedelta | np.datetime64 | np.timedelta64
# A list, an array, or a pandas or Polars column.
TimesLike: TypeAlias = ArrayLike | Sequence[TimeLike]
# One value for each customer, one for all, or `{customer: value}`.
PerCustomer: TypeAlias = TimesLike | TimeLike | Mapping[int, TimeLike]


class Values(NamedTuple):
    """The value of every customer or, unless `customers` is None, of only those customers."""

    column: Column
    customers: Integers | None

    @classmethod
    def of(cls, name: str, given: Any, n: int, unit: str = "customer") -> "Values":
        """Read a `PerCustomer` argument for n customers. A negative index counts from the end."""
        if isinstance(given, Mapping):
            for key in given:
                if isinstance(key, bool) or not isinstance(key, int | np.integer):
                    raise TypeError(f"{name} has the key {key!r}; keys must be {unit}s' indices")
                if not -n <= key < n:
                    raise ValueError(f"{name} has the key {key}, but there are {n} {unit}s, counted from 0")
            customers = np.array(list(given), np.int64) % max(n, 1)
            if len(np.unique(customers)) < len(customers):
                raise ValueError(f"{name} names the same {unit} twice, once from the end; keep one of the two")
            return cls(Column.of(name, list(given.values())), customers)
        if not isinstance(given, list | tuple) and np.ndim(given) == 0:
            single = Column.of(name, given.reshape(1) if isinstance(given, np.ndarray) else [given])
            return cls(replace(single, values=np.broadcast_to(single.values, n)), None)
        column = Column.of(name, given)
        if len(column) != n:
            raise ValueError(f"{name} has {len(column)} entries for {n} {unit}s; give one per {unit}")
        return cls(column, None)

    def check(self, allowed: float | None = None) -> None:
        """Raise for the first value that is neither finite nor `allowed`."""
        values = self.column.values
        bad = ~np.isfinite(values)
        if allowed is not None:
            if values.dtype.kind != "f":  # the only such value is NaT, which is allowed as well
                return
            bad &= values != allowed
        if bad.any():
            k = int(bad.argmax())
            rule = "finite" if allowed is None else f"a time, or {allowed} for none"
            index = k if self.customers is None else self.customers[k]
            raise ValueError(f"{self.column.name}[{index}] is {values[k]}, but must be {rule}; correct that entry")

    def spread(self, values: Floats, n: int, default: float) -> Floats:
        """Expand `values`, which line up with the column, to n customers. Those not named get `default`."""
        if self.customers is None:
            return values
        everybody = np.full(n, default)
        everybody[self.customers] = values
        return everybody

    def times(self, clock: Clock, n: int, missing: float) -> Floats:
        """Each customer's time on the clock, or `missing` for a customer who has none. Call `check` first."""
        return self.spread(np.where(np.isfinite(self.column.values), clock.read(self.column), missing), n, missing)


@dataclass(frozen=True, eq=False)
class ReleaseTimes:
    """The release times of n customers. A call puts them on a path's clock."""

    values: Values
    n: int

    def __call__(self, clock: Clock) -> Floats:
        return self.values.times(clock, self.n, -np.inf)


def release_times(given: PerCustomer, n: int) -> ReleaseTimes:
    values = Values.of("release", given, n)
    values.check(allowed=-np.inf)
    return ReleaseTimes(values, n)


def checked_weights(given: ArrayLike, n: int) -> Floats:
    weights = finite_floats("weights", given)
    if len(weights) != n:
        raise ValueError(f"weights has {len(weights)} entries for {n} customers; give one per customer")
    return weights
