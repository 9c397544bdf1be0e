"""Event graphs that tests and benchmarks share. Each is compiled once."""

import functools

import fastpa as fp
from fastpa import Delay, Edge, Rate, TimeAverage


@functools.cache
def queue(servers=1, mean=0.8):
    """Figure 2 of Chan and Schruben."""
    return fp.EventGraph(
        state={"waiting": 0, "idle": servers},
        events={"arrive": {"waiting": 1}, "start": {"waiting": -1, "idle": -1}, "finish": {"idle": 1}},
        edges=[
            Edge(None, "arrive", "arrival"),
            Edge("arrive", "arrive", "arrival"),
            Edge("arrive", "start", when=lambda s: s.idle > 0, priority=-1),
            Edge("start", "finish", "service", priority=1),
            Edge("finish", "start", when=lambda s: s.waiting > 0, priority=-1),
        ],
        delays={"arrival": fp.Exponential(mean=1), "service": fp.Exponential(mean=mean * servers)},
        measures={
            "wait": Delay("arrive", "start"),
            "system_time": Delay("arrive", "finish"),
            "queue_length": TimeAverage("waiting"),
        },
        customer="finish",
    )


@functools.cache
def line(buffer=2):
    """Two machines, the first never starved, with blocking after service. `past` have left the first."""

    def finish_first(s):
        s.held = 1

    def move(s):
        s.held = 0
        s.past += 1

    return fp.EventGraph(
        state={"past": 0, "held": 0},
        events={"finish_first": finish_first, "move": move, "finish_second": {"past": -1}},
        edges=[
            Edge(None, "finish_first", "first"),
            Edge("finish_first", "move", when=lambda s: s.past <= buffer),
            Edge("move", "finish_first", "first"),
            Edge("move", "finish_second", "second", when=lambda s: s.past == 1),
            Edge("finish_second", "finish_second", "second", when=lambda s: s.past > 0),
            Edge("finish_second", "move", when=lambda s: s.held),
        ],
        delays={"first": fp.Exponential(mean=1), "second": fp.Exponential(mean=1.2)},
        measures={"throughput": Rate("finish_second"), "blocked": TimeAverage("held")},
        customer="finish_second",
    )


@functools.cache
def repair(machines=5):
    up = fp.Exponential(mean=4)
    return fp.EventGraph(
        state={"down": 0},
        events={"fail": {"down": 1}, "mend": {"down": -1}},
        edges=[
            *[Edge(None, "fail", up)] * machines,
            Edge("fail", "mend", "repair", when=lambda s: s.down == 1),
            Edge("mend", "mend", "repair", when=lambda s: s.down > 0),
            Edge("mend", "fail", up),
        ],
        delays={"repair": fp.Exponential(rate=1.5)},
        measures={
            "down": TimeAverage("down"),
            "cost": TimeAverage(lambda s: s.down**2),
            "repairs": Rate("mend"),
            "downtime": Delay("fail", "mend"),
        },
    )


@functools.cache
def finite_queue(capacity=3):
    """M/M/1/K with both means 1, where IPA is wrong."""

    def arrive(s):
        s.admitted = s.present < capacity
        s.present += s.admitted

    return fp.EventGraph(
        state={"present": 0, "admitted": 0},
        events={"arrive": arrive, "finish": {"present": -1}},
        edges=[
            Edge(None, "arrive", "arrival"),
            Edge("arrive", "arrive", "arrival"),
            Edge("arrive", "finish", "service", when=lambda s: s.admitted > 0 and s.present == 1, priority=-1),
            Edge("finish", "finish", "service", when=lambda s: s.present > 0, priority=-1),
        ],
        delays={"arrival": fp.Exponential(mean=1), "service": fp.Exponential(mean=1)},
        measures={"present": TimeAverage("present")},
    )
