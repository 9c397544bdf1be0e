"""The part of a replication's state that has a fixed size, laid out in one piece for `_kernels.network.blocks`."""

from typing import Any

import numpy as np

from fastpa._kernels.network import controls as controlling
from fastpa._kernels.network import state as n
from fastpa._kernels.network import weights as weighting
from fastpa._kernels.network.controls import Controls
from fastpa._kernels.network.state import NONE, Tables
from fastpa._kernels.network.weights import Weights
from fastpa._util.arrays import Integers, aligned

Records = Any  # a structured array, with a field for each of the state's arrays
_UNREAD_WEIGHTS = ("current", "drift", "drawn", "running", "awaited", "seed", "numbers")


class Layout:
    """The fields are named as in `State`, as "weights.FIELD" for `Weights`, and as "controls.FIELD" for `Controls`.

    Attributes
    ----------
    initial
        The words that every replication starts from.
    logged
        How many of the first words are read after a block.
    """

    def __init__(self, tables: Tables, width: int, weights: Weights | None, controls: Controls | None) -> None:
        stations, classes, inputs = len(tables.stations), len(tables.classes), len(tables.inputs)
        lines = np.full((stations, tables.classes[:, n.PRIORITY].max() + 1, 2), NONE)
        read: dict[str, Any] = {
            "now": np.zeros(width),
            "class_jets": np.zeros((classes, n.CLASS_JETS, width)),
            "station_jets": np.zeros((tables.stations[:, n.OBSERVED].max() + 1, n.STATION_JETS, width)),
            "stations": np.tile([0, 0, 0, 0, NONE, NONE], (stations, 1)),
            "classes": np.zeros((classes, n.CLASS_COLUMNS), np.int64),
            "registers": np.zeros(n.REGISTERS, np.int64),
            "used": np.zeros(inputs, np.int64),
            "drawn": np.zeros(inputs, np.int64),  # an input's position in its stream is this plus `used`
        }
        unread = {
            "last": np.zeros(inputs, np.int64),
            "speed_taken": np.zeros(len(tables.speeds), np.int64),
            "lines": lines,
            "customer_lines": lines,
        }
        if weights is not None:
            for name in weighting.CHANGING:
                (unread if name in _UNREAD_WEIGHTS else read)[f"weights.{name}"] = getattr(weights, name)
        if controls is not None:
            read |= {f"controls.{name}": getattr(controls, name) for name in controlling.CHANGING}
        arrays = read | unread
        fields = [(name, each.dtype, each.shape) for name, each in arrays.items()]
        self._whole, self._front = np.dtype(fields), np.dtype(fields[: len(read)])
        self.initial = np.concatenate([each.ravel().view(np.int64) for each in arrays.values()])
        self.logged = self._front.itemsize // 8

    def memory(self) -> Integers:
        return aligned(len(self.initial)).view(np.int64)

    def records(self, words: Integers) -> Records:
        """Return a view of rows of memory, or of a log, by field."""
        return words.view(self._front if words.shape[-1] == self.logged else self._whole)[..., 0]
