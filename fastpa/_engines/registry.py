"""One run of a model by one method."""

from dataclasses import replace
from typing import Any

from fastpa._driver import run
from fastpa._engines.birth_death import BirthDeathSystem
from fastpa._engines.event_graph.engine import GraphSystem
from fastpa._engines.line.job import LineSystem
from fastpa._engines.network import form
from fastpa._engines.network.job import NetworkSystem
from fastpa._engines.queue import engine
from fastpa._engines.request import Outcome, Request
from fastpa._methods.epa import SplicedNetwork
from fastpa._methods.fpa import FirstOrderQueue
from fastpa._methods.likelihood_ratio import ScoredNetwork
from fastpa._methods.spa.loss import LossSystem
from fastpa._models.base import Model
from fastpa._models.birth_death import BirthDeath
from fastpa._models.event_graph import EventGraph
from fastpa._models.line import Line
from fastpa._models.queue import Queue
from fastpa._stats.results import Result
from fastpa._util.arrays import Words

_OF_NETWORKS: dict[str, Any] = {
    "ipa": NetworkSystem,
    "spa": LossSystem,
    "likelihood_ratio": ScoredNetwork,
    "epa": SplicedNetwork,
}


def once(model: Model, request: Request, key: Words) -> Outcome:
    """Every measure, with what gradients the method has."""
    if isinstance(model, Queue):
        return engine.simulated(model, request, key)
    kinds: dict[type, Any] = {Line: LineSystem, BirthDeath: BirthDeathSystem, EventGraph: GraphSystem}
    system = next((each for kind, each in kinds.items() if isinstance(model, kind)), _OF_NETWORKS.get(request.method))
    assert system is not None
    return Outcome(run.result(system(model, request, key), request))


def beside(model: Queue | Line, request: Request, key: Words, values: Result) -> Result:
    """A method that has only some of the measures in `values`, since it runs another form of the model."""
    if isinstance(model, Queue) and request.method == "fpa":
        return run.result(FirstOrderQueue(model, request, key), request)
    network, subjects, names = form.twin(model, values.measures)
    steps = {names[name]: step for name, step in request.steps.items()}
    renamed = replace(request, measures=(), parameters=tuple(names[name] for name in request.parameters), steps=steps)
    found = run.result(_OF_NETWORKS[request.method](network, renamed, key, subjects), renamed)
    gradients = {
        measure: {name: slopes[names[name]] for name in request.parameters}
        for measure, slopes in found._gradients.items()
    }
    return replace(found, _gradients=gradients, parameters=request.parameters)
