"""Families of awkward models. Each is a function that draws one `Case` from a `random.Random` and a unit of time."""

import math
import random
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import fastpa as fp
from fastpa import Deterministic, Empirical, Exponential, Moment, Quantile, Tail
from tests.awkward import forms, truths

UNITS = [1, 0.1, 1 / 3, 1 / 60, math.pi, 1e-6, 1e6]
MEANS = ["wait", "system_time"]
FAMILIES = {}


class Case(NamedTuple):
    model: object
    measure: object
    value: float
    parameter: str | None = None
    slope: float | None = None


def family(function: Callable[[random.Random, float], Case]):
    FAMILIES[function.__name__.replace("_", " ")] = function
    return function


def draw(name, seed):
    """The case of that family and seed, and the options of its run."""
    rng = random.Random(f"{name} {seed}")
    case = FAMILIES[name](rng, rng.choice(UNITS))
    lengths = [30_000, 100_000, 10**6] if isinstance(case.model, fp.Queue) else [30_000, 100_000]
    options = {"customers": rng.choice(lengths), "measures": [case.measure], "rng": zlib.crc32(name.encode()) + seed}
    return case, options | ({"parameters": [case.parameter]} if case.parameter else {"gradients": False})


def solved(model, measure, parameter, truth, step=None):
    """The case whose value is `truth(model)`, and whose slope is a central difference of that."""
    at = model.parameters[parameter]
    step = step or 1e-6 * (abs(at) or 1)
    low, high = (truth(model.replace({parameter: at + change})) for change in (-step, step))
    return Case(model, measure, truth(model), parameter, (high - low) / (2 * step))


def station(rng, queue, measure, truth, parameter=None, *, step=None, buffer=None):
    """The case of `truth(arrival, service, measure)` at the station of `queue`, in any form that can hold it."""
    parameter = parameter or rng.choice(list(queue.parameters))
    case = solved(queue, measure, parameter, lambda model: truth(model.arrival, model.service, measure), step)
    return in_any_form(rng, case, buffer)


def in_any_form(rng, case, buffer=None):
    inputs = case.model.arrival, case.model.service, case.model.servers
    if buffer is None:
        form = rng.choice([forms.queue, forms.queue, forms.line, forms.network])(*inputs)
    else:
        form = forms.network(*inputs, buffer)
    parameter = case.parameter and form.parameter(case.parameter)
    return case._replace(model=form.model, measure=form.measure(case.measure), parameter=parameter)


def exactly(rng, model, measure):
    return solved(model, measure, rng.choice(list(model.parameters)), lambda m: fp.exact.steady_state(m)[measure])


def with_mean(mean, base):
    return fp.Affine(base, scale=mean / base.mean)


def smooth(rng, mean):
    shape = rng.choice([0.3, 2, 20])
    return rng.choice([Exponential(mean=mean), fp.Gamma(shape, mean=mean), fp.Uniform(0.2 * mean, 1.8 * mean)])


def atoms(rng, mean):
    return rng.choice([Deterministic(mean), with_mean(mean, Empirical(rng.sample(range(1, 9), 3)))])


def narrow(rng, mean, spread):
    """A distribution with about that mean, whose standard deviation is about `spread` of it."""
    return rng.choice(
        [
            fp.Lognormal(math.log(mean), spread),
            fp.Gamma(spread**-2, mean=mean),
            fp.Uniform(mean * (1 - 1.7 * spread), mean * (1 + 1.7 * spread)),
        ]
    )


def any_statistic(rng, time, name="wait"):
    """A mean, a quantile, or a tail within a few times `time`."""
    threshold = rng.choice([0, 0.7, 2.3]) * time
    return rng.choice([name, Tail(name, threshold), Quantile(name, rng.choice([0.9, 0.99]))])


@family
def ordinary(rng, unit):
    queue = fp.Queue(Exponential(mean=unit), smooth(rng, rng.uniform(0.3, 0.8) * unit))
    return station(rng, queue, rng.choice([*MEANS, Moment("wait", 2), Tail("wait", 0)]), truths.mg1)


@family
def near_constant(rng, unit):
    spread = rng.choice([0.001, 0.01, 0.05])
    margin, cell = rng.uniform(0.4, 1) * spread, spread * unit / 400
    if rng.random() < 0.5:
        queue, parameter = fp.Queue(narrow(rng, unit, spread), Deterministic((1 - margin) * unit)), "service.value"
    else:
        queue, parameter = fp.Queue(Deterministic((1 + margin) * unit), narrow(rng, unit, spread)), "arrival.value"
    measure = any_statistic(rng, spread * unit)
    return station(rng, queue, measure, lambda *inputs: truths.gg1(*inputs, cell), parameter, step=cell)


@family
def near_constant_with_loss(rng, unit):
    spread = rng.choice([0.001, 0.01, 0.05])
    length = rng.choice([1, 1, 2]) * (1 + rng.uniform(-1.5, 1.5) * spread) * unit
    if rng.random() < 0.5:
        queue, parameter = fp.Queue(fp.Gamma(spread**-2, mean=unit), Deterministic(length)), "service.value"
    else:
        queue, parameter = fp.Queue(Deterministic(unit), narrow(rng, length, spread)), "arrival.value"
    return station(rng, queue, "loss", lambda *inputs: truths.renewal_loss(*inputs[:2]), parameter, buffer=0)


def whole_times(rng, servers, loads):
    while True:
        gaps, services = (rng.choices(range(1, top), k=rng.randint(1, 4)) for top in (7, 6 * servers))
        if loads[0] < np.mean(services) / np.mean(gaps) / servers < loads[1] and max(services) > servers * min(gaps):
            return gaps, services


def in_unit(times, unit):
    """Whole times as a user would write them in another unit: 0.3, and not 3 * 0.1."""
    return [float(f"{time * unit:.15g}") if math.log10(unit).is_integer() else time * unit for time in times]


@family
def lattice(rng, unit):
    servers = rng.choice([1, 1, 2])
    gaps, services = whole_times(rng, servers, (0.5, 0.85))
    waits, _ = truths.lattice_chain(gaps, services, servers)
    level, probability = rng.randrange(3), rng.uniform(0.6, 0.99)
    measure, value = rng.choice(
        [
            ("wait", unit * waits @ np.arange(len(waits))),
            (Tail("wait", *in_unit([level], unit)), waits[level + 1 :].sum()),
            (Quantile("wait", probability), unit * np.searchsorted(np.cumsum(waits), probability)),
        ]
    )
    queue = fp.Queue(Empirical(in_unit(gaps, unit)), Empirical(in_unit(services, unit)), servers=servers)
    return in_any_form(rng, Case(queue, measure, value))


@family
def lattice_with_loss(rng, unit):
    servers, buffer = rng.choice([1, 2]), rng.randrange(3)
    gaps, services = whole_times(rng, servers, (0.8, 1.6))
    _, loss = truths.lattice_chain(gaps, services, servers, buffer)
    queue = fp.Queue(Empirical(in_unit(gaps, unit)), Empirical(in_unit(services, unit)), servers=servers)
    return in_any_form(rng, Case(queue, "loss", loss), buffer)


@family
def lattice_arrivals(rng, unit):
    queue = fp.Queue(atoms(rng, unit), Exponential(mean=rng.uniform(0.5, 0.85) * unit))
    parameter = rng.choice([name for name, value in queue.parameters.items() if value])
    return station(rng, queue, any_statistic(rng, unit, rng.choice(MEANS)), truths.gm1, parameter)


@family
def lattice_services(rng, unit):
    queue = fp.Queue(Exponential(mean=unit), atoms(rng, rng.uniform(0.3, 0.75) * unit))
    parameter = rng.choice([name for name, value in queue.parameters.items() if value])
    if isinstance(queue.service, Deterministic):
        tail = Tail("wait", rng.choice([0.5, 0.98, 1.02, 2.5]) * queue.service.value)
        return station(rng, queue, rng.choice([tail, Quantile("wait", rng.uniform(0.8, 0.99))]), truths.md1, parameter)
    return station(rng, queue, rng.choice([*MEANS, Moment("wait", 2), Tail("wait", 0)]), truths.mg1, parameter)


@family
def times_of_zero(rng, unit):
    """Arrivals in batches, or customers who need no service. The slope in a shift of 0 is one-sided."""
    sometimes = Empirical([0] * rng.randint(1, 4) + [1, rng.randint(1, 3)])
    load = rng.uniform(0.3, 0.7)
    if rng.random() < 0.5:
        queue = fp.Queue(with_mean(unit, sometimes), Exponential(mean=load * unit))
        parameter = rng.choice(["arrival.scale", "service.mean"])
        return station(rng, queue, any_statistic(rng, unit), truths.gm1, parameter)
    queue = fp.Queue(Exponential(mean=unit), with_mean(load * unit, sometimes))
    measure, step = rng.choice([*MEANS, Tail("wait", 0)]), 1e-7 * unit
    value = truths.mg1(queue.arrival, queue.service, measure)
    shifted = truths.mg1(queue.arrival, queue.replace({"service.shift": step}).service, measure)
    return in_any_form(rng, Case(queue, measure, value, "service.shift", (shifted - value) / step))


@family
def heavy_load(rng, unit):
    queue = fp.Queue(smooth(rng, unit), Exponential(mean=rng.choice([0.85, 0.9, 0.95, 0.99]) * unit))
    return station(rng, queue, any_statistic(rng, 10 * unit), truths.gm1)


@family
def rare_events(rng, unit):
    servers, rarity = rng.choice([1, 4, 30]), 10 ** rng.uniform(-5, -2)
    queue = fp.Queue(Exponential(mean=unit), Exponential(mean=rng.uniform(0.2, 0.7) * servers * unit), servers=servers)
    far = Quantile(rng.choice(MEANS), 1 - rarity)
    measure = rng.choice([far, Tail(far.measure, fp.exact.steady_state(queue)[far]), "wait"])
    return in_any_form(rng, exactly(rng, queue, measure))


@family
def rare_values(rng, unit):
    count, factor = rng.choice([100, 3000, 100_000]), rng.choice([10, 50, 300])
    outlier = Empirical(np.r_[np.ones(count), factor])
    mixture = fp.Hyperexponential([1 - 1 / count, 1 / count], means=[1, factor])
    queue = fp.Queue(Exponential(mean=unit), with_mean(0.5 * unit, rng.choice([outlier, mixture])))
    parameter = rng.choice([name for name, value in queue.parameters.items() if value and "[0]" not in name])
    return station(rng, queue, rng.choice([*MEANS, Tail("wait", 0)]), truths.mg1, parameter)


def heavy(rng):
    return rng.choice(
        [fp.Pareto(rng.uniform(2.1, 7), 1), fp.Lognormal(0, rng.uniform(0.8, 2)), fp.Weibull(rng.uniform(0.3, 0.7), 1)]
    )


@family
def heavy_tails(rng, unit):
    load = rng.uniform(0.3, 0.7)
    if rng.random() < 0.5:
        queue = fp.Queue(Exponential(mean=unit), with_mean(load * unit, heavy(rng)))
        measure, truth = rng.choice([*MEANS, Tail("wait", 0)]), truths.mg1
    else:
        queue = fp.Queue(with_mean(unit, heavy(rng)), Exponential(mean=load * unit))
        measure, truth = any_statistic(rng, unit), truths.gm1
    return station(rng, queue, measure, truth, rng.choice([name for name in queue.parameters if "shift" not in name]))


@family
def finite_buffers(rng, unit):
    servers, buffer = rng.choice([(1, 1), (1, 4), (1, 12), (1, 0), (3, 0), (20, 0)])
    mean = rng.uniform(0.6, 1.5) * servers * unit
    queue = fp.Queue(
        Exponential(mean=unit),
        rng.choice([smooth(rng, mean), atoms(rng, mean), narrow(rng, mean, 0.01), with_mean(mean, heavy(rng))]),
        servers=servers,
    )

    def loss(arrival, service, _):
        return truths.mg1_loss(arrival, service, buffer) if buffer else truths.erlang_loss(arrival, service, servers)

    parameter = rng.choice([name for name, value in queue.parameters.items() if value])
    return station(rng, queue, "loss", loss, parameter, buffer=buffer)


@family
def priorities(rng, unit):
    """Two classes, of which one may be rare and long."""
    classes = {}
    for name, priority, gap in zip("ab", rng.sample([0, 1], 2), [unit, rng.choice([1, 10, 300]) * unit], strict=True):
        service = rng.choice([smooth, atoms])(rng, rng.uniform(0.1, 0.4) * gap)
        classes[name] = fp.Open(Exponential(mean=gap), "desk", service={"desk": service}, priority=priority)
    model, name = fp.Network({"desk": fp.Station()}, classes), rng.choice("ab")
    parameter = rng.choice([name for name, value in model.parameters.items() if value])
    return solved(model, f"wait[{name}]", parameter, lambda model: truths.cobham(model.classes, name))


@family
def product_forms(rng, unit):
    """A desk, a delay of any distribution, and a slow station that few visit."""
    rare = rng.choice([0.3, 0.01, 0.001])
    stations = {
        "desk": fp.Station(Exponential(mean=0.3 * unit)),
        "delay": fp.Station(rng.choice([smooth, atoms])(rng, rng.choice([1, 30]) * unit), servers=math.inf),
        "slow": fp.Station(Exponential(mean=rng.uniform(0.1, 0.3) * unit / rare)),
    }
    routing = {"desk": {"slow": rare, "delay": 1 - rare}, "slow": "delay"}
    if rng.random() < 0.5:
        jobs = fp.Open(Exponential(mean=unit), "desk", routing=routing | {"delay": {"desk": 0.4}})
    else:
        jobs = fp.Closed(rng.choice([2, 10, 40]), "desk", routing=routing | {"delay": "desk"})
    model = fp.Network(stations, {"jobs": jobs})
    measure = rng.choice(["system_time[jobs]", "throughput[jobs]", "wait[desk]", "in_system[slow]"])
    parameter = rng.choice([name for name, value in model.parameters.items() if value])
    return solved(model, measure, parameter, lambda model: fp.exact.steady_state(model)[measure])


@family
def lines(rng, unit):
    """An exponential station before any other, or two that are nearly balanced and block."""
    first, mean = Exponential(mean=0.6 * unit), rng.uniform(0.5, 0.7) * unit
    if rng.random() < 0.5:
        model = fp.Line([first, Exponential(mean=mean)], buffers=rng.choice([0, 3, 30, 200]))
        return exactly(rng, model, rng.choice(["throughput", "system_time", "blocked[0]"]))
    second = rng.choice([atoms(rng, mean), narrow(rng, mean, 0.01), with_mean(mean, heavy(rng))])
    model = fp.Line([first, second], arrival=Exponential(mean=unit))
    parameter = rng.choice([name for name, value in model.parameters.items() if value])

    def sojourn(model):
        return sum(truths.mg1(model.arrival, service, "system_time") for service in model.service)

    return solved(model, "system_time", parameter, sojourn)


@family
def event_graphs(rng, unit):
    """M/M/1, and M/M/1/3, whose IPA is biased."""
    buffer, load = rng.choice([(math.inf, rng.uniform(0.5, 0.97)), (2, rng.uniform(0.1, 2))])
    model = forms.graph(Exponential(mean=1), Exponential(mean=1), 1, buffer).model
    model = model.replace({"arrival.mean": unit, "service.mean": load * unit})
    measure = rng.choice([*MEANS, "in_system"])

    def truth(model):
        arrival, service = (Exponential(mean=model.parameters[f"{name}.mean"]) for name in ("arrival", "service"))
        return fp.exact.steady_state(forms.network(arrival, service, 1, buffer).model)[f"{measure}[desk]"]

    return solved(model, measure, rng.choice(list(model.parameters)), truth)
