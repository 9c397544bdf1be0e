"""The engine of a `BirthDeath`, whose customers are its transitions."""

from collections.abc import Iterator, Sequence

import numpy as np

from fastpa._distributions.named import Exponential
from fastpa._distributions.streams import InputStream
from fastpa._engines import features
from fastpa._engines.base import Engine, by_name
from fastpa._engines.features import Feature
from fastpa._engines.many_streams import first_variates
from fastpa._engines.request import Request
from fastpa._engines.sequential import BlockSums, Group, SequentialJob
from fastpa._kernels import birth_death
from fastpa._measures.observables import Kind, Observable
from fastpa._measures.recording import Recorders
from fastpa._models.birth_death import BirthDeath
from fastpa._stats.verdicts import Code, Verdict
from fastpa._util.arrays import Floats, Integers

_TRANSITIONS_AT_ONCE = 2**15
_NUMBERS_IN_A_GROUP = 2**17  # transitions and sums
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
        times = self.batching.blocks * len(self.rates) * (1 + directions)
        self.group_size = max(_NUMBERS_IN_A_GROUP // (request.warmup + request.customers + times), 1)

    def start(self, replication: int, recorders: Recorders) -> "BirthDeathReplications":
        return BirthDeathReplications(self, self.group(replication))


class BirthDeathReplications(Group):
    """The arguments of `transitions` are those of the kernels."""

    def __init__(self, job: BirthDeathJob, replications: range) -> None:
        self.job, self.replications = job, replications
        self.states = np.zeros(len(replications), np.int64)
        self.used = np.zeros((len(replications), 2), np.int64)  # the variates of the births' clock and of the deaths'
        self.elapsed = np.zeros(1 + job.directions)

    def run(self, customers: Sequence[int], rows: Integers, recorded: Floats, threads: int) -> Iterator[BlockSums]:
        """Several replications run in one call. A single one may be long, and runs a part of a block at a time."""
        jets = len(self.job.rates), 1 + self.job.directions
        if len(self.replications) > 1:
            times = np.zeros((len(self.replications), len(customers), *jets))
            self.transitions(self.draw(sum(customers)), np.cumsum([0, *customers]), times)
            yield self._sums(times.reshape(-1, *jets))
            return
        for size in customers:
            times = np.zeros((1, 1, *jets))
            for start in range(0, size, _TRANSITIONS_AT_ONCE):
                part = min(_TRANSITIONS_AT_ONCE, size - start)
                self.transitions(self.draw(part), np.array([0, part]), times)
            yield self._sums(times[0])

    def transitions(self, variates: Floats, cuts: Integers, times: Floats) -> None:
        birth_death.race_afresh(self.job.rates, self.states, variates, cuts, times)
        self.used += cuts[-1]

    def draw(self, size: int) -> Floats:
        """Return the next variates of each clock. Several replications have all used as many."""
        pairs, replications = zip(self.job.streams, self.used[0].tolist(), strict=True), self.replications
        if len(replications) > 1:
            return np.array([first_variates(each, replications, at + size)[:, at : at + size] for each, at in pairs])
        return np.array([each.draw(replications[0], at, at + size)[None] for each, at in pairs])

    def _sums(self, times: Floats) -> BlockSums:
        """`times` has, for each block, the jet of the time that is spent in each state."""
        jets, total = np.empty((len(times), 1 + times.shape[1], 2, times.shape[2])), np.einsum("bsj->bj", times)
        jets[:, 0, 0] = np.einsum("s,bsj->bj", np.arange(times.shape[1], dtype=np.float64), times)
        jets[:, 1:, 0], jets[:, :, 1] = times, total[:, None]
        self.elapsed += total.sum(axis=0)
        return BlockSums(jets, jets[..., 0])
