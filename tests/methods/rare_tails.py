"""Closed forms of one server's tails, from transforms and matrices. They share nothing with the tilted walk."""

import decimal
import math

import numpy as np
from scipy import integrate, linalg, optimize, stats

import fastpa as fp


def in_scipy(given):
    match given:
        case fp.Exponential():
            return stats.expon(scale=given.mean)
        case fp.Gamma() | fp.Erlang():
            return stats.gamma(given.shape, scale=given.mean / given.shape)
        case fp.Uniform():
            return stats.uniform(given.low, given.high - given.low)
        case fp.Weibull():
            return stats.weibull_min(given.shape, scale=given.scale)
        case fp.Pareto():
            return stats.pareto(given.shape, scale=given.scale)
        case fp.Lognormal():
            return stats.lognorm(given.sigma, scale=math.exp(given.mu))
    return given.generator(**given.parameters)


def transform(given, s):
    """E exp(s X)."""
    match given:
        case fp.Deterministic():
            return math.exp(s * given.value)
        case fp.Empirical():
            return np.exp(s * given.values).mean()
        case fp.Affine():
            return math.exp(s * given.shift) * transform(given.base, s * given.scale)
        case fp.Hyperexponential():
            return sum(p / (1 - s * mean) for p, mean in zip(given.probabilities, given.means, strict=True))
        case fp.Exponential():
            return 1 / (1 - s * given.mean)
        case fp.Gamma() | fp.Erlang():
            return (1 - s * given.mean / given.shape) ** -given.shape
        case fp.Uniform():
            return (math.exp(s * given.high) - math.exp(s * given.low)) / (s * (given.high - given.low))
    frozen = in_scipy(given)
    low, high = frozen.support()
    found = integrate.tanhsinh(
        lambda x: np.exp(s * x + frozen.logsf(x)), low, min(high, low + 200 / abs(s)), rtol=1e-13
    )
    return math.exp(s * low) + s * found.integral


def exponential_service(model, tail):
    """GI/M/1: the sojourn time is exponential, and a share sigma = A*(mu (1 - sigma)) of the customers wait."""
    rate = 1 / model.service.mean

    def excess(log_sigma):
        return math.log(transform(model.arrival, rate * math.expm1(log_sigma))) - log_sigma

    sigma = math.exp(optimize.brentq(excess, -200, -1e-4, xtol=1e-15))
    return (sigma if tail.measure == "wait" else 1) * math.exp(-rate * (1 - sigma) * tail.threshold)


def constant_service(model, tail):
    """M/D/1, by Erlang's alternating sum."""
    with decimal.localcontext(prec=150):
        rate, service = 1 / decimal.Decimal(model.arrival.mean), decimal.Decimal(model.service.value)
        x = decimal.Decimal(tail.threshold) - (tail.measure == "system_time") * service
        powers = [rate * (k * service - x) for k in range(int(x / service) + 1)]
        terms = ((z**k if k else 1) / decimal.Decimal(math.factorial(k)) * (-z).exp() for k, z in enumerate(powers))
        return float(1 - (1 - rate * service) * sum(terms))


def phase_type_service(model, tail):
    """M/PH/1, whose wait is of phase type too (Neuts)."""
    service = model.service
    if isinstance(service, fp.Erlang):
        first = np.eye(service.shape)[0]
        moves = (np.eye(service.shape, k=1) - np.eye(service.shape)) * service.shape / service.mean
    else:
        first, moves = np.array(service.probabilities), np.diag(-1 / np.array(service.means))
    exits, start = -moves.sum(axis=1), -first @ linalg.inv(moves) / model.arrival.mean
    generator = moves + np.outer(exits, start)
    if tail.measure == "system_time":
        generator = np.block([[generator, np.outer(exits, first) * (1 - start.sum())], [0 * moves, moves]])
        start = np.append(start, (1 - start.sum()) * first)
    return float((start @ linalg.expm(generator * tail.threshold)).sum())


def poisson_arrivals(model, tail):
    """M/G/1 by Cramér and Lundberg's asymptote, which is exact to many digits at 10^-9 in these tests' models."""
    rate, service = 1 / model.arrival.mean, model.service

    def excess(s):
        return rate * (transform(service, s) - 1) - s

    high = 0.05
    while excess(high) < 0:
        high *= 1.2
    root, h = optimize.brentq(excess, high / 1.2, high, xtol=1e-15), 1e-4
    wait = (1 - model.load) / ((excess(root + h) - excess(root - h)) / (2 * h)) * math.exp(-root * tail.threshold)
    return wait * (transform(service, root) if tail.measure == "system_time" else 1)


def slope(formula, model, tail, parameter):
    value = model.parameters[parameter]
    step = 2e-5 * (value or 1)

    def at(steps):
        return formula(model.replace({parameter: value + steps * step}), tail)

    if not value:  # a shift at 0 can only grow
        return (4 * at(1) - at(2) - 3 * at(0)) / (2 * step)
    return (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * step)


def _case(formula, arrival, service, measure, threshold):
    return formula, fp.Queue(arrival, service), fp.Tail(measure, threshold)


_POISSON, _MIXTURE = fp.Exponential(rate=1), fp.Hyperexponential([0.9, 0.1], means=[0.4, 3])
CASES = {
    "M/M/1": _case(exponential_service, _POISSON, fp.Exponential(mean=0.8), "wait", 82),
    "M/M/1 in heavy traffic": _case(exponential_service, _POISSON, fp.Exponential(mean=0.95), "system_time", 390),
    "M/M/1 in light traffic": _case(exponential_service, _POISSON, fp.Exponential(rate=50), "system_time", 0.4),
    "M/M/1 at 1e-109": _case(exponential_service, _POISSON, fp.Exponential(mean=0.2), "wait", 62),
    "D/M/1": _case(exponential_service, fp.Deterministic(1), fp.Exponential(mean=0.8), "wait", 44),
    "D/M/1, where few wait": _case(exponential_service, fp.Deterministic(1), fp.Exponential(mean=0.02), "wait", 0),
    "U/M/1": _case(exponential_service, fp.Uniform(0.5, 1.5), fp.Exponential(mean=0.7), "system_time", 30),
    "Gamma/M/1": _case(exponential_service, fp.Gamma(0.3, mean=1), fp.Exponential(mean=0.6), "wait", 60),
    "Erlang/M/1": _case(exponential_service, fp.Erlang(20, mean=1), fp.Exponential(mean=0.01), "wait", 0.05),
    "Pareto/M/1": _case(exponential_service, fp.Pareto(0.8, 0.2), fp.Exponential(mean=0.8), "wait", 50),
    "Lognormal/M/1": _case(exponential_service, fp.Lognormal(-0.5, 1.2), fp.Exponential(mean=0.7), "wait", 70),
    "Empirical/M/1": _case(
        exponential_service, fp.Affine(fp.Empirical([0, 0.3, 1, 1, 3])), fp.Exponential(mean=0.7), "wait", 50
    ),
    "M/D/1": _case(constant_service, _POISSON, fp.Deterministic(0.8), "wait", 38),
    "M/D/1, sojourn": _case(constant_service, _POISSON, fp.Deterministic(0.3), "system_time", 3.1),
    "M/D/1, near": _case(constant_service, _POISSON, fp.Deterministic(0.5), "system_time", 0.8),
    "M/H/1": _case(phase_type_service, _POISSON, _MIXTURE, "wait", 135),
    "M/H/1, near": _case(phase_type_service, _POISSON, _MIXTURE, "system_time", 2),
    "M/Erlang/1": _case(phase_type_service, _POISSON, fp.Erlang(3, mean=0.7), "system_time", 30),
    "M/Gamma/1": _case(poisson_arrivals, _POISSON, fp.Gamma(0.4, mean=0.7), "wait", 85),
    "M/shifted Gamma/1": _case(
        poisson_arrivals, _POISSON, fp.Affine(fp.Gamma(0.2, mean=0.3), shift=0.4), "system_time", 55
    ),
    "M/U/1": _case(poisson_arrivals, _POISSON, fp.Uniform(0.2, 1.2), "wait", 25),
    "M/narrow U/1": _case(poisson_arrivals, _POISSON, fp.Uniform(0.69, 0.71), "system_time", 22),
    "M/Weibull/1": _case(poisson_arrivals, _POISSON, fp.Weibull(1.5, 0.8), "wait", 35),
    "M/Empirical/1": _case(
        poisson_arrivals, _POISSON, fp.Affine(fp.Empirical(np.arange(50) ** 2 / 1200), shift=0.05), "system_time", 38
    ),
    "M/beta/1": _case(poisson_arrivals, _POISSON, stats.beta(2, 0.6, loc=0.1, scale=0.8), "wait", 24),
    "M/chi/1": _case(poisson_arrivals, _POISSON, stats.chi(3, loc=0.05, scale=0.4), "wait", 24),
}
