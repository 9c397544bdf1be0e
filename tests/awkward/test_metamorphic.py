"""One system gives the same results in another unit of time, and as a Queue, a Line, a Network and an EventGraph."""

import math

import pytest

import fastpa as fp
from fastpa import Affine, Deterministic, Empirical, Exponential, Moment, Quantile, Tail
from tests.awkward import forms

pytestmark = pytest.mark.filterwarnings("ignore::fastpa.ReliabilityWarning")

CUSTOMERS = 20_000
UNITS = [0.1, 1 / 60, math.pi * 1e6]
SYSTEMS = {
    "smooth": (fp.Gamma(2, mean=3), Exponential(mean=2), 1),
    "near constant": (fp.Lognormal(0, 0.01), Deterministic(0.995), 1),
    "lattice": (Empirical([2, 3, 4, 5]), Empirical([1, 2, 3, 4]), 1),
    "lattice on two servers": (Empirical([1, 2, 3]), Empirical([1, 3, 5]), 2),
    "mixed": (Exponential(mean=2.5), Empirical([0, 2, 3]), 1),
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


def simulate(form, wanted):
    """Each measure, and then its slope in a factor on the service times."""
    names, factor = [form.measure(each) for each in wanted], form.parameter("service.scale")
    result = fp.simulate(form.model, measures=names, parameters=[factor], customers=CUSTOMERS, rng=1)
    return [result[name] for name in names], [result.gradient(name, factor) for name in names], result.warnings


def in_form(form, system, unit=1, **options):
    arrival, service, servers = SYSTEMS[system]
    inputs = Affine(arrival), Affine(service), servers
    built = form(*inputs, **options)
    scales = {built.parameter(f"{name}.scale"): unit for name in ("arrival", "service")}
    return built._replace(model=built.model.replace(scales))


def on_the_same_path(estimate):
    """Only a histogram's cells and the ends of the run can move an estimate, and by less than its standard error."""
    return pytest.approx(estimate.value, abs=min(estimate.standard_error, 0.02 * abs(estimate.value)) + 1e-9)


def assert_same_in_every_unit(form, system, measures, **options):
    values, slopes, warnings = simulate(in_form(form, system, **options), measures(1))
    for unit in UNITS:
        new_values, new_slopes, new_warnings = simulate(in_form(form, system, unit, **options), measures(unit))
        assert len(new_warnings) == len(warnings), unit
        assert [slope.consistent for slope in new_slopes] == [slope.consistent for slope in slopes], unit
        for k, (measure, power) in enumerate(measures(unit).items()):
            assert new_values[k].value / unit**power == on_the_same_path(values[k]), (unit, measure)
            if slopes[k].consistent:
                assert new_slopes[k].value / unit ** (power - 1) == on_the_same_path(slopes[k]), (unit, measure)


@pytest.mark.parametrize("form", [forms.queue, forms.network])
@pytest.mark.parametrize("system", SYSTEMS)
def test_another_unit(system, form):
    assert_same_in_every_unit(form, system, measures)


@pytest.mark.parametrize("system", SYSTEMS)
def test_another_unit_with_loss(system):
    assert_same_in_every_unit(forms.network, system, lambda _: {"loss": 0, "system_time": 1}, buffer=0)


def test_another_unit_in_a_graph():
    assert_same_in_every_unit(forms.graph, "lattice", lambda _: {"in_system": 0, "system_time": 1}, buffer=0)


def assert_agree(first, second):
    """The forms share their random numbers. Slopes may be by different methods, so they agree in standard errors."""
    for one, other in zip(first[0], second[0], strict=True):
        assert other.value == on_the_same_path(one)
    for one, other in zip(first[1], second[1], strict=True):
        if one.consistent and other.consistent:
            error = min(math.hypot(one.standard_error, other.standard_error), 0.1 * abs(one.value))
            assert other.value == pytest.approx(one.value, abs=4 * error + 1e-3)  # a throughput's slope is 0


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


@pytest.mark.parametrize("unit", [1, *UNITS])
@pytest.mark.parametrize("system", ["smooth", "lattice", "mixed"])
def test_a_line_that_blocks_as_a_network(system, unit):
    first, second = (Affine(each, scale=unit) for each in SYSTEMS[system][:2])
    arrival = Affine(Empirical([3, 5, 7]), scale=unit)
    line = fp.Line([first, second], buffers=0, arrival=arrival)
    stations = {"first": fp.Station(first), "second": fp.Station(second, buffer=0)}
    network = fp.Network(stations, {"jobs": fp.Open(arrival, "first", routing={"first": "second"})})
    both = forms.Form(line, service="service[1]"), forms.Form(network, service="second", suffix="[jobs]")
    assert_agree(*(simulate(form, ["system_time"]) for form in both))
