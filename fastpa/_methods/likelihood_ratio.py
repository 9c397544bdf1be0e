"""The regenerative likelihood-ratio (score function) method (Glynn; Reiman and Weiss)."""

import math
from dataclasses import replace

import numpy as np

from fastpa._distributions.base import Distribution
from fastpa._distributions.law import Law
from fastpa._distributions.streams import InputStream
from fastpa._engines.base import Ending, Engine, Job, Sums
from fastpa._engines.birth_death import BirthDeathJob, BirthDeathReplications
from fastpa._engines.features import GENERAL_TIMES, NETWORK_FEATURES, Feature
from fastpa._engines.many_streams import SPARE, draw
from fastpa._engines.network.job import NetworkJob
from fastpa._engines.network.memory import Records
from fastpa._engines.network.replication import NetworkReplications, blank_weights
from fastpa._engines.network.supplies import Source
from fastpa._engines.network.tables import JetContents
from fastpa._engines.request import Request
from fastpa._kernels import birth_death
from fastpa._kernels.network.state import FIRST_CHOICE
from fastpa._kernels.network.weights import CYCLES, LOGGED
from fastpa._measures.recording import Recorders
from fastpa._methods.base import OwnJobMethod, UnsuitedError
from fastpa._methods.steps import input_parameter
from fastpa._models.network import Network
from fastpa._stats.diagnostics import ENOUGH_SPELLS
from fastpa._stats.verdicts import Code, Verdict, unsupported
from fastpa._util.arrays import Floats, Integers

_ENOUGH_CYCLES, _ENOUGH_CHOICES = 1000, 100
# The variance grows with the length of a cycle. Beyond this many customers, finite differences have less.
_LONGEST_CYCLE = 500
_PILOT = 4000
_CONSISTENT = Verdict(
    Code.CONSISTENT, "the path regenerates, and its likelihood is smooth in this parameter (Glynn; Reiman and Weiss)"
)
_MOVES_SUPPORT = unsupported(
    "the likelihood-ratio method refuses a parameter that moves the support of a distribution, since the likelihood "
    "then jumps; use method='auto' or 'finite_difference'"
)


class LikelihoodRatio(OwnJobMethod):
    """It has only means: one customer's time can depend on the path before the latest regeneration."""

    name = "likelihood_ratio"
    needs = frozenset({Feature.NETWORK_FORM, Feature.BIRTH_DEATH})
    handles = GENERAL_TIMES | NETWORK_FEATURES | {Feature.NON_MONOTONE_RATES}
    is_nominal = True
    skew = 2.4  # a cycle's score grows with its length; fitted to the coverage with priorities and with feedback

    def parameter_verdict(self, engine: Engine, parameter: str) -> Verdict:
        if Feature.BIRTH_DEATH in engine.features or parameter not in engine.parameters:
            return _CONSISTENT
        form = engine.network_form
        if _moves_support(form.network, form.parameters[parameter]):
            return _MOVES_SUPPORT
        return form.structure.equal_speeds(form.parameters[parameter]) or _CONSISTENT

    def job(self, engine: Engine, request: Request) -> Job:
        return (_ScoredChain if Feature.BIRTH_DEATH in engine.features else _ScoredNetwork)(engine, request)


def _doubt_of_memory(engine: Engine, request: Request, cycle_length: float) -> Verdict | None:
    """A replication's first scores cover less of the past than later ones, and more replications do not mend that.

    And where congestion lasts long, a few long cycles carry the estimate, however many short ones there are.
    """
    rate, needed = engine.spells_per_customer(), ENOUGH_SPELLS * LikelihoodRatio.skew**2
    memory = max(cycle_length, 1 / rate if rate else 0.0)
    in_standard_errors = math.sqrt(request.replications * memory / request.customers)
    if in_standard_errors * math.exp(-request.warmup / (4 * memory)) >= 0.5:
        return Verdict(
            Code.UNRELIABLE,
            f"the warm-up of {request.warmup} is too short for the likelihood-ratio method on replications this short, "
            f"so its gradients are biased; use warmup={math.ceil(20 * memory)} or more, or method='finite_difference'",
        )
    if rate and rate * request.total < needed:
        return Verdict(
            Code.UNRELIABLE,
            f"the run holds about {rate * request.total:.0f} independent spells of congestion, and the "
            f"likelihood-ratio method needs {needed:.0f}; use more customers, or method='finite_difference'",
        )
    return None


def _doubt_of_cycles(job: Job, cycles: float) -> Verdict | None:
    if cycles >= _ENOUGH_CYCLES:
        return _doubt_of_memory(job.engine, job.request, job.request.work / cycles)
    return Verdict(
        Code.UNRELIABLE,
        f"the run regenerated {cycles:.0f} times, and the likelihood-ratio method needs {_ENOUGH_CYCLES} cycles for a "
        "sound interval; use more customers, or method='finite_difference'",
    )


def _moves_support(network: Network, parameter: str) -> bool:
    if found := input_parameter(network, parameter):
        return _moves_an_end(found.distribution, found.name)
    station = parameter.partition(".")[0]  # a speed stretches its station's service times from 0
    inputs = network._inputs
    laws = [inputs[network._role(name, station)]._law for name in network._visitors.get(station, ())]
    return any(law.has_atoms or law.shift or law.lowest or law.highest < math.inf for law in laws)


def _moves_an_end(distribution: Distribution, name: str) -> bool:
    law, slope = distribution._law, distribution._law.slopes[name]
    ends = [end for end in (law.shift, law.lowest, law.highest) if end < math.inf]
    if law.has_atoms or any(abs(slope.factor * end + slope.constant) > 1e-12 * abs(slope.constant) for end in ends):
        return True
    if slope.shape is None:
        return False
    value = distribution.parameters[name]
    for step in 1e-6 * (abs(value) or 1.0) * np.array([1, -1]):  # a SciPy shape may set an end
        try:
            moved = distribution._with({name: value + step})._law
        except ValueError:
            continue
        return (moved.lowest, moved.highest) != (law.lowest, law.highest)
    return True


class _ScoredNetwork(NetworkJob):
    """It regenerates in the state that a pilot run was in most often, among those where every clock is as new."""

    def __init__(self, engine: Engine, request: Request) -> None:
        self.routing = [name for name in request.parameters if name not in engine.parameters]
        parameters = frozenset(engine.network_form.parameters[name] for name in request.parameters)
        super().__init__(engine, request, JetContents(parameters, scores=True, choices=bool(self.routing)))
        customers, blank = min(_PILOT, request.work), blank_weights(self.lowered)
        log = np.zeros((16 * customers, 2), np.uint64)
        beyond = range(request.replications, request.replications + 1)
        pilot = _ScoredReplications(self.setting, beyond, Recorders(), blank._replace(log=log))
        list(pilot.run([customers], np.array([[-1]]), np.zeros((0, 0)), threads=1))
        states, counts = np.unique(log[: pilot.fields["weights.registers"][LOGGED]], axis=0, return_counts=True)
        self.scores = blank._replace(awaited=states[[counts.argmax()]])
        rate = counts.max() / customers
        if request.may_decline and (rate * _LONGEST_CYCLE < 1 or rate * request.work < _ENOUGH_CYCLES):
            raise UnsuitedError("the network seldom regenerates")
        if request.may_decline and (doubt := _doubt_of_memory(engine, request, 1 / rate)):
            raise UnsuitedError(doubt.reason)

    def _combination(self, parameter: str) -> Floats:
        """A factor's score is about the law's shift, which is where every allowed parameter stretches it from."""
        network, lowered = self.form.network, self.lowered
        if parameter in lowered.combinations:
            return lowered.combinations[parameter]
        kind, station, index = network._choices[parameter]
        place = -1 if station is None else lowered.stations[station]
        start = lowered.first_choice - 1 + lowered.tables.visits[lowered.classes[kind], place, FIRST_CHOICE]
        direction = network._route(kind, station).direction(index)
        return np.pad(direction, (start, lowered.width - 1 - start - len(direction)))

    def _source(self, stream: InputStream) -> Source:
        return _ScoredSource(stream)

    def start(self, replication: int, recorders: Recorders) -> NetworkReplications:
        return _ScoredReplications(self.setting, self.group(replication), Recorders(), self.scores)

    def doubt(self, sums: Sums) -> Verdict | None:
        cycles, taken = sums.ending.counts[0], sums.ending.counts[1:]
        for name in self.routing:
            least = taken[self._combination(name) != 0].min()
            if least < _ENOUGH_CHOICES:
                return Verdict(
                    Code.UNRELIABLE,
                    f"a route that {name} moves was taken {least:.0f} times, and the likelihood-ratio method needs "
                    f"{_ENOUGH_CHOICES} for a sound interval; use more customers, or leave that parameter out",
                )
        return _doubt_of_cycles(self, cycles)


class _ScoredSource(Source):
    """The rows after the variates receive their scores."""

    def fill(self, replications: range, start: int, rows: Floats) -> None:
        stream, law = self.stream, self.stream.sampler.law
        if len(rows) == 1 or law.has_atoms or law.rate:
            draw(stream, replications, start, rows[:1])
            rows[1:] = 0.0
            return
        # Scores come from the variates before their shift and scale, since a shift would round the smallest away.
        unit_sampler = replace(stream.sampler, law=Law(law.family, 1.0, math.nan))
        draw(replace(stream, sampler=unit_sampler), replications, start, rows[:1])
        rows = rows[:, :-SPARE]
        with np.errstate(all="ignore"):  # far out, a density can underflow
            rows[1:] = np.nan_to_num(law.family.scores(np.maximum(rows[0], 1e-300)), posinf=0.0, neginf=0.0)
        rows[0] = np.maximum(law.scale * rows[0] + law.shift, law.lowest)
        rows[2:] /= law.scale


class _ScoredReplications(NetworkReplications):
    def counts(self, before: Records, after: Records) -> Floats:
        registers, taken = ((after[name] - before[name]).sum(axis=0) for name in ("weights.registers", "weights.taken"))
        return np.append(registers[CYCLES], taken[1:]).astype(np.float64)


class _ScoredChain(BirthDeathJob):
    """It regenerates in the state that is left most often."""

    def __init__(self, engine: Engine, request: Request) -> None:
        super().__init__(engine, request)
        births, deaths = self.rates[:-1, birth_death.BIRTH], self.rates[1:, birth_death.DEATH]
        log_probabilities = np.cumsum(np.append(0.0, np.log(births) - np.log(deaths)))
        self.home = int((log_probabilities + np.log(self.rates.sum(axis=1))).argmax())

    def start(self, replication: int, recorders: Recorders) -> BirthDeathReplications:
        return _ScoredChainReplications(self, self.group(replication))

    def doubt(self, sums: Sums) -> Verdict | None:
        return _doubt_of_cycles(self, sums.ending.counts[0])


class _ScoredChainReplications(BirthDeathReplications):
    def __init__(self, job: _ScoredChain, replications: range) -> None:
        super().__init__(job, replications)
        self.home, self.scores, self.cycles = job.home, np.zeros((len(replications), 1 + job.directions)), 0

    def transitions(self, variates: Floats, cuts: Integers, times: Floats) -> None:
        self.cycles += birth_death.score(self.job.rates, self.states, variates, cuts, times, self.home, self.scores)
        self.used += cuts[-1]

    def ending(self) -> Ending:
        return Ending(counts=np.array([self.cycles], np.float64))
