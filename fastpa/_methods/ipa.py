"""Infinitesimal perturbation analysis: the derivative of the sample path, while its events keep their order."""

from fastpa._engines.base import Engine
from fastpa._engines.features import GENERAL_TIMES, NETWORK_FEATURES, Feature
from fastpa._measures.base import Statistic
from fastpa._methods.base import PathwiseMethod
from fastpa._stats.verdicts import Verdict, unsupported


class Ipa(PathwiseMethod):
    name = "ipa"
    handles = (
        GENERAL_TIMES
        | NETWORK_FEATURES
        | {Feature.RECORDED_TIMES, Feature.SCHEDULE, Feature.USER_EVENTS, Feature.NON_MONOTONE_RATES}
    )

    def _verdict(self, engine: Engine, measure: Statistic, parameter: str) -> Verdict:
        observable = engine.observables[measure.measure]
        if measure._is_continuous(observable):
            return engine.path_verdict(observable, parameter, per_customer=measure._reads_each_customer)
        remedy = "use method='auto'"
        if Feature.RECORDED_TIMES in engine.features and not measure._threshold_on(observable):
            remedy = "it has one only by finite differences of a model"
        return unsupported(
            f"{measure} has no IPA derivative: a parameter moves it in jumps, which one path does not show; {remedy}"
        )
