"""A network's observables and probes, read from its state at the beginning and the end of many blocks at once."""

from collections.abc import Sequence

import numpy as np

from fastpa._engines.network.memory import Records
from fastpa._engines.network.structure import Structure
from fastpa._engines.network.tables import Lowered
from fastpa._engines.sequential import BlockSums, idle_time
from fastpa._kernels.network import state as n
from fastpa._measures.observables import Observable
from fastpa._util.arrays import Floats, Integers


class Reader:
    """`places` are those of the reported directions in a jet, and `sources` the inputs whose use is a probe."""

    def __init__(
        self,
        structure: Structure,
        lowered: Lowered,
        observables: Sequence[Observable],
        places: Integers,
        sources: Sequence[int],
        *,
        has_splices: bool,
    ) -> None:
        self.columns, self.sources, self.stations = np.append(0, places), list(sources), lowered.tables.stations
        self.constants = np.zeros((len(observables), 2, len(self.columns)))
        found: dict[tuple[bool, str], list[tuple[int, int]]] = {}
        for k, each in enumerate(observables):
            if each.owner in lowered.classes:
                found.setdefault((True, each.quantity), []).append((k, lowered.classes[each.owner]))
            elif each.owner in structure.visited:
                found.setdefault((False, each.quantity), []).append((k, lowered.stations[each.owner]))
            elif each.is_over_time:  # of a class with nobody in it, or of a station that nobody visits
                self.constants[k, :, : None if has_splices else 1] = [[float(each.quantity == "starved")], [1.0]]
        self.groups = {key: np.array(pairs).T for key, pairs in found.items()}

    def sums(self, before: Records, after: Records, customers: Integers) -> BlockSums:
        jets = np.empty((len(after), *self.constants.shape))
        jets[:] = self.constants
        for (is_class, quantity), (places, owners) in self.groups.items():
            read = self._of_classes if is_class else self._of_stations
            jets[:, places, 0], jets[:, places, 1] = read(quantity, before, after, owners)
        observed, draws = len(self.constants), taken(before, after)[:, self.sources]
        values = np.empty((len(after), observed + len(self.sources) + len(self.stations), 2))
        values[:, :observed], probes = jets[..., 0], values[:, observed:]
        probes[:, : len(self.sources), 0], probes[..., 1] = draws, customers[:, None]
        probes[:, len(self.sources) :, 0] = customers[:, None] * after["stations"][..., n.PRESENT]
        return BlockSums(jets, values)

    def _jets(self, records: Records, field: str, rows: Integers, which: int) -> Floats:
        return np.asarray(records[field][:, rows[:, None], which, self.columns])

    def _span(self, before: Records, after: Records, field: str, rows: Integers, which: int) -> Floats:
        """An area runs until its level last changed, so that unrelated events leave no trace in its derivatives.

        Its span is the time that this moment has moved on by.
        """
        return self._jets(after, field, rows, which) - self._jets(before, field, rows, which)

    def _counts(self, counts: Integers, weighted: Floats | None) -> Floats:
        """Return the jets of some counts, which have derivatives only by their weights."""
        jets = np.zeros((*counts.shape, len(self.columns))) if weighted is None else weighted[..., self.columns]
        jets[..., 0] = counts
        return jets

    def _of_classes(self, quantity: str, before: Records, after: Records, kinds: Integers) -> tuple[Floats, Floats]:
        """Return numerators and denominators. The mean times are Little's law."""

        def count(outcome: int) -> Floats:
            weighted = after["weights.outcomes"][:, kinds, outcome] if _is_weighted(after) else None
            return self._counts(after["classes"][:, kinds, outcome] - before["classes"][:, kinds, outcome], weighted)

        if quantity == "throughput":
            return count(n.DONE), self._span(before, after, "class_jets", kinds, n.EXITED)
        if quantity == "loss":
            lost, refused = count(n.LOST), count(n.REFUSED)
            return lost + refused, count(n.DONE) + lost + refused
        area = self._jets(after, "class_jets", kinds, n.WAITING_AREA if quantity == "wait" else n.INSIDE_AREA)
        if quantity == "in_system":
            return area, self._span(before, after, "class_jets", kinds, n.CHANGED)
        return area, count(n.DONE) + count(n.LOST)

    def _of_stations(self, quantity: str, before: Records, after: Records, stations: Integers) -> tuple[Floats, Floats]:
        """Return numerators and denominators."""
        rows = self.stations[stations, n.OBSERVED]
        span = self._span(before, after, "station_jets", rows, n.CHANGED)
        busy, blocked, waiting = (
            self._jets(after, "station_jets", rows, area) for area in (n.BUSY_AREA, n.BLOCKED_AREA, n.QUEUE_AREA)
        )
        departures = self._counts(
            after["stations"][:, stations, n.DEPARTED] - before["stations"][:, stations, n.DEPARTED],
            after["weights.departures"][:, rows] if _is_weighted(after) else None,
        )
        if quantity == "throughput":
            return departures, span
        if quantity in ("wait", "queue_length"):
            return waiting, departures if quantity == "wait" else span
        if quantity in ("system_time", "in_system"):
            return busy + blocked + waiting, departures if quantity == "system_time" else span
        available = self.stations[stations, n.SERVERS, None] * span
        if quantity == "starved":
            return idle_time(available, busy + blocked), available
        return blocked if quantity == "blocked" else busy, available


def _is_weighted(records: Records) -> bool:
    return "weights.outcomes" in records.dtype.names


def taken(before: Records, after: Records) -> Integers:
    """Return how many variates each block took of each input."""
    return np.asarray(after["drawn"] + after["used"] - before["drawn"] - before["used"])
