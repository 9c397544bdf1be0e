"""The Python side of `_kernels.network.customers`: its arrays, and the times that it writes for the recorders."""

import math
from collections.abc import Mapping

import numpy as np

from fastpa._engines.network.tables import Lowered
from fastpa._kernels.network import customers as kernel
from fastpa._kernels.network.customers import Customers
from fastpa._kernels.network.state import NONE
from fastpa._measures.observables import Observable
from fastpa._measures.recording import Recorders, Times
from fastpa._util.arrays import Floats, Integers

OUTPUT_SIZE = 2**17  # floats kept of each time, before the recorders read them


class CustomerTracker:
    """Follows the customers inside a network. `times` has the network's observable for each recorded name."""

    def __init__(self, lowered: Lowered, times: Mapping[str, Observable], lines: Integers, events: int) -> None:
        self.margin, width = lowered.tables.margin, lowered.width
        distinct = {each: series for series, each in enumerate(dict.fromkeys(times.values()))}
        self.series, stations = {name: distinct[each] for name, each in times.items()}, lowered.stations
        by_station, by_class = np.full((len(stations), 2), NONE), np.full((len(lowered.classes), 2), NONE)
        for each, series in distinct.items():
            table, owners = (by_station, stations) if each.owner in stations else (by_class, lowered.classes)
            table[owners[str(each.owner)], kernel.WAIT if each.quantity == "wait" else kernel.SOJOURN] = series
        capacity = max(OUTPUT_SIZE // width // math.isqrt(len(distinct)), 4 * self.margin)
        self.customers = Customers(
            records=np.zeros((0, kernel.JETS, width)),
            links=np.zeros((0, 1), np.int64),
            lines=lines,
            on_server=np.zeros(0, np.int64),
            station_series=by_station,
            class_series=by_class,
            output=np.empty((len(distinct), capacity, width)),
            written=np.zeros(len(distinct), np.int64),
            registers=np.array([NONE, 0, 0]),
        )
        self.make_room(events)

    def make_room(self, events: int) -> None:
        customers = self.customers
        if len(customers.on_server) < events:
            more = events - len(customers.on_server)
            customers = customers._replace(on_server=np.pad(customers.on_server, (0, more)))
        if customers.registers[kernel.FREE] < 2 * self.margin:
            size, more = len(customers.links), len(customers.links) + 64 + 2 * self.margin
            links = np.append(size + 1 + np.arange(more - 1), customers.registers[kernel.FIRST_FREE])
            customers.registers[kernel.FIRST_FREE] = size
            customers.registers[kernel.FREE] += more
            customers = customers._replace(
                records=np.pad(customers.records, ((0, more), (0, 0), (0, 0))),
                links=np.append(customers.links, links[:, None], axis=0),
            )
        self.customers = customers

    def flush(self, recorders: Recorders, row: Floats, places: Integers, rounding: float) -> None:
        """Hand the times written so far to the recorders.

        `places` are those of the derivatives in a jet. Times up to `rounding` count as 0.
        """
        output, written = self.customers.output, self.customers.written
        for name, series in self.series.items():
            jets, count = output[series], written[series]
            if count:
                values = np.where(jets[:count, 0] > rounding, jets[:count, 0], 0.0)
                recorders.add(name, Times(values, jets[:count].T[places], rounding), row)
        written[:] = 0
