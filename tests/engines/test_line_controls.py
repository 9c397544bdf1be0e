"""Control variates for open lines."""

import itertools
import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import fastpa as fp
from tests.awkward import truths
from tests.support.models import exponential


def blocked_pair(values, servers, buffer, longest=150):
    """Solve the Markov chain of two exponential stations with a finite buffer, whose gaps are Erlang with 2 phases.

    A state has the gap's phase, the jobs that the first station has yet to serve, and the other jobs in the line.
    """
    gap, first, second = (values[f"{role}.mean"] for role in ("arrival", "service[0]", "service[1]"))
    shape = 2, longest, sum(servers) + buffer + 1
    phase, unserved, served = (each.ravel() for each in np.indices(shape))
    blocked = np.maximum(served - buffer - servers[1], 0)
    serving = np.minimum(unserved, servers[0] - blocked), np.minimum(served, servers[1])
    moves = [
        ((1 - phase, unserved + phase, served), np.full(len(phase), 2 / gap)),
        ((phase, unserved - 1, served + 1), serving[0] / first),
        ((phase, unserved, served - 1), serving[1] / second),
    ]
    states = np.arange(len(phase))
    flows = sum(
        sparse.csr_array((rates, (np.ravel_multi_index(to, shape, mode="clip"), states)), shape=(len(states),) * 2)
        for to, rates in moves
    )
    balance = (flows - sparse.diags_array(flows.sum(axis=0))).tocsc()
    shares = np.append(1.0, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
    shares /= shares.sum()
    return {
        "system_time": gap * shares @ (unserved + served),
        "wait[0]": gap * shares @ (unserved - serving[0]),
        "queue_length[1]": shares @ (served - blocked - serving[1]),
        "blocked[0]": shares @ blocked / servers[0],
        "starved[0]": 1 - shares @ (blocked + serving[0]) / servers[0],
    }


def differentiated(line, formula, parameters=None):
    """Return the truths by (measure, parameter or None), from a formula that gives a line's measures."""
    found = {(measure, None): value for measure, value in formula(line).items()}
    for name in parameters or line.parameters:
        above, below = (formula(line.replace({name: line.parameters[name] + step})) for step in (1e-5, -1e-5))
        found |= {(measure, name): (above[measure] - below[measure]) / 2e-5 for measure in above}
    return found


def closed_form(line, *measures):
    exact = fp.exact.steady_state(line)
    return line, {
        (measure, name): exact[measure] if name is None else exact.gradient(measure, name)
        for measure, name in itertools.product(measures, [None, *line.parameters])
    }


def with_blocking(means, servers, buffer):
    line = fp.Line(map(exponential, means), servers=servers, buffers=buffer, arrival=fp.Gamma(2, mean=1))
    names = [name for name in line.parameters if name.endswith("mean")]
    return line, differentiated(line, lambda each: blocked_pair(each.parameters, servers, buffer), names)


def with_renewal_arrivals(arrival):
    """With no blocking, the first station is a GI/M/1 queue."""
    line = fp.Line([exponential(0.8), fp.Uniform(0.2, 1.2)], arrival=arrival)
    return line, differentiated(line, lambda each: {"wait[0]": truths.gm1(each.arrival, each.service[0], "wait")})


def with_constant_service():
    """A job waits in all as long as it would at the slowest station alone, whatever the order and the buffers."""

    def formula(line):
        wait = truths.mg1(line.arrival, line.service[1], "wait")
        return {"system_time": wait + sum(each.mean for each in line.service)}

    line = fp.Line(map(fp.Deterministic, (0.5, 0.8, 0.3)), buffers=1, arrival=exponential(1))
    return line, differentiated(line, formula)


def tandem(*services, **options):
    stations = [exponential(each) if isinstance(each, float) else each for each in services]
    return fp.Line(stations, arrival=exponential(1), **options)
