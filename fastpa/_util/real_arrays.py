"""Take arrays of any shape for the adapters, whose frameworks would round them, wrap them or ignore their masks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpa._util.arrays import Floats
from fastpa._util.columns import Column


def real_array(name: str, data: Any) -> NDArray[Any]:
    """Convert to a plain array in the machine's byte order, with every digit. A masked entry is refused."""
    if isinstance(data, list | tuple):
        if data and np.ndim(data[0]):
            return np.stack([real_array(f"{name}[{k}]", row) for k, row in enumerate(data)])
        if not any(isinstance(each, bool | np.bool_) or hasattr(each, "__len__") for each in data):
            return _numbers(Column.of(name, data))
    values = np.asanyarray(data)
    if values.dtype == bool:
        values = values.astype(np.uint8)
    if type(values) is np.ndarray and values.dtype.kind in "iuf" and values.dtype.isnative:
        return values
    if values.ndim > 1 and len(values):
        return real_array(name, list(np.asarray(values) if isinstance(values, np.matrix) else values))
    return _numbers(Column.of(name, values.reshape(-1))).reshape(values.shape)


def _numbers(column: Column) -> NDArray[Any]:
    if column.kind != "number":
        raise TypeError(f"{column.name} must hold plain numbers, got {column.values.dtype}; convert it first")
    return column.values


def float_arrivals(arrivals: NDArray[Any]) -> Floats:
    """Convert to float64. Integers, such as nanoseconds since 1970, first lose an origin, which moves no wait."""
    if arrivals.dtype.kind in "iu" and arrivals.size:
        nearest_zero = np.maximum(arrivals.min(-1, keepdims=True), 0) + np.minimum(arrivals.max(-1, keepdims=True), 0)
        arrivals = arrivals - nearest_zero
    return np.asarray(arrivals, np.float64)
