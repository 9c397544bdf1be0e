"""The least survey that answers a request."""

import math
from fractions import Fraction

import numpy as np

from fastpa._engines.queue.job import Streams
from fastpa._engines.queue.times import PRODUCTS, Survey
from fastpa._engines.request import Request
from fastpa._measures import names as names_module
from fastpa._measures.histogram import Key, Tally
from fastpa._measures.names import Derivative, Measure, Quantile, Tail
from fastpa._methods.spa.smoothing import Smoother
from fastpa._models.queue import Queue
from fastpa._models.schedule import Schedule
from fastpa._paths.record import Servers
from fastpa._paths.trace import Trace, UnfitBlockError

_WINDOW_BITS = 7


def for_model(model: Queue, source: Streams, wanted: tuple[Measure, ...], request: Request) -> Survey:
    smoothers = {}
    for name in names_module.DEFAULT if request.method != "window" and model.load < 1 else ():
        if smoother := Smoother.of(name, source.arrival.sampler, source.service.sampler, model.servers):
            smoothers[name] = smoother
    products = request.gradients and request.method != "ipa" and any(isinstance(each, Derivative) for each in wanted)
    products &= model.servers == 1 and "wait" in smoothers and smoothers["wait"].key == "lead"
    keys = {smoothers[name].key if name in smoothers else name for name in _tallied(wanted, request)}
    keys |= {"lead"} if products else set()

    tallies, laws = {}, (model.arrival._law, model.service._law)
    for key in _ordered(keys):
        spell = min(request.warmup + request.customers, 1 / (1 - model.load) if model.load < 1 else math.inf)
        scale = min(law.mean if 0 < law.mean < math.inf else law.scale for law in laws)
        reach = 64 * spell * max(law.farthest for law in laws)
        bits = smoothing_bits(request) if any(each.key == key for each in smoothers.values()) else _WINDOW_BITS
        rows = sum(source.shapes) * request.gradients + len(PRODUCTS) * (products and key == "lead")
        tallies[key] = Tally.spanning(key, laws[1].lowest * (key == "system_time"), scale, reach, bits, rows)
    return Survey(thresholds(wanted, 1), tallies, smoothers, products)


def for_trace(trace: Trace, servers: Servers, wanted: tuple[Measure, ...], request: Request) -> Survey:
    tallies = {}
    if keys := _ordered(_tallied(wanted, request)):
        with np.errstate(all="ignore"):
            least, total = trace.service_extent()
        if not 0 <= least <= total < math.inf:
            raise UnfitBlockError
        most = servers._most if isinstance(servers, Schedule) else servers
        scale = total / len(trace) / min(max(most, 1), 1024) or 1.0
        reach = math.inf if isinstance(servers, Schedule) else 4 * total
        tallies = {key: Tally.spanning(key, least * (key != "wait"), scale, reach, _WINDOW_BITS, 0) for key in keys}
    return Survey(thresholds(wanted, trace.ticks), tallies)


def smoothing_bits(request: Request) -> int:
    """Halving the cells cuts their error by four or more, and costs a longer row."""
    return min(max(round(math.log10(request.customers * request.replications) / 2 + 2.4), 4), 8)


def _tallied(wanted: tuple[Measure, ...], request: Request) -> set[str]:
    names = {each.measure for each in wanted if isinstance(each, Quantile)}
    if request.gradients and request.method != "ipa":
        names |= {each.measure for each in wanted if isinstance(each, Tail)}
        names |= {"wait" for each in wanted if each in names_module.BUSY_PERIOD}
    return names


def _ordered(keys: set[str]) -> list[Key]:
    every: list[Key] = ["lead", "wait", "system_time"]
    return [key for key in every if key in keys]


def thresholds(wanted: tuple[Measure, ...], ticks: int) -> dict[Tail, float]:
    """A threshold of 0.3 s is 300 ms exactly, which the product of two floats need not be."""
    tails = (each for each in wanted if isinstance(each, Tail))
    return {each: float(min(Fraction(repr(each.threshold)) * ticks, Fraction(1e308))) for each in tails}
