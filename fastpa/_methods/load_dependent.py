"""IPA for a birth-and-death process as two load-dependent servers (Glasserman)."""

import numpy as np

from fastpa._engines.base import Engine
from fastpa._engines.birth_death import BirthDeathJob, BirthDeathReplication
from fastpa._engines.features import Feature
from fastpa._engines.request import Request
from fastpa._kernels import birth_death
from fastpa._measures.recording import Recorders
from fastpa._methods.base import OwnJobMethod
from fastpa._stats.verdicts import Code, Verdict
from fastpa._util.arrays import Floats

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
    def start(self, replication: int, recorders: Recorders) -> BirthDeathReplication:
        return _Replication(self, replication)


class _Replication(BirthDeathReplication):
    def __init__(self, job: BirthDeathJob, replication: int) -> None:
        super().__init__(job, replication)
        self.work = np.zeros((2, 1 + job.directions))  # the jet of what each server has left to do
        self.work[:, :1] = self.draw(1)
        self.used += 1

    def transitions(self, variates: Floats, times: Floats) -> None:
        used = np.zeros(2, np.int64)
        self.state = birth_death.load_dependent(
            self.job.rates, self.state, variates.shape[1], variates, used, self.work, times
        )
        self.used += used
