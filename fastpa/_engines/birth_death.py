"""The engine of a `BirthDeath`, whose customers are its transitions."""

import numpy as np

from fastpa._distributions.named import Exponential
from fastpa._distributions.streams import InputStream
from fastpa._engines import features
from fastpa._engines.base import Engine, by_name
from fastpa._engines.features import Feature
from fastpa._engines.request import Request
from fastpa._engines.sequential import Block, Replication, SequentialJob
from fastpa._kernels import birth_death
from fastpa._measures.observables import Kind, Observable
from fastpa._measures.recording import Recorders
from fastpa._models.birth_death import BirthDeath
from fastpa._stats.verdicts import Code, Verdict
from fastpa._util.arrays import Floats

_TRANSITIONS_AT_ONCE = 2**15
_MOST_STATES = 500
_BIASED = Verdict(
    Code.BIASED,
    "IPA on holding times does not see that a rate also changes which transition comes next, and can get the "
    "sign wrong (Heidelberger et al., section 5); use method='auto'",
)


class BirthDeathEngine(Engine):
    model: BirthDeath

    def __init__(self, model: BirthDeath) -> None:
        states = len(model.births) + 1
        probabilities = by_name(Observable("probability", Kind.TIME_AVERAGE, str(k)) for k in range(states))
        self.model, self.title = model, f"A birth-and-death process on {states} states"
        self.observables = by_name([Observable("mean_state", Kind.TIME_AVERAGE)]) | probabilities
        self.default_measures, self.groups = list(self.observables), {"probability": list(probabilities)}
        is_monotone = np.diff(model.births).max(initial=0) <= 0 <= np.diff(model.deaths).min(initial=0)
        self.features = features.declared({Feature.BIRTH_DEATH: True, Feature.NON_MONOTONE_RATES: not is_monotone})

    def job(self, request: Request) -> "BirthDeathJob":
        return BirthDeathJob(self, request)

    def ipa_verdict(self, observable: Observable, parameter: str, *, per_customer: bool) -> Verdict:
        return _BIASED

    def check_parameters(self, parameters: tuple[str, ...]) -> None:
        super().check_parameters(parameters)
        states = len(self.model.births) + 1
        if parameters and states > _MOST_STATES:
            raise ValueError(
                f"every rate moves every state's probability, which is too much for {states} states (the limit is "
                f"{_MOST_STATES}); use gradients=False or fastpa.exact"
            )


class BirthDeathJob(SequentialJob):
    """Two exponential clocks race in every state. `rates[k]` has the birth rate and the death rate of state k.

    A jet has a direction for every rate, unless a subclass gives another number of `directions`.
    """

    def __init__(self, engine: Engine, request: Request, directions: int | None = None) -> None:
        super().__init__(engine, request)
        births, deaths = np.split(np.array(list(engine.parameters.values())), 2)
        self.rates = np.column_stack([np.append(births, 0.0), np.append(0.0, deaths)])
        self.streams = [InputStream.of(Exponential(mean=1), request.key, slot) for slot in range(2)]
        if directions is None:
            self.parameters = tuple(engine.parameters) if self.parameters else ()
            directions = len(self.parameters)
        self._lay_out(directions, 2**27 // (21 + directions))

    def start(self, replication: int, recorders: Recorders) -> "BirthDeathReplication":
        return BirthDeathReplication(self, replication)


class BirthDeathReplication(Replication):
    def __init__(self, job: BirthDeathJob, replication: int) -> None:
        self.job, self.replication, self.state = job, replication, 0
        self.used = np.zeros(2, np.int64)  # the variates of the births' clock and of the deaths'
        self.elapsed = np.zeros(1 + job.directions)

    def advance(self, block: Block) -> Floats:
        times = np.zeros((len(self.job.rates), 1 + self.job.directions))  # spent in each state
        for start in range(0, block.customers, _TRANSITIONS_AT_ONCE):
            self.transitions(self.draw(min(_TRANSITIONS_AT_ONCE, block.customers - start)), times)
        self.elapsed += times.sum(axis=0)
        numerators = np.vstack([(np.arange(len(times))[:, None] * times).sum(axis=0), times])
        return np.stack([numerators, np.broadcast_to(times.sum(axis=0), numerators.shape)], axis=1)

    def transitions(self, variates: Floats, times: Floats) -> None:
        """Make one transition for each column of unit exponentials."""
        self.state = birth_death.race_afresh(self.job.rates, self.state, variates, times)
        self.used += variates.shape[1]

    def draw(self, size: int) -> Floats:
        pairs = zip(self.job.streams, self.used.tolist(), strict=True)
        return np.array([stream.draw(self.replication, used, used + size) for stream, used in pairs])
