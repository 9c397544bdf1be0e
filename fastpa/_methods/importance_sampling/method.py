"""Importance sampling as a gradient method. Unlike the others, it also replaces the values of the tails that it has."""

from dataclasses import replace

from fastpa._driver.run import JudgedGradient, Run
from fastpa._engines.base import Engine
from fastpa._engines.features import GENERAL_TIMES, Feature
from fastpa._engines.queue.engine import QueueEngine
from fastpa._engines.request import Execution, Request
from fastpa._measures.base import Statistic
from fastpa._measures.tail import Tail
from fastpa._methods import pathwise
from fastpa._methods.base import RerunMethod, UnsuitedError
from fastpa._methods.importance_sampling.walks import NAME, TiltedTail
from fastpa._stats.verdicts import Verdict, unsupported

_PILOT = 2**11  # steps
_RARE = 1e-3


class ImportanceSampling(RerunMethod):
    name = NAME
    needs = frozenset({Feature.FCFS_QUEUE})
    handles = GENERAL_TIMES

    def tilted(self, engine: Engine, measure: Statistic) -> TiltedTail | Verdict:
        """Return the estimator of a measure, or the reason why there is none."""
        if refusal := self.refusal(engine):
            return unsupported(refusal)
        if not isinstance(measure, Tail):
            return unsupported(f"method={self.name!r} has only the derivatives of tails; use method='auto'")
        assert isinstance(engine, QueueEngine)
        try:
            if engine.overload:
                raise UnsuitedError("there is no steady state")
            return TiltedTail.of(engine.model, measure)
        except UnsuitedError as cause:
            return unsupported(
                f"importance sampling has neither the value nor a derivative of {measure}, since {cause}; the value "
                "is the plain count, and method='auto' has its derivatives"
            )

    def _verdict(self, engine: Engine, measure: Statistic, parameter: str) -> Verdict:
        tilted = self.tilted(engine, measure)
        return tilted if isinstance(tilted, Verdict) else tilted.verdict(parameter)

    def takes(self, engine: Engine, request: Request, measure: Statistic) -> bool:
        """Whether a run to a precision leaves a measure to this method: by name, or if a pilot finds it rare."""
        if request.method not in ("auto", self.name) or isinstance(tilted := self.tilted(engine, measure), Verdict):
            return False
        if request.method == self.name:
            return True
        pilot = tilted.run(replace(request, customers=_PILOT, replications=1, parameters=()), Execution())
        return pilot.estimates[measure].value < _RARE

    def gives_values(self, engine: Engine, request: Request) -> bool:
        return True

    def run(self, engine: Engine, request: Request, execution: Execution, nominal: Run | None) -> Run:
        """Each tail has walks of its own, and the engine's own run gives the values of all other measures."""
        if request.may_decline:
            raise UnsuitedError("method='auto' keeps to the model's own path")
        found = {measure: self.tilted(engine, measure) for measure in request.measures}
        refused = {measure: each for measure, each in found.items() if isinstance(each, Verdict)}
        tails = [each for each in found.values() if isinstance(each, TiltedTail)]
        work, runs = request.total, []
        before = request.work if refused else 0
        if refused:
            plain = pathwise.run(
                engine, replace(request, measures=tuple(refused), parameters=()), execution.within(0, len(tails) * work)
            )
            gradients = {key: dict.fromkeys(request.parameters, JudgedGradient(each)) for key, each in refused.items()}
            reasons = [each.reason for measure, each in refused.items() if isinstance(measure, Tail)]
            runs.append(replace(plain, gradients=gradients, warnings=[*reasons, *plain.warnings]))
        for k, tail in enumerate(tails):
            runs.append(tail.run(request, execution.within(before + k * work, (len(tails) - 1 - k) * work)))
        return pathwise.joined(runs, request.measures)


IMPORTANCE_SAMPLING = ImportanceSampling()
