"""An open network's control variates, as combinations of the sums of `_kernels.network.controls`.

There are three kinds of *noise* with mean zero: the deviations of the interarrival times, those of each section's
service times, and the customers who are routed to each section less those expected. The controls of a value are each
noise times 1 and times each backlog, the inputs' squares less their variances, the service times' deviations times
their own station's backlog, and the changes in the backlogs and in their products. A derivative also has each noise
times each lag's derivative, and the changes in those times 1 and times the backlogs.
"""

import numpy as np

from fastpa._distributions.moments import moments_of
from fastpa._engines.congestion import noise_of, pooled
from fastpa._engines.network.memory import Records
from fastpa._engines.network.ratios import taken
from fastpa._engines.network.structure import Structure
from fastpa._engines.network.tables import Lowered
from fastpa._kernels import jets
from fastpa._kernels.network import state as n
from fastpa._kernels.network.controls import OWN_BACKLOG, SQUARES, Controls
from fastpa._util.arrays import Floats, Integers

MOST_SECTIONS = 4  # a derivative then has 124 controls, which is as many as the groups can fit
_MOST_PRODUCTS = 2**13  # with lags; a network that would have more gains too little from them


def sections_of(structure: Structure) -> dict[str, int]:
    """Pool the stations that are visited."""
    (kind,) = structure.routes
    laws = {name: structure.inputs[structure.model._role(kind, name)]._law for name in structure.routes[kind]}
    return pooled({name: noise_of(structure.loads[name], law) for name, law in laws.items()}, MOST_SECTIONS)


class ControlPlan:
    """`directions` are the places of the derivatives in a jet, and `blank` is the kernel's part as a run starts."""

    def __init__(self, structure: Structure, lowered: Lowered, ticks: float, directions: Integers) -> None:
        ((kind, routes),), tables, sections = structure.routes.items(), lowered.tables, sections_of(structure)
        self.count = count = 1 + max(sections.values())
        inputs = len(structure.inputs)
        of_inputs = {tables.classes[0, n.ARRIVALS]: count}
        for name, section in sections.items():
            of_inputs[tables.visits[0, lowered.stations[name], n.SERVICE]] = section

        # Each row combines the kernel's sums into one noise, or one square.
        self.noises = np.zeros((2 * count + 1, inputs + len(tables.thresholds)))
        self.squares, self.variances, scales = np.zeros((count + 1, inputs)), np.zeros(inputs), np.zeros(inputs)
        laws = [each._law.in_ticks(ticks) for each in structure.inputs.values()]
        for source, section in of_inputs.items():
            if not (law := laws[source]).is_constant:
                moments = moments_of(law.transformed(1 / law.mean, 0.0, ""))  # whose variance is in range
                assert moments is not None
                scales[source] = 1 / law.mean / moments.mean
                self.noises[section, source], self.variances[source] = 1.0, moments.variance / moments.mean**2
                # The square of a time with two values is linear in it, or else constant but for rounding.
                self.squares[section, source] = not law.has_atoms or len(np.unique(law.unit_atoms)) > 2
        for origin, route in [(None, structure.model.classes[kind]._entry), *routes.items()]:
            first = inputs + tables.visits[0, -1 if origin is None else lowered.stations[origin], n.FIRST_CHOICE]
            targets = np.array([sections[stations[0]] if stations else count for stations, _ in route.choices])
            shares = np.diff(np.minimum(tables.thresholds[first - inputs :][: len(targets)], 1.0), prepend=0.0)
            if len(set(targets)) > 1:
                goes_to = targets == np.arange(count)[:, None]
                self.noises[count + 1 :, first : first + len(targets)] = goes_to - (goes_to @ shares)[:, None]

        first_lag, rows = jets.padded(1 + count), self.noises.shape[1]
        has_lags = len(directions) > 0 and rows * count * lowered.width <= _MOST_PRODUCTS
        self.lags = first_lag + directions[: None if has_lags else 0, None] + lowered.width * np.arange(count)
        self.of_values = (2 * count + 2) * (count + 1) + count + count * (count + 3) // 2
        self.size = self.of_values + (3 * count + 2) * self.lags.size
        width = first_lag + has_lags * count * lowered.width
        self.blank = Controls(
            scales=scales,
            sections=np.array([sections.get(name, 0) for name in lowered.stations], np.int64),
            places=np.eye(count, first_lag, 1),
            first_lag=first_lag,
            features=np.eye(1, width)[0],
            lags=np.zeros((has_lags * len(tables.stations), lowered.width)),
            products=np.zeros((rows, width)),
            scalars=np.zeros((inputs, 2)),
        )

    def controls(self, before: Records, after: Records) -> Floats:
        """Return a row for each block. The controls `of_values` come first, and then each direction's own, if any."""
        count, inputs, scalars = self.count, len(self.variances), after["controls.scalars"]
        backlogs = slice(0, 1 + count)
        products = self.noises @ after["controls.products"]
        start, end = before["controls.features"], after["controls.features"]
        changes = end[:, backlogs, None] * end[:, None] - start[:, backlogs, None] * start[:, None]
        rows, columns = np.triu_indices(1 + count)
        parts = (
            products[..., backlogs],
            (scalars[..., SQUARES] - taken(before, after)[:, :inputs] * self.variances) @ self.squares.T,
            scalars[..., OWN_BACKLOG] @ self.noises[:count, :inputs].T,
            changes[:, rows[1:], columns[1:]],
            np.concatenate([products, changes], axis=1)[..., self.lags].swapaxes(1, 2),
        )
        return np.hstack([each.reshape(len(after), -1) for each in parts])
