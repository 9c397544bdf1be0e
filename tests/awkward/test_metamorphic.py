"""One system gives the same results in another unit of time, and as a Queue, a Line, a Network and an EventGraph."""

import math

import pytest

import fastpa as fp
from fastpa import Affine, Deterministic, Empirical, Exponential, Moment, Quantile, Tail
from tests.awkward import forms
from tests.awkward.families import UNITS

pytestmark = pytest.mark.filterwarnings("ignore::fastpa.ReliabilityWarning")

CUSTOMERS = 40_000
SYSTEMS = {
    "smooth": (fp.Gamma(2, mean=3), Exponential(mean=2), 1),
    "near constant": (fp.Lognormal(0, 0.01), Deterministic(0.995), 1),
    "lattice": (Empirical([2, 3, 4, 5]), Empirical([1, 2, 3, 4]), 1),
    "lattice on two servers": (Empirical([1, 2, 3]), Empirical([1, 3, 5]), 2),
    "mixed": (Exponential(mean=1.5), Empirical([0, 1, 2]), 1),
}


def measures(unit):
    return {  # with the power of time in each
        "wait": 1,
        "system_time": 1,
        "throughput": -1,
        Moment("wait", 2): 2,
        Tail("wait", 0): 0,
        Tail("system_time", unit): 0,
        Quantile("wait", 0.9): 1,
    }


def simulate(form, wanted, **options):
    """Each measure, and then its slope in a factor on the service times."""
    names, factor = [form.measure(each) for each in wanted], form.parameter("service.scale")
    options = {"customers": CUSTOMERS, "rng": 1} | options
    result = fp.simulate(form.model, measures=names, parameters=[factor], **options)
    return [result[name] for name in names], [result.gradient(name, factor) for name in names], result.warnings


def in_form(form, system, unit=1, **options):
    arrival, service, servers = SYSTEMS[system]
    inputs = Affine(arrival), Affine(service), servers
    built = form(*inputs, **options)
    scales = {built.parameter(f"{name}.scale"): unit for name in ("arrival", "service")}
    return built._replace(model=built.model.replace(scales))


def assert_same_in_every_unit(form, system, measures, **options):
    """On one seed the path is the same, so only a histogram's cells may move an estimate, by part of its error."""
    values, slopes, warnings = simulate(in_form(form, system, **options), measures(1))
    for unit in UNITS[1:]:
        new_values, new_slopes, new_warnings = simulate(in_form(form, system, unit, **options), measures(unit))
        assert len(new_warnings) == len(warnings), unit
        assert [slope.consistent for slope in new_slopes] == [slope.consistent for slope in slopes], unit
        for k, (measure, power) in enumerate(measures(unit).items()):
            pairs = [(values[k], new_values[k], power)]
            if slopes[k].consistent:
                pairs.append((slopes[k], new_slopes[k], power - 1))
            for old, new, exponent in pairs:
                tolerance = min(old.standard_error, 0.05 * abs(old.value)) + 1e-9
                assert new.value / unit**exponent == pytest.approx(old.value, abs=tolerance), (unit, measure)


@pytest.mark.parametrize("form", [forms.queue, forms.line, forms.network])
@pytest.mark.parametrize("system", SYSTEMS)
def test_another_unit(system, form):
    assert_same_in_every_unit(form, system, measures)


@pytest.mark.parametrize("system", SYSTEMS)
def test_another_unit_with_loss(system):
    assert_same_in_every_unit(forms.network, system, lambda _: {"loss": 0, "system_time": 1}, buffer=0)


def test_another_unit_in_a_graph():
    assert_same_in_every_unit(forms.graph, "lattice", lambda _: {"in_system": 0, "system_time": 1}, buffer=0)


def assert_agree(first, second):
    """Within 4 standard errors of a difference, which are at most a tenth of a value and a third of a slope."""
    for cap, ours, theirs in zip((0.1, 1 / 3), first[:2], second[:2], strict=True):
        for one, other in zip(ours, theirs, strict=True):
            if getattr(one, "consistent", True) and getattr(other, "consistent", True):
                error = min(math.hypot(one.standard_error, other.standard_error), cap * abs(one.value) or math.inf)
                assert other.value == pytest.approx(one.value, abs=4 * error + 1e-4)


@pytest.mark.parametrize("form", [forms.line, forms.network])
@pytest.mark.parametrize("system", SYSTEMS)
def test_a_queue_in_another_form(system, form):
    queue, other = (simulate(in_form(each, system), measures(1)) for each in (forms.queue, form))
    assert_agree(queue, other)


@pytest.mark.parametrize(("system", "buffer"), [("smooth", math.inf), ("lattice", 0)])
def test_a_network_as_a_graph(system, buffer):
    wanted = ["system_time", "in_system"]
    network, graph = (simulate(in_form(each, system, buffer=buffer), wanted) for each in (forms.network, forms.graph))
    assert_agree(network, graph)
