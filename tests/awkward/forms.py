"""One station as a Queue, a Line, a Network and an EventGraph, with the names that each gives to the same things."""

import dataclasses
import functools
import math
from typing import NamedTuple

import fastpa as fp
from fastpa import Edge


class Form(NamedTuple):
    model: object
    arrival: str = "arrival"
    service: str = "service"
    suffix: str = ""

    def measure(self, measure):
        """This form's name for a queue's measure."""
        if isinstance(measure, str):
            return measure + self.suffix
        return dataclasses.replace(measure, measure=measure.measure + self.suffix)

    def parameter(self, parameter):
        """This form's name for a queue's parameter."""
        source, _, name = parameter.partition(".")
        return f"{getattr(self, source)}.{name}"


def queue(arrival, service, servers=1):
    return Form(fp.Queue(arrival, service, servers=servers))


def line(arrival, service, servers=1):
    return Form(fp.Line([service], arrival=arrival, servers=servers), service="service[0]")


def network(arrival, service, servers=1, buffer=None):
    stations = {"desk": fp.Station(service, servers=servers, buffer=buffer)}
    return Form(fp.Network(stations, {"jobs": fp.Open(arrival, "desk")}), "jobs.arrival", "desk", "[jobs]")


@functools.cache
def graph(arrival, service, servers=1, buffer=math.inf):
    """Each new graph compiles, so vary one with `replace`. An arrival goes before a departure at the same moment."""
    model = fp.EventGraph(
        state={"present": 0},
        events={"arrive": None, "enter": {"present": 1}, "start": None, "finish": {"present": -1}},
        edges=[
            Edge(None, "arrive", "arrival"),
            Edge("arrive", "arrive", "arrival"),
            Edge("arrive", "enter", when=lambda s: s.present < servers + buffer, priority=-1),
            Edge("enter", "start", when=lambda s: s.present <= servers, priority=-1),
            Edge("start", "finish", "service", priority=1),
            Edge("finish", "start", when=lambda s: s.present >= servers, priority=-1),
        ],
        delays={"arrival": arrival, "service": service},
        measures={
            "wait": fp.Delay("enter", "start"),
            "system_time": fp.Delay("enter", "finish"),
            "in_system": fp.TimeAverage("present"),
        },
        customer="arrive",
    )
    return Form(model)
