"""Extended perturbation analysis (Ho and Li): cut and paste a Markov chain's path into those of its neighbours."""

import numpy as np

from fastpa._distributions.named import Uniform
from fastpa._distributions.streams import InputStream
from fastpa._engines.base import Ending, Engine, Job, Sums
from fastpa._engines.birth_death import BirthDeathJob, BirthDeathReplications
from fastpa._engines.features import NETWORK_FEATURES, Feature
from fastpa._engines.many_streams import first_variates
from fastpa._engines.network.job import NetworkJob
from fastpa._engines.network.memory import Records
from fastpa._engines.network.replication import NetworkReplications, blank_weights
from fastpa._engines.network.tables import JetContents
from fastpa._engines.request import Request
from fastpa._kernels import birth_death
from fastpa._measures.recording import Recorders
from fastpa._methods import steps
from fastpa._methods.base import OwnJobMethod
from fastpa._stats.verdicts import Code, Verdict, unsupported
from fastpa._util.arrays import Floats, Integers, Words

_SEED_SLOT = 2**30
_NOT_A_RATE = unsupported(
    "extended perturbation analysis takes only parameters that change the rate of an exponential time"
)


class Epa(OwnJobMethod):
    name = "epa"
    needs = frozenset({Feature.NETWORK_FORM, Feature.BIRTH_DEATH})
    handles = NETWORK_FEATURES | {Feature.NON_MONOTONE_RATES}
    takes_step = True

    def parameter_verdict(self, engine: Engine, parameter: str) -> Verdict:
        if Feature.BIRTH_DEATH in engine.features:
            return steps.CHORD
        found = steps.input_parameter(engine.model, parameter)
        if found and found.distribution._law.rate and not found.distribution._law.slopes[found.name].constant:
            return steps.CHORD
        return _NOT_A_RATE

    def job(self, engine: Engine, request: Request) -> Job:
        return (_SplicedChain if Feature.BIRTH_DEATH in engine.features else _SplicedNetwork)(engine, request)


def _seeds(key: Words, replications: range) -> Words:
    """Return each replication's seed of the draws that decide which events a spliced path rejects."""
    return first_variates(InputStream.of(Uniform(0, 1), key, _SEED_SLOT), replications, 1)[:, 0].copy().view(np.uint64)


def _mostly_waiting(lengths: Floats) -> Verdict | None:
    """`lengths` has the duration of the nominal path, and then that of each path that was spliced from it."""
    share = lengths[1:].min() / lengths[0]
    if share >= 0.25:
        return None
    return Verdict(
        Code.UNRELIABLE,
        f"a spliced path waited for the run to come back to its state {1 - share:.0%} of the time, so its interval is "
        "not sound; take a smaller step, or method='finite_difference'",
    )


class _SplicedNetwork(NetworkJob):
    """Each spliced path has a factor on the rate of one of the network's `inputs`."""

    def __init__(self, engine: Engine, request: Request) -> None:
        form, sizes, inputs, factors = engine.network_form, steps.of_request(engine, request), [], []
        for name, step in sizes.items():
            own, renamed = (
                steps.input_parameter(engine.model, name),
                steps.input_parameter(form.network, form.parameters[name]),
            )
            assert own is not None
            assert renamed is not None
            for other in steps.either_side(engine.model, name, step):
                inputs.append(list(form.network._inputs).index(renamed.role))
                factors.append(other._inputs[own.role]._law.rate / own.distribution._law.rate)
        super().__init__(engine, request, JetContents(splices=len(inputs)))
        self.steps, self.inputs, self.factors = np.array(list(sizes.values())), np.array(inputs), np.array(factors)

    def start(self, replication: int, recorders: Recorders) -> NetworkReplications:
        weights = blank_weights(self.lowered)._replace(
            spliced=True, inputs=self.inputs, factors=self.factors, awaited=np.zeros((len(self.inputs), 2), np.uint64)
        )
        weights.current[1 : 1 + len(self.inputs)] = 1.0
        return _SplicedReplications(self.setting, self.group(replication), recorders, weights)

    def doubt(self, sums: Sums) -> Verdict | None:
        return _mostly_waiting(sums.ending.counts[: 1 + len(self.inputs)])


class _SplicedReplications(NetworkReplications):
    def prepare(self, replications: range, initial: Records) -> None:
        initial["weights.seed"][:, 0] = _seeds(self.setting.lowered.streams[0].key, replications)

    def counts(self, before: Records, after: Records) -> Floats:
        return np.asarray(after["now"].sum(axis=0))


class _SplicedChain(BirthDeathJob):
    """Each spliced path has a factor on one rate. `changed` has that rate's state, and whether it is of a death."""

    def __init__(self, engine: Engine, request: Request) -> None:
        sizes, rates = steps.of_request(engine, request), engine.parameters
        super().__init__(engine, request, directions=2 * len(sizes))
        self.steps = np.array(list(sizes.values()))
        is_death, index = np.divmod(np.repeat([list(rates).index(name) for name in sizes], 2), len(self.rates) - 1)
        self.changed = np.column_stack([index + is_death, is_death])
        self.factors = np.array(
            [
                other.parameters[name] / rates[name]
                for name, step in sizes.items()
                for other in steps.either_side(engine.model, name, step)
            ]
        )

    def start(self, replication: int, recorders: Recorders) -> BirthDeathReplications:
        return _SplicedChainReplications(self, self.group(replication))

    def doubt(self, sums: Sums) -> Verdict | None:
        return _mostly_waiting(sums.ending.counts)


class _SplicedChainReplications(BirthDeathReplications):
    job: _SplicedChain

    def __init__(self, job: _SplicedChain, replications: range) -> None:
        super().__init__(job, replications)
        self.seeds = _seeds(job.request.key, replications)
        self.active = np.ones((len(replications), 1 + job.directions))

    def transitions(self, variates: Floats, cuts: Integers, times: Floats) -> None:
        job, done = self.job, self.used.item(0)
        birth_death.splice(
            job.rates, self.states, variates, cuts, times, self.seeds, done, job.changed, job.factors, self.active
        )
        self.used += cuts[-1]

    def ending(self) -> Ending:
        return Ending(counts=self.elapsed)
