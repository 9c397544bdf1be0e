"""Arguments that hold one value per customer: directions, release times and due dates."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fastpa._util.arrays import Floats, Integers
from fastpa._util.clock import Clock
from fastpa._util.columns import Column, finite_floats


class Values(NamedTuple):
    """A column for all customers, or for `customers` alone."""

    column: Column
    customers: Integers | None

    @classmethod
    def of(cls, name: str, given: Any, n: int, unit: str = "customer") -> "Values":
        """From one value per customer, one for all, or `{customer: value}`. Indices below 0 count from the end."""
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
            bad &= values != allowed if values.dtype.kind == "f" else False  # NaT stands for none too
        if bad.any():
            k = int(bad.argmax())
            rule = "finite" if allowed is None else f"a time, or {allowed} for none"
            index = k if self.customers is None else self.customers[k]
            raise ValueError(f"{self.column.name}[{index}] is {values[k]}, but must be {rule}; correct that entry")

    def spread(self, values: Floats, n: int, default: float) -> Floats:
        """Values that stand for the column's, as one per customer."""
        if self.customers is None:
            return values
        everybody = np.full(n, default)
        everybody[self.customers] = values
        return everybody

    def times(self, clock: Clock, n: int, none: float) -> Floats:
        """Checked times on a clock, as one per customer."""
        return self.spread(np.where(np.isfinite(self.column.values), clock.read(self.column), none), n, none)


def release_times(given: Any, n: int) -> Callable[[Clock], Floats]:
    values = Values.of("release", given, n)
    values.check(allowed=-np.inf)
    return lambda clock: values.times(clock, n, -np.inf)


def checked_weights(given: Any, n: int) -> Floats:
    weights = finite_floats("weights", given)
    if len(weights) != n:
        raise ValueError(f"weights has {len(weights)} entries for {n} customers; give one per customer")
    return weights
