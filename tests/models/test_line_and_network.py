"""Unlimited stations in a line, and the saturated class of a network."""

import math

import pytest

import fastpa as fp
from fastpa._models.line import MOST_SERVERS, Layout
from fastpa._models.stations import Saturated

E = fp.Exponential(mean=1)


def test_a_line_takes_unlimited_servers():
    assert fp.Line([E, E], servers=[2, math.inf]).servers == (2, math.inf)
    assert fp.Line([E, E], servers=math.inf, arrival=E).servers == (math.inf, math.inf)
    assert Layout.of(2, math.inf, 0) == ((math.inf, math.inf), (0,))
    with pytest.raises(ValueError, match=r"servers\[1\] is 16385"):
        fp.Line([E, E], servers=[1, MOST_SERVERS + 1])
    with pytest.raises(ValueError, match=r"servers\[0\] is inf.*never starved"):
        fp.Line([E, E], servers=[math.inf, 1])


def test_a_network_takes_a_saturated_class():
    stations = {"a": fp.Station(E), "b": fp.Station(E, buffer=1)}
    network = fp.Network(stations, {"jobs": Saturated("a", routing={"a": "b"})})
    assert list(network._active) == ["jobs"]
    assert network._placement() == []
    assert network._blockable == {"a"}
    assert network.replace({"b.mean": 2}).classes == network.classes
    with pytest.raises(ValueError, match="no way out"):
        fp.Network(stations, {"jobs": Saturated("a", routing={"a": "b", "b": "a"})})
    with pytest.raises(ValueError, match="must be finite"):
        fp.Network({"a": fp.Station(E, servers=math.inf)}, {"jobs": Saturated("a")})
