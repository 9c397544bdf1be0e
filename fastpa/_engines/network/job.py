"""A run of any model in its network form."""

import numpy as np

from fastpa._distributions.streams import InputStream, ticks_for
from fastpa._engines.base import Engine, Sums
from fastpa._engines.features import Feature
from fastpa._engines.network.ratios import Reader
from fastpa._engines.network.replication import NetworkReplications, Setting
from fastpa._engines.network.structure import Structure
from fastpa._engines.network.supplies import Source
from fastpa._engines.network.tables import JetContents, lowered
from fastpa._engines.request import Request
from fastpa._engines.sequential import Probe, SequentialJob
from fastpa._kernels.network.events import EVENT_WORK
from fastpa._measures.histogram import Extent
from fastpa._measures.recording import Recorders
from fastpa._models.network import Network
from fastpa._models.stations import Closed, Open
from fastpa._util.arrays import Floats

# In the units of `EVENT_WORK`: a block, a group of replications, and each number that is read at a block's border.
_BLOCK_WORK, _GROUP_WORK, _BORDER_WORK = 2**25, 2**24, 16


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
        contents = contents or JetContents(frozenset(form.parameters[name] for name in self.parameters))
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

        roles, sources = used_roles(network), {role: k for k, role in enumerate(network._inputs)}
        self.probes = [Probe(f"the times of {role}", must_occur=True) for role in roles]
        self.probes += [Probe(f"the number of customers at {name}", must_occur=False) for name in network.stations]
        self.always_zero = frozenset(name for name, each in observables.items() if structure.is_always_zero(each))
        reader = Reader(
            structure,
            self.lowered,
            list(observables.values()),
            places,
            [sources[role] for role in roles],
            has_splices=bool(contents.splices),
        )
        self.population = sum(each.population for each in network.classes.values() if isinstance(each, Closed))
        length = request.warmup + request.customers + self.population
        self.setting = Setting(
            engine.model,
            self.lowered,
            observables,
            reader,
            [self._source(stream) for stream in self.lowered.streams],
            expected_draws=length * max(max(visits.values()) for visits in structure.visits.values()),
            has_atoms=Feature.ATOMS in engine.features,
        )
        self.visits = max(sum(visits.values()) for visits in structure.visits.values())
        customer = self.visits * (EVENT_WORK + self.lowered.width)
        self._lay_out(len(places), max(int(_BLOCK_WORK / customer), 1))
        border = _BORDER_WORK * (len(self.probes) + (len(self.observed) + len(network.classes)) * self.lowered.width)
        self.group_size = max(int(_GROUP_WORK / (length * customer + self.batching.blocks * border)), 1)

    def _source(self, stream: InputStream) -> Source:
        return Source(stream)

    def _combination(self, parameter: str) -> Floats:
        """Return one of the network's parameters as a combination of the places after the time in a jet."""
        return self.lowered.combinations[parameter]

    def start(self, replication: int, recorders: Recorders) -> NetworkReplications:
        return NetworkReplications(self.setting, self.group(replication), recorders)

    def extent(self, time: str) -> Extent:
        network, laws = self.form.network, [each._law.in_ticks(self.ticks) for each in self.engine.inputs.values()]
        speeds = [speed for each in network.stations.values() for speed in each.speeds or (1.0,)]
        services = (self.request.warmup + self.request.customers + self.population) * self.visits  # in a replication
        extent = Extent.of(laws, 0.0, 4 * services * max(law.farthest for law in laws) / min(speeds))
        return extent._replace(scale=extent.scale / max(speeds))

    def least(self, time: str, sums: Sums) -> float | None:
        return None if time in self.always_zero else 0.0
