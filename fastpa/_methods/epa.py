"""Extended perturbation analysis (Ho and Li), for a `Network` that is a Markov chain."""

from collections.abc import Mapping

import numpy as np

from fastpa._distributions.named import Uniform
from fastpa._distributions.sampling import Sampler
from fastpa._distributions.streams import Feed
from fastpa._engines.network.job import NetworkSystem, NetworkWalker
from fastpa._engines.network.tables import Lanes
from fastpa._engines.request import Request, UnsuitedError
from fastpa._methods import steps
from fastpa._models.network import Network
from fastpa._stats.results import Verdict
from fastpa._util.arrays import Floats, Words

CHORD = None, "it tends to the slope of a chord, which is the derivative only as the step shrinks"
_SLOT = 2**30
_NOT_A_RATE = "extended perturbation analysis takes only parameters that change the rate of an exponential time"


def seed(key: Words, replication: int) -> Words:
    """For the draws that decide which events a spliced path rejects."""
    return Feed.of(Uniform(0, 1), key, _SLOT).draw(replication, 0, 1, Sampler.scratch(1)).view(np.uint64).copy()


def mostly_waiting(times: Floats) -> str | None:
    """`times` has the path's length, and then that of each path that was spliced from it."""
    share = times[1:].min() / times[0]
    if share >= 0.25:
        return None
    return (
        f"a spliced path waited for the run to come back to its state {1 - share:.0%} of the time, so its interval is "
        "not sound; take a smaller step, or method='finite_difference'"
    )


class SplicedNetwork(NetworkSystem):
    method = "epa"

    def __init__(
        self, model: Network, request: Request, key: Words, subjects: Mapping[str, tuple[str, str]] | None = None
    ) -> None:
        self.key, self.steps, changes = key, {}, []
        for name in (name for name in request.parameters if name in model.parameters):
            role = next((role for role in model._inputs if name.startswith(f"{role}.") and name in model._slopes), None)
            if role is None or model._slopes[name].constant or not model._inputs[role]._law.rate:
                continue
            self.steps[name], rate = request.steps[name], model._inputs[role]._law.rate
            others = steps.either_side(model, name, request.steps[name])
            changes += [(list(model._inputs).index(role), other._inputs[role]._law.rate / rate) for other in others]
        super().__init__(model, request, key, subjects, Lanes(spliced=len(changes)))
        if not all(model._inputs[role]._law.rate for role in self.roles):
            raise UnsuitedError("method='epa' needs a Markov chain, so every time must be Exponential")
        if not changes:
            raise UnsuitedError(f"no parameter is left to differentiate in: {_NOT_A_RATE}")
        self.parameters = tuple(self.steps)
        self.inputs, self.factors = (np.array(column) for column in zip(*changes, strict=True))

    def walker(self, replication: int) -> NetworkWalker:
        blank = self.blank_weights()
        blank.weights[1 : 1 + len(self.inputs)] = 1.0
        awaited = np.zeros((len(self.inputs), 2), np.uint64)
        weights = blank._replace(spliced=True, inputs=self.inputs, factors=self.factors, awaited=awaited)
        return NetworkWalker(self, replication, weights._replace(seed=seed(self.key, replication)))

    def verdicts(self, measure: str) -> Mapping[str, Verdict]:
        return dict.fromkeys(self.parameters, CHORD)

    def lack(self, parameter: str) -> str:
        return _NOT_A_RATE

    def notes(self, walker: NetworkWalker) -> Floats:
        return walker.elapsed[: 1 + len(self.inputs)]

    def doubt(self, notes: Floats) -> str | None:
        return mostly_waiting(notes)
