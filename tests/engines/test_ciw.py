"""Tie-free paths equal Ciw's on the same inputs."""

import math

import numpy as np
import pytest

import fastpa as fp
from fastpa._engines.network import tables
from tests.support.cases import allow_doubts
from tests.support.models import exponential, variates

ciw = pytest.importorskip("ciw")


class Drawing(ciw.dists.Distribution):
    """Ciw copies what it is given, but not a function."""

    def __init__(self, draw):
        self.draw = draw

    def sample(self, t=None, ind=None):
        return self.draw(ind)


def stream(values):
    values = iter(np.asarray(values).tolist())
    return Drawing(lambda _: next(values, math.inf))


@pytest.mark.parametrize(("servers", "buffers"), [([1, 1, 1], [0, 2]), ([2, 3, 1, 2], [1, 0, math.inf])])
def test_a_line(servers, buffers):
    rng, n, stations = np.random.default_rng(1), 400, len(servers)
    gaps, services = rng.exponential(1, n), rng.exponential(0.7 * np.array(servers), (n, stations))
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[stream(gaps), *[None] * (stations - 1)],
            service_distributions=[
                Drawing(lambda ind, j=j: services[ind.id_number - 1, j].item()) for j in range(stations)
            ],
            routing=np.eye(stations, k=1).tolist(),
            number_of_servers=servers,
            queue_capacities=[math.inf, *buffers],
        )
    )
    simulation.simulate_until_max_customers(n, method="Finish")
    records = sorted(simulation.get_all_records(), key=lambda record: (record.id_number, record.node))
    theirs = [[record.service_start_date, record.service_end_date, record.exit_date] for record in records]
    path = fp.solve_line(np.cumsum(gaps), services, buffers=buffers, servers=servers)
    np.testing.assert_allclose(
        np.stack([path.start, path.finish, path.departure], axis=-1).reshape(-1, 3), theirs, atol=1e-9
    )
    assert (path.departure > path.finish).any()


@allow_doubts
@pytest.mark.parametrize("seed", range(3))
def test_a_network_with_classes_priorities_blocking_and_loss(seed):
    shapes = {"a": (2, 3), "b": (1, 0), "c": (2, 1), "d": (1, 1)}
    names, means = list(shapes), {"a": 0.8, "b": 0.9, "c": 1.5, "d": 0.6}
    routing = {"a": {"b": 0.5, "c": 0.4}, "b": {"d": 0.7}, "c": {"d": 0.9}}
    model = fp.Network(
        {name: fp.Station(exponential(means[name]), servers=m, buffer=size) for name, (m, size) in shapes.items()},
        {
            "x": fp.Open(exponential(1.2), "a", routing=routing, priority=1),
            "y": fp.Open(exponential(2), "a", routing=routing, service={"c": fp.Uniform(0, 1)}),
        },
    )
    n, slots = 2000, tables.input_slots(model)
    inputs = {role: stream(variates(each, seed, slots[role], 3 * n)) for role, each in model._inputs.items()}

    class Routed(ciw.routing.NodeRouting):
        def __init__(self, kind, name):
            slot = tables._Slots(model).of_class(kind, tables.ROUTING, name)
            self.choices, self.uniforms = routing.get(name, {}), stream(variates(fp.Uniform(0, 1), seed, slot, 3 * n))

        def next_node(self, ind):
            k = np.searchsorted(np.cumsum(list(self.choices.values())), self.uniforms.sample())
            return self.simulation.nodes[names.index(list(self.choices)[k]) + 1 if k < len(self.choices) else -1]

    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions={kind: [inputs[f"{kind}.arrival"], None, None, None] for kind in "xy"},
            service_distributions={kind: [inputs[model._role(kind, name)] for name in names] for kind in "xy"},
            routing={kind: ciw.routing.NetworkRouting([Routed(kind, name) for name in names]) for kind in "xy"},
            number_of_servers=[servers for servers, _ in shapes.values()],
            queue_capacities=[size for _, size in shapes.values()],
            priority_classes={"x": 1, "y": 0},
        )
    )
    simulation.simulate_until_max_time(n)
    records = [
        each for each in simulation.get_all_records() if each.record_type == "rejection" or each.destination == -1
    ]
    counted = sorted(records, key=lambda record: record.exit_date)[:n]
    result = fp.simulate(model, customers=n, warmup=0, gradients=False, rng=seed)
    for kind in "xy":
        own = [record for record in counted if record.customer_class == kind]
        exits = [record.exit_date for record in own if record.record_type == "service"]
        assert result[f"throughput[{kind}]"].value == pytest.approx(len(exits) / exits[-1], rel=1e-9)
        assert result[f"loss[{kind}]"].value == pytest.approx(1 - len(exits) / len(own), rel=1e-9)
        assert len(exits) < len(own)
