"""What a gradient method declares, and the two ways in which one can get its derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace

from fastpa._driver import run as driver
from fastpa._driver.run import Estimator, JudgedGradient, Run
from fastpa._engines.base import Engine, Job
from fastpa._engines.features import FORMS, Feature
from fastpa._engines.request import Execution, Request
from fastpa._measures.base import Statistic
from fastpa._measures.distribution import DensityEstimator
from fastpa._measures.mean import Mean
from fastpa._stats.verdicts import Verdict, unsupported


class UnsuitedError(ValueError):
    """A method finds, as it sets up or runs, that it cannot be used on a model."""


class Method(ABC):
    """A way to estimate derivatives.

    Attributes
    ----------
    name
        As users give it in `method=`.
    needs
        The model must have one of these features, unless there are none.
    handles
        The complications that it was built for. It refuses a model that has any other.
    takes_step
        Whether `step=` means something to it.
    """

    name: str
    needs: frozenset[Feature] = frozenset()
    handles: frozenset[Feature] = frozenset()
    takes_step = False

    def refusal(self, engine: Engine) -> str | None:
        """Return why the method cannot be used on a model at all."""
        if self.needs and not self.needs & engine.features:
            return f"method={self.name!r} needs {' or '.join(each.value for each in Feature if each in self.needs)}"
        if unknown := engine.features - FORMS - self.handles:
            return f"method={self.name!r} cannot handle {' or '.join(sorted(each.value for each in unknown))}"
        return None

    def supports(self, engine: Engine, measure: Statistic, parameter: str) -> Verdict:
        """Judge, before any run, the method's derivative of a measure in a parameter."""
        refusal = self.refusal(engine)
        return unsupported(refusal) if refusal else self._verdict(engine, measure, parameter)

    @abstractmethod
    def _verdict(self, engine: Engine, measure: Statistic, parameter: str) -> Verdict:
        """As `supports`, for a model that the method does not refuse."""


class PathwiseMethod(Method):
    """A method that reads the engine's own run and IPA's derivatives along it. Several can share one run."""

    def density(self, job: Job, time: str, *, differentiated: bool) -> DensityEstimator | None:
        """Return the method's estimator of a time's density, if it has one."""
        return None

    def estimator(self, job: Job, measure: Statistic, verdicts: Mapping[str, Verdict]) -> Estimator:
        time = measure._threshold_on(job.engine.observables[measure.measure])
        density = None if time is None else self.density(job, time, differentiated=True)
        return Estimator(measure, self.name, verdicts, density)


class RerunMethod(Method):
    """A method that makes runs of its own.

    If it `is_nominal`, its run has the same path as the engine's own, so that finite differences can pair with it.
    """

    is_nominal = False

    @abstractmethod
    def gives_values(self, engine: Engine, request: Request) -> bool:
        """Whether its run also serves for the values of all measures. If not, the engine's own run comes first."""

    @abstractmethod
    def run(self, engine: Engine, request: Request, execution: Execution, nominal: Run | None) -> Run:
        """`nominal` is the engine's own run, unless the method `gives_values`."""

    def runs(self, request: Request) -> int:
        """Return how many runs it expects to make."""
        return 1


class OwnJobMethod(RerunMethod):
    """A method that makes one run on a kernel of its own, and has the derivatives of means."""

    skew = 1.0  # of its estimates, relative to IPA's

    @abstractmethod
    def job(self, engine: Engine, request: Request) -> Job: ...

    @abstractmethod
    def parameter_verdict(self, engine: Engine, parameter: str) -> Verdict: ...

    def has_mean(self, engine: Engine, name: str) -> bool:
        """Whether its job reports the observable with this name."""
        return Feature.NETWORK_FORM not in engine.features or name in engine.network_form.observables

    def gives_values(self, engine: Engine, request: Request) -> bool:
        in_another_form = Feature.NETWORK_FORM in engine.features and engine.network_form.network is not engine.model
        return not in_another_form and not any(
            self._unsupported_measure(engine, measure) for measure in request.measures
        )

    def _unsupported_measure(self, engine: Engine, measure: Statistic) -> Verdict | None:
        if isinstance(measure, Mean) and self.has_mean(engine, measure.measure):
            return None
        return unsupported(f"method={self.name!r} has no derivative of {measure}; use method='auto'")

    def _verdict(self, engine: Engine, measure: Statistic, parameter: str) -> Verdict:
        return self._unsupported_measure(engine, measure) or self.parameter_verdict(engine, parameter)

    def run(self, engine: Engine, request: Request, execution: Execution, nominal: Run | None) -> Run:
        verdicts = {name: self.parameter_verdict(engine, name) for name in request.parameters}
        parameters = tuple(name for name, verdict in verdicts.items() if verdict.is_supported)
        if not parameters:
            raise UnsuitedError(f"no parameter is left to differentiate in: {next(iter(verdicts.values())).reason}")
        refused = {
            measure: verdict for measure in request.measures if (verdict := self._unsupported_measure(engine, measure))
        }
        measures = tuple(measure for measure in request.measures if measure not in refused)
        job = self.job(engine, replace(request, measures=measures, parameters=parameters))
        found = driver.run(
            job, [Estimator(measure, self.name, verdicts, skew=self.skew) for measure in measures], execution
        )
        missing = {
            measure: dict.fromkeys(request.parameters, JudgedGradient(verdict)) for measure, verdict in refused.items()
        }
        return replace(found, gradients={**found.gradients, **missing})
