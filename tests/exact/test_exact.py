import math
from fractions import Fraction

import pytest
from scipy import stats

import fastpa as fp


def exact(rate, service, servers=1):
    return fp.exact.steady_state(fp.Queue(fp.Exponential(rate=rate), service, servers=servers))


@pytest.mark.parametrize(("rate", "mean"), [(1, 0.8), (0.25, 2), (3, 0.333)])
def test_mm1(rate, mean):
    found, idle = exact(rate, fp.Exponential(mean=mean)), 1 - rate * mean
    assert found["system_time"] == pytest.approx(mean / idle)
    assert found["busy_period_customers"] == pytest.approx(1 / idle)
    assert found[fp.Moment("system_time", 3)] == pytest.approx(6 * (mean / idle) ** 3)
    assert found.gradient("system_time", "service.mean") == pytest.approx(1 / idle**2)
    assert found.gradient("system_time", "arrival.rate") == pytest.approx(mean**2 / idle**2)
    assert found.gradient("busy_period_customers", "service.mean") == pytest.approx(rate / idle**2)
    size, square = found["busy_period_customers"], found[fp.Moment("busy_period_customers", 2)]
    assert (square / size - 1) / 2 == pytest.approx(rate * mean / idle**2)


def rational_wait(offered, servers):
    """Erlang's sum in exact arithmetic, for a mean service time of 1."""
    total, power = 0, 1
    for k in range(1, servers + 1):  # total * offered^k / k! over k < servers, times servers!
        total, power = (total + power) * k * offered.denominator, power * offered.numerator
    waiting = power * servers / (servers - offered)
    return waiting / (total + waiting) / (servers - offered)


@pytest.mark.parametrize(("offered", "servers"), [(1, 2), (9, 10), (100, 200), (4900, 5000), (4999, 5000)])
def test_mmm_is_stable_for_thousands_of_servers(offered, servers):
    found, step = exact(offered, fp.Exponential(mean=1), servers), Fraction(1, 10**7)
    wait = rational_wait(Fraction(offered), servers)
    slope = (rational_wait(offered + step, servers) - rational_wait(offered - step, servers)) / (2 * step)
    assert found["wait"] == pytest.approx(float(wait), rel=1e-10, abs=0)
    assert found.gradient("wait", "arrival.rate") == pytest.approx(float(slope), rel=1e-9, abs=0)
    assert fp.exact.erlang_c(offered, servers=servers) == pytest.approx(
        float(wait * (servers - offered)), rel=1e-10, abs=0
    )


@pytest.mark.parametrize(
    ("service", "frozen"),
    [
        (fp.Uniform(0.2, 1), lambda low, high: stats.uniform(low, high - low)),
        (fp.Gamma(2, scale=0.3), lambda shape, scale: stats.gamma(shape, scale=scale)),
        (fp.Erlang(4, rate=6), lambda rate: stats.gamma(4, scale=1 / rate)),
        (fp.Weibull(0.7, 0.4), lambda shape, scale: stats.weibull_min(shape, scale=scale)),
        (fp.Lognormal(-1, 0.9), lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu))),
        (fp.Pareto(3.5, 0.4), lambda shape, scale: stats.pareto(shape, scale=scale)),
        (
            fp.Affine(fp.Exponential(mean=0.2), scale=2, shift=0.1),
            lambda scale, shift, mean: stats.expon(shift, scale * mean),
        ),
        (stats.beta(2, 3, 0.1, 1.2), stats.beta),
    ],
)
def test_mg1_is_pollaczek_khinchine(service, frozen):
    def wait(*values):
        each = frozen(*values)
        return 1.1 * (each.var() + each.mean() ** 2) / (2 * (1 - 1.1 * each.mean()))

    found = exact(1.1, service)
    parameters = found.model.service.parameters
    assert found["wait"] == pytest.approx(wait(*parameters.values()))
    for name, value in parameters.items():
        above, below = (wait(*{**parameters, name: value + step}.values()) for step in (1e-6, -1e-6))
        assert found.gradient("wait", f"service.{name}") == pytest.approx((above - below) / 2e-6, rel=1e-6)


@pytest.mark.parametrize("service", [fp.Pareto(1.5, 0.1), stats.pareto(1.5, scale=0.1), stats.lomax(1.5, scale=0.1)])
def test_an_infinite_wait(service):
    found = exact(1, service)
    assert found["wait"] == math.inf
    with pytest.raises(ValueError, match="infinite"):
        found.gradient("wait", "arrival.rate")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: exact(1, fp.Exponential(mean=1)), "load is 1"),
        (lambda: exact(1, fp.Deterministic(1), 2), "needs Exponential service"),
        (lambda: fp.exact.steady_state(fp.Queue(fp.Uniform(1, 2), fp.Deterministic(1))), "needs Exponential arrivals"),
        (lambda: exact(1, fp.Deterministic(0.5))["waiting"], "choose from"),
        (lambda: exact(1, fp.Deterministic(0.5))[fp.Moment("busy_period_length", 3)], "no closed form"),
        (lambda: exact(1, fp.Deterministic(0.5)).gradient("wait", "service.mean"), r"service\.value"),
        (lambda: fp.exact.erlang_c(2, servers=2), "below servers"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_moments_beyond_floats_are_refused(unit):
    with pytest.raises(ValueError, match="another unit"):
        fp.exact.steady_state(fp.Queue(fp.Exponential(mean=unit), fp.Exponential(mean=unit / 2)))["wait"]
