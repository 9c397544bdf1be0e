"""Steady states from formulas and from numerical solutions. Of fastpa they read only a distribution's parameters."""

import math

import numpy as np
from scipy import optimize, sparse, special, stats
from scipy.sparse.linalg import spsolve

import fastpa as fp

SCORES = np.linspace(-12, 12, 961)


def in_scipy(distribution):
    match distribution, distribution.parameters:
        case fp.Exponential(), {"mean": mean}:
            return stats.expon(scale=mean)
        case fp.Uniform(), {"low": low, "high": high}:
            return stats.uniform(low, high - low)
        case fp.Gamma(), {"shape": shape, "mean": mean}:
            return stats.gamma(shape, scale=mean / shape)
        case fp.Weibull(), {"shape": shape, "scale": scale}:
            return stats.weibull_min(shape, scale=scale)
        case fp.Lognormal(), {"mu": mu, "sigma": sigma}:
            return stats.lognorm(sigma, scale=math.exp(mu))
        case fp.Pareto(), {"shape": shape, "scale": scale}:
            return stats.pareto(shape, scale=scale)
    raise NotImplementedError(distribution)


def nodes(distribution):
    """Points and weights that integrate against a distribution: its atoms, or the trapezoid rule in normal scores."""
    match distribution:
        case fp.Deterministic():
            return np.array([distribution.value]), np.ones(1)
        case fp.Empirical():
            points, counts = np.unique(distribution.values, return_counts=True)
            return points, counts / counts.sum()
        case fp.Affine():
            points, weights = nodes(distribution.base)
            return distribution.shift + distribution.scale * points, weights
        case fp.Hyperexponential():
            points, weights = nodes(fp.Exponential(mean=1))
            return np.outer(distribution.means, points).ravel(), np.outer(distribution.probabilities, weights).ravel()
    weights = np.exp(-(SCORES**2) / 2)
    return in_scipy(distribution).isf(special.ndtr(-SCORES)), weights / weights.sum()


def moments(distribution, *orders):
    if isinstance(distribution, fp.Pareto):  # whose tail outruns the nodes
        shape, scale = distribution.shape, distribution.scale
        return [shape * scale**order / (shape - order) if order < shape else math.inf for order in orders]
    points, weights = nodes(distribution)
    return [weights @ points**order for order in orders]


def mg1(arrival, service, measure):
    """Pollaczek and Khinchine's mean wait, Takács's second moment, and the probability of waiting."""
    rate = 1 / arrival.mean
    first, second, third = moments(service, 1, 2, 3)
    load = rate * first
    wait = rate * second / (2 * (1 - load))
    return {
        "wait": wait,
        "system_time": wait + first,
        fp.Moment("wait", 2): 2 * wait**2 + rate * third / (3 * (1 - load)),
        fp.Tail("wait", 0): load,
    }[measure]


def gm1(arrival, service, measure):
    """A GI/M/1 wait is 0, or with probability `root` exponential. The sojourn time is that exponential."""
    points, weights = nodes(arrival)
    gaps = points / service.mean
    root = 1 - optimize.brentq(lambda idle: 1 + weights @ np.expm1(-idle * gaps) / idle, 1e-9, 1, xtol=1e-15)
    mean = service.mean / (1 - root)
    share = root if getattr(measure, "measure", measure) == "wait" else 1
    match measure:
        case fp.Tail():
            return share * math.exp(-measure.threshold / mean)
        case fp.Quantile():
            return mean * max(0, math.log(share / (1 - measure.probability)))
    return share * mean


def md1(arrival, service, measure):
    """Erlang's distribution of the M/D/1 wait. Its alternating sum is accurate up to about ten service times."""

    def tail(time):
        terms = [(k * service.value - time) / arrival.mean for k in range(int(time / service.value) + 1)]
        below = math.fsum(x**k * math.exp(-x) / math.factorial(k) for k, x in enumerate(terms))
        return 1 - (1 - service.value / arrival.mean) * below

    if isinstance(measure, fp.Tail):
        return tail(measure.threshold)
    level = 1 - measure.probability
    return service.value * optimize.brentq(lambda x: tail(x * service.value) - level, 0, 12, xtol=1e-13)


def spitzer(steps, lowest):
    """P(W = 0), P(W = 1), ... for W = max(0, W + X), where `steps` holds P(X = lowest), P(X = lowest + 1), ...

    Spitzer's identity is log E z^W = sum over k of (E z^max(0, S_k) - 1) / k. The terms are the positive powers in
    -log(1 - E z^X), which an FFT finds on the circle where E z^X is least.
    """
    support = lowest + np.arange(len(steps))
    bounds = 0, 30 / support[-1]
    tilt = optimize.minimize_scalar(lambda t: steps @ np.exp(t * support), bounds=bounds, options={"xatol": 1e-7}).x
    size = 2 ** math.ceil(math.log2(max(40 / tilt, 2 * len(steps))))
    tilted = np.zeros(size)
    tilted[support] = steps * np.exp(tilt * support)
    terms = np.fft.irfft(-np.log(1 - np.fft.rfft(tilted))) * np.exp(-tilt * np.arange(size))
    terms[0] = terms[size // 2 :] = 0
    return np.fft.irfft(np.exp(np.fft.rfft(terms) - terms.sum()))


def gg1(arrival, service, measure, cell):
    """The wait when one input is constant and the other is rounded to cells, far finer than its spread."""
    sign, constant, other = (1, arrival, service) if isinstance(arrival, fp.Deterministic) else (-1, service, arrival)
    law = in_scipy(other)
    low, high = np.round((law.ppf([1e-12, 1 - 1e-12]) - constant.value) / cell).astype(int)
    steps = np.diff(law.cdf(constant.value + cell * (np.arange(low, high + 2) - 0.5)))
    waits = spitzer(steps[::sign] / steps.sum(), min(sign * low, sign * high))
    edges, tails = cell * (np.arange(len(waits)) + 0.5), 1 - np.cumsum(waits)
    edges, tails = np.r_[0, edges], np.r_[1.5 * tails[0] - 0.5 * tails[1], tails]
    match measure:
        case fp.Tail():
            return np.interp(measure.threshold, edges, tails)
        case fp.Quantile():
            return np.interp(measure.probability - 1, -tails, edges)
    return cell * waits @ np.arange(len(waits))


def lattice_chain(gaps, services, servers=1, buffer=None, longest=120):
    """P(wait = 0), P(wait = 1), ... and the loss, for whole times that are each drawn alike from a list.

    The state is the time to each of the latest departures, as an arrival sees it, or -1 for one that is past. An
    arrival goes before a departure at the same moment. Times are cut at `longest`.
    """
    states = [(-1,) * (servers + (buffer or 0))]
    numbers, moves = {states[0]: 0}, []
    for state in states:
        for service in services:
            lost = buffer is not None and state[0] >= 0
            after = state if lost else sorted([*state[1:], min(max(state[-servers], 0) + service, longest)])
            for gap in gaps:
                target = tuple(max(time - gap, -1) for time in after)
                if target not in numbers:
                    numbers[target] = len(states)
                    states.append(target)
                moves.append((numbers[target], numbers[state]))
    size = len(states)
    flow = sparse.coo_array((np.full(len(moves), size / len(moves)), tuple(np.transpose(moves))), shape=(size, size))
    visits = spsolve(((1 + 1e-12) * sparse.eye_array(size) - flow).tocsc(), np.eye(1, size)[0])  # over 10^12 arrivals
    shares = visits / visits.sum()
    times = np.array(states)
    admitted = shares * ((times[:, 0] < 0) | (buffer is None))
    return np.bincount(np.maximum(times[:, -servers], 0), admitted) / admitted.sum(), 1 - admitted.sum()


def renewal_loss(arrival, service):
    """One server with no buffer admits one arrival, and loses the k-th next if it comes within that service."""
    counts = np.arange(1, 400)
    if isinstance(arrival, fp.Deterministic):
        lost = in_scipy(service).sf(counts * arrival.value).sum()
    else:
        lost = special.gammainc(counts * arrival.shape, service.value * arrival.shape / arrival.mean).sum()
    return lost / (1 + lost)


def erlang_loss(arrival, service, servers):
    """Erlang's B formula, which holds for any service times."""
    offered, loss = moments(service, 1)[0] / arrival.mean, 1
    for count in range(1, servers + 1):
        loss = offered * loss / (count + offered * loss)
    return loss


def mg1_loss(arrival, service, buffer):
    """The loss of M/G/1/K, from the chain of the number that a departure leaves behind."""
    points, weights = nodes(service)
    more_than = special.gammainc(np.arange(1, buffer + 2)[:, None], points / arrival.mean) @ weights
    shares = [1]
    for level in range(buffer):  # it crosses each level up as often as down
        up = sum(share * more_than[level - max(start - 1, 0)] for start, share in enumerate(shares))
        shares.append(up / (1 - more_than[0]))
    return 1 - 1 / (1 / sum(shares) + weights @ points / arrival.mean)


def cobham(classes, name):
    """The mean wait of one of several Poisson classes at one server, by priority and without pre-emption."""
    own = classes[name].priority
    residual = before = through = 0
    for each in classes.values():
        first, second = np.divide(moments(*each.service.values(), 1, 2), each.arrival.mean)
        residual += second / 2
        before += first * (each.priority < own)
        through += first * (each.priority <= own)
    return residual / ((1 - before) * (1 - through))
