"""Every cell of the table of models, measures and methods does what is declared."""

import functools
from enum import Enum

import pytest

import fastpa as fp
from fastpa._engines.queue.engine import QueueEngine
from fastpa._engines.registry import ENGINES
from fastpa._methods import registry
from fastpa._methods.base import PathwiseMethod
from fastpa._simulation.result import key_of
from fastpa._stats.verdicts import Code
from tests.methods import capabilities
from tests.methods.capabilities import METHODS, MODELS, TRACES, chosen_by_auto, engine_for, measures_of, verdict
from tests.support.cases import allow_doubts, assert_agree, traffic

CUSTOMERS = 400_000
QUEUE = MODELS["`Queue`"][0]


def test_the_manual_has_the_table():
    page = capabilities.PAGE.read_text(encoding="utf-8")
    assert capabilities.table() in page, "run python -m tests.methods.capabilities"


def test_the_table_has_every_engine():
    assert {type(model) for model, _ in MODELS.values()} == set(ENGINES)


def run(label, method, seed=1):
    engine, parameter = engine_for(label)
    options = {"measures": [key_of(each) for each in measures_of(engine, parameter)], "method": method}
    if label in TRACES:
        return fp.replay(*traffic(CUSTOMERS, QUEUE.load, seed=seed), servers=TRACES[label], **options)
    customers = CUSTOMERS
    if method == "epa":  # which needs more data than the others, and a larger step
        customers, options["step"] = 4 * CUSTOMERS, 0.1 * engine.parameters[parameter]
    return fp.simulate(engine.model, customers=customers, parameters=[parameter], rng=seed, **options)


@functools.cache
def reference(label):
    """Finite differences on other random numbers. A trace's are those of the queue behind it, in the same scale."""
    if label in MODELS:
        return run(label, "finite_difference", seed=2)
    model = fp.Queue(QUEUE.arrival, fp.Affine(QUEUE.service))
    asked = [key_of(each) for each in measures_of(*engine_for(label))]
    options = {"customers": CUSTOMERS, "parameters": ["service.scale"], "method": "finite_difference", "rng": 2}
    return fp.simulate(model, measures=asked, **options)


@allow_doubts
@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("label", [*MODELS, *TRACES])
def test_every_cell(label, method):
    engine, parameter = engine_for(label)
    if method != "auto" and method not in (each.name for each in registry.usable(engine)):
        with pytest.raises(ValueError, match=f"got '{method}'; .*(needs|cannot handle|takes)"):
            run(label, method)
        return
    result = run(label, method)
    for measure in measures_of(engine, parameter):
        key = key_of(measure)
        name = chosen_by_auto(engine, measure, parameter) if method == "auto" else method
        declared = name and verdict(engine, name, measure, parameter)
        if name and isinstance(registry.named(name, engine), PathwiseMethod) and not declared.is_supported:
            name, declared = "ipa", verdict(engine, "ipa", measure, parameter)  # whose run it shares
        assert_agree(result[key], reference(label)[key])
        if not declared or not declared.is_supported:
            with pytest.raises(ValueError, match="derivative"):
                result.gradient(key, parameter)
            continue
        found = result.gradient(key, parameter)
        is_confirmed = method == "auto" and declared.code is Code.UNTESTED  # as IPA is for this graph
        assert (found.method, found.consistent) == (name, is_confirmed or declared.consistent), measure
        if declared.code is not Code.BIASED and found.reason not in result.warnings:
            scale = 2 * max(abs(found.value), result[key].value)  # a cap of 10%, as below
            assert_agree(found, reference(label).gradient(key, parameter), scale=scale)
            assert found.standard_error < 0.1 * max(abs(found.value), result[key].value) + 1e-12, measure


def test_a_new_feature_is_refused_until_a_method_handles_it(monkeypatch):
    """What a queue with patience would meet: only finite differences, which run its own engine, can be right."""
    patience = Enum("Later", {"PATIENCE": "customers who abandon"}).PATIENCE
    build = QueueEngine.__init__

    def with_patience(engine, model):
        build(engine, model)
        engine.features |= {patience}

    monkeypatch.setattr(QueueEngine, "__init__", with_patience)
    for method in set(METHODS) - {"finite_difference", "load_dependent"}:
        with pytest.raises(ValueError, match=f"method='{method}' cannot handle customers who abandon"):
            fp.simulate(QUEUE, method=method)
    assert fp.simulate(QUEUE, rng=1).gradient("wait", "service.mean").method == "finite_difference"


def test_auto_acts_on_codes_and_not_on_reasons(monkeypatch):
    model = MODELS["`Network`, priorities"][0]
    expected = fp.simulate(model, customers=10**5, rng=1)
    judge = type(engine_for("`Network`, priorities")[0]).ipa_verdict
    monkeypatch.setattr(
        type(engine_for("`Network`, priorities")[0]),
        "ipa_verdict",
        lambda *given, **options: judge(*given, **options)._replace(reason="there is no steady state"),
    )
    assert fp.simulate(model, customers=10**5, rng=1).to_records() == expected.to_records()
