"""A run of any model in its network form."""

import numpy as np

from fastpa._distributions.streams import ticks_for
from fastpa._engines.base import Engine, Sums
from fastpa._engines.features import Feature
from fastpa._engines.network.replication import NetworkReplication, Setting
from fastpa._engines.network.structure import Structure
from fastpa._engines.network.tables import JetContents, lowered
from fastpa._engines.request import Request
from fastpa._engines.sequential import Probe, Replication, SequentialJob
from fastpa._measures.histogram import Extent
from fastpa._measures.recording import Recorders
from fastpa._models.network import Network
from fastpa._models.stations import Closed, Open
from fastpa._util.arrays import Floats


def used_roles(model: Network) -> list[str]:
    """Return the inputs that some customer draws from."""
    active = model._active
    arrivals = [f"{name}.arrival" for name, each in active.items() if isinstance(each, Open)]
    return list(
        dict.fromkeys(arrivals + [model._role(name, at) for name, each in active.items() for at in each._routes])
    )


def _ticks(structure: Structure) -> float:
    """A speed divides the service times at its station."""
    model, inputs = structure.model, structure.model._inputs
    at_speeds = (
        inputs[model._role(name, at)]._law.atoms / speed
        for name, routes in structure.routes.items()
        for at in routes
        for speed in set(model.stations[at].speeds or ())
    )
    return ticks_for((inputs[role] for role in used_roles(model)), at_speeds)


class NetworkJob(SequentialJob):
    """By default a jet holds IPA's derivatives. A method that weights the path gives other `contents`."""

    def __init__(self, engine: Engine, request: Request, contents: JetContents | None = None) -> None:
        super().__init__(engine, request)
        self.form = form = engine.network_form
        network, structure = form.network, form.structure
        observables = {name: form.observables[name] for name in self.observed}
        contents = contents or JetContents(derivatives=bool(self.parameters))
        self.ticks = _ticks(structure)
        self.lowered = lowered(structure, request, observables.values(), contents, self.ticks)
        if contents.splices:
            places = np.arange(1, 1 + contents.splices)
        else:  # only the directions that some parameter has are reported
            weights = np.reshape(
                [self._combination(form.parameters[name]) for name in self.parameters], (-1, self.lowered.width - 1)
            )
            needed = np.flatnonzero(weights.any(axis=0))
            places, self.weights = 1 + needed, weights[:, needed]

        roles, every_role = used_roles(network), list(network._inputs)
        self.probes = [Probe(f"the times of {role}", must_occur=True) for role in roles]
        self.probes += [Probe(f"the number of customers at {name}", must_occur=False) for name in network.stations]
        self.always_zero = frozenset(name for name, each in observables.items() if structure.is_always_zero(each))
        self.setting = Setting(
            engine.model,
            list(network.stations),
            structure.visited,
            self.lowered,
            observables,
            places,
            [every_role.index(role) for role in roles],
            has_atoms=Feature.ATOMS in engine.features,
            has_splices=bool(contents.splices),
        )
        self.visits = max(sum(visits.values()) for visits in structure.visits.values())
        self._lay_out(len(places), max(int(2**25 / (self.visits * (24 + self.lowered.width))), 1))

    def _combination(self, parameter: str) -> Floats:
        """Return one of the network's parameters as a combination of the places after the time in a jet."""
        return self.lowered.combinations[parameter]

    def start(self, replication: int, recorders: Recorders) -> Replication:
        return NetworkReplication(self.setting, replication, recorders)

    def extent(self, time: str) -> Extent:
        network, laws = self.form.network, [each._law.in_ticks(self.ticks) for each in self.engine.inputs.values()]
        speeds = [speed for each in network.stations.values() for speed in each.speeds or (1.0,)]
        population = sum(each.population for each in network.classes.values() if isinstance(each, Closed))
        services = (self.request.warmup + self.request.customers + population) * self.visits  # in a replication
        extent = Extent.of(laws, 0.0, 4 * services * max(law.farthest for law in laws) / min(speeds))
        return extent._replace(scale=extent.scale / max(speeds))

    def least(self, time: str, sums: Sums) -> float | None:
        return None if time in self.always_zero else 0.0
