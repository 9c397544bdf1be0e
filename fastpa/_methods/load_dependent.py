"""IPA for a birth-and-death process as two load-dependent servers (Glasserman)."""

import numpy as np

from fastpa._engines.base import Engine
from fastpa._engines.birth_death import BirthDeathJob, BirthDeathReplications
from fastpa._engines.features import Feature
from fastpa._engines.request import Request
from fastpa._kernels import birth_death
from fastpa._measures.recording import Recorders
from fastpa._methods.base import OwnJobMethod
from fastpa._stats.verdicts import Code, Verdict
from fastpa._util.arrays import Floats, Integers

_CONSISTENT = Verdict(
    Code.CONSISTENT,
    "with load-dependent servers a birth and a death can trade places without a jump (Glasserman), and with "
    "births that never rise and deaths that never fall, no perturbation grows",
)
_AMPLIFIED = Verdict(
    Code.UNRELIABLE,
    "where births rise or deaths fall with the state, the load-dependent estimator multiplies its perturbations, and "
    "its gradients can be far outside their intervals; use method='auto'",
)


class LoadDependent(OwnJobMethod):
    name = "load_dependent"
    needs = frozenset({Feature.BIRTH_DEATH})
    handles = frozenset({Feature.NON_MONOTONE_RATES})

    def parameter_verdict(self, engine: Engine, parameter: str) -> Verdict:
        return _AMPLIFIED if Feature.NON_MONOTONE_RATES in engine.features else _CONSISTENT

    def job(self, engine: Engine, request: Request) -> BirthDeathJob:
        return _Job(engine, request)


class _Job(BirthDeathJob):
    def start(self, replication: int, recorders: Recorders) -> BirthDeathReplications:
        return _Replications(self, self.group(replication))


class _Replications(BirthDeathReplications):
    def __init__(self, job: BirthDeathJob, replications: range) -> None:
        super().__init__(job, replications)
        self.work = np.zeros((len(replications), 2, 1 + job.directions))  # the jet of what each server has left to do
        self.work[..., 0] = self.draw(1)[..., 0].T
        self.used += 1

    def transitions(self, variates: Floats, cuts: Integers, times: Floats) -> None:
        used = np.zeros_like(self.used)
        birth_death.load_dependent(self.job.rates, self.states, variates, cuts, times, used, self.work)
        self.used += used
