"""Lines and networks that several test files share."""

import itertools
import math

import pytest
from hypothesis import strategies as st

import fastpa as fp
from fastpa._distributions.streams import InputStream
from fastpa._util import validation
from tests.support.cases import assert_near, assert_slope


def exponential(mean):
    return fp.Exponential(mean=mean)


def station(mean, **options):
    return fp.Station(exponential(mean), **options)


def one_class(stations, start, **routing):
    return fp.Network(stations, {"c1": fp.Open(exponential(1), start, routing=routing)})


FAULTS = {
    "can be lost": one_class({"a": station(1, buffer=1)}, "a"),
    "depends on the queues": one_class({"a": station(2), "b": station(0.8)}, fp.Shortest("a", "b")),
    "differ in speed": one_class({"a": station(1, speeds=[0.2, 1.5])}, "a"),
    "race for its last place": fp.Network(
        {"a": station(1), "b": station(0.1), "c": station(3), "d": station(0.7, buffer=0)},
        {"c1": fp.Closed(5, "b", routing={"b": {"a": 0.7, "c": 0.3}, "a": "d", "c": "d", "d": "b"})},
    ),
}

SERVICES = st.sampled_from(
    [exponential(0.7), fp.Exponential(rate=0.8), fp.Gamma(2, scale=0.4), fp.Uniform(0.2, 1.5), fp.Weibull(1.5, 1)]
)


@st.composite
def layouts(draw, most=5):
    stations = draw(st.integers(1, most))
    sizes = st.sampled_from([0, 0, 1, 2, 7, math.inf])
    return {
        "buffers": draw(st.lists(sizes, min_size=stations - 1, max_size=stations - 1)),
        "servers": draw(st.lists(st.sampled_from([1, 1, 1, 2, 4]), min_size=stations, max_size=stations)),
    }


@st.composite
def lines(draw, arrival=st.sampled_from([None, exponential(1.5), fp.Gamma(3, mean=0.9)])):  # noqa: B008
    layout = draw(layouts())
    return fp.Line([draw(SERVICES) for _ in layout["servers"]], arrival=draw(arrival), **layout)


@st.composite
def networks(draw):
    """Anything that a network can hold. Some of these deadlock."""
    names = list("abcd"[: draw(st.integers(2, 4))])
    some = st.sampled_from(names)
    target = some | st.permutations(names).map(lambda order: fp.Shortest(*order[:2]))
    closed = draw(st.booleans())
    servers = st.sampled_from([{}, {}, {"servers": 2}, {"servers": math.inf}, {"speeds": [1, 2.5]}])
    stations = {
        name: fp.Station(
            draw(SERVICES),
            buffer=draw(st.sampled_from([None, None, 0, 2])) if name != "a" else None,
            when_full=draw(st.sampled_from(["block", "block" if closed else "lose"])),
            **draw(servers),
        )
        for name in names
    }
    classes = {}
    for kind in "xy"[: draw(st.integers(not closed, 2))]:
        classes[kind] = fp.Open(
            fp.Gamma(2, mean=draw(st.sampled_from([2, 5]))),
            draw(target),
            routing={name: draw(st.dictionaries(target, st.just(0.3), max_size=2)) for name in names},
            service=draw(st.dictionaries(some, SERVICES, max_size=1)),
            priority=draw(st.integers(0, 1)),
        )
    if closed:
        routing = {name: {"a": 0.5, draw(target.filter(lambda each: each != "a")): 0.5} for name in names}
        classes["z"] = fp.Closed(draw(st.integers(1, 4)), "a", routing=routing)
    return fp.Network(stations, classes)


def as_network(line):
    names = [f"s{k}" for k in range(len(line.service))]
    parts = zip(names, line.service, line.servers, (None, *line.buffers), strict=True)
    stations = {name: fp.Station(service, servers=servers, buffer=buffer) for name, service, servers, buffer in parts}
    return fp.Network(stations, {"jobs": fp.Open(line.arrival, "s0", routing=dict(itertools.pairwise(names)))})


def variates(distribution, seed, slot, size):
    """What the first replication draws for one input."""
    return InputStream.of(distribution, validation.stream_key(seed), slot).draw(0, 0, size).copy()


def assert_ipa_is_the_paths_derivative(model, **options):
    """Against a step so small that no event changes its place."""
    result = fp.simulate(model, method="ipa", **options)
    for parameter, value in model.parameters.items():
        above, below = (
            fp.simulate(model.replace({parameter: value + h}), gradients=False, **options) for h in (1e-8, -1e-8)
        )
        for measure in (name for name in result.measures if not str(name).startswith("loss")):
            difference = (above[measure].value - below[measure].value) / 2e-8
            assert result.gradient(measure, parameter).value == pytest.approx(difference, rel=1e-3, abs=1e-3), (
                measure,
                parameter,
            )


def assert_exact(result, exact, gradients=True):
    for measure in result.measures:
        assert_near(result[measure], exact[measure])
        for parameter in result.parameters if gradients else ():
            found = result.gradient(measure, parameter)
            assert found.consistent
            assert_slope(found, exact.gradient(measure, parameter), exact[measure], exact.model._value(parameter))
