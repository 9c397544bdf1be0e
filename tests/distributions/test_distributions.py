import functools
import math
import pickle

import numpy as np
import pytest
from scipy import stats

import fastpa as fp
from fastpa._distributions.sampling import Sampler
from tests.support.cases import assert_near

KEY = np.arange(1, 5, dtype=np.uint64)


class Mixture:
    def __init__(self, probabilities, means):
        self.parts = [(p, stats.expon(scale=mean)) for p, mean in zip(probabilities, means, strict=True)]

    def __getattr__(self, name):
        return lambda *x: sum(p * getattr(part, name)(*x) for p, part in self.parts)


def wrapped(frozen):
    return fp.Queue(fp.Exponential(mean=1), frozen).service


FROZEN = [
    stats.gamma(1.5, 0.2, 3),
    stats.triang(0.3),
    stats.lomax(c=2.5),
    stats.truncnorm(-2, np.inf, loc=3),
    stats.loguniform(1e-4, 2),
    stats.foldnorm(0.4),
    stats.beta(0.7, 3),
]
CONTINUOUS = [
    (fp.Exponential(mean=2), stats.expon(scale=2)),
    (fp.Exponential(rate=4), stats.expon(scale=0.25)),
    (fp.Uniform(1, 3), stats.uniform(1, 2)),
    *((fp.Gamma(shape, scale=2), stats.gamma(shape, scale=2)) for shape in (0.05, 0.5, 2, 400)),
    (fp.Erlang(3, rate=2), stats.erlang(3, scale=0.5)),
    *((fp.Weibull(shape, 2), stats.weibull_min(shape, scale=2)) for shape in (0.3, 5)),
    *((fp.Lognormal(1, sigma), stats.lognorm(sigma, scale=math.e)) for sigma in (0.1, 3)),
    (fp.Pareto(1.5, 2), stats.pareto(1.5, scale=2)),
    (fp.Hyperexponential([0.9, 0.1], rates=[5, 0.2]), Mixture([0.9, 0.1], [0.2, 5])),
    (fp.Hyperexponential([0.6, 0.399, 0.001], means=[1, 10, 1e4]), Mixture([0.6, 0.399, 0.001], [1, 10, 1e4])),
    (fp.Affine(fp.Pareto(3, 1), scale=2, shift=-2), stats.lomax(3, scale=2)),
    (fp.Affine(stats.expon(), scale=2, shift=1), stats.expon(1, 2)),
    *((wrapped(frozen), frozen) for frozen in FROZEN),
]


def draw(distribution, start, stop, stream=0):
    """Variates and their derivatives in the family's shapes."""
    law, n = distribution._law, stop - start
    slopes = np.zeros((law.family.shapes, n + 3))
    return Sampler.of(law).draw(KEY, stream, start, stop, Sampler.scratch(n), slopes), slopes[:, :n]


@functools.cache
def outliers():
    """Places in the stream, up to 30 for each halving of the tail's probability."""
    found = {}
    for start in range(0, 2**26, 2**20):
        below = draw(fp.Uniform(0, 1), start, start + 2**20)[0]
        for i in np.flatnonzero(np.abs(below - 0.5) > 0.499):
            found.setdefault(math.frexp(min(below[i], 1 - below[i]))[1], []).append(start + i)
    return [place for places in found.values() for place in places[:30]]


def draw_with_outliers(distribution):
    parts = [(0, 4_000_000), *((place, place + 1) for place in outliers())]
    return np.concatenate([draw(distribution, *part)[0] for part in parts])


@functools.cache
def picked_uniforms():
    """The places and the values of the first uniforms, and of all those in either tail."""
    below = draw_with_outliers(fp.Uniform(0, 1))
    picks = np.flatnonzero((np.minimum(below, 1 - below) < 1e-3) | (np.arange(len(below)) < 50_000))
    return picks, below[picks]


@pytest.mark.parametrize(
    ("distribution", "exact"), CONTINUOUS, ids=lambda each: repr(each) if isinstance(each, fp.Distribution) else ""
)
def test_samples_follow_the_distribution_into_both_tails(distribution, exact):
    n = 2_000_000
    sample = np.sort(distribution.sample(n, rng=1))
    assert distribution.mean == pytest.approx(exact.mean(), rel=1e-9)
    for k in 20, 200, 2000, 20_000, 200_000, n // 2:
        # The tail beyond the k-th of n order statistics has mean about k / n and error sqrt(k) / n.
        assert abs(exact.cdf(sample[k - 1]) * n - k) < 4 * math.sqrt(k)
        assert abs(exact.sf(sample[-k]) * n - k) < 4 * math.sqrt(k)


@pytest.mark.parametrize(
    ("distribution", "exact"), CONTINUOUS, ids=lambda each: repr(each) if isinstance(each, fp.Distribution) else ""
)
def test_each_variate_is_the_exact_inverse_of_its_uniform(distribution, exact):
    picks, below = picked_uniforms()
    x = draw_with_outliers(distribution)[picks]
    upper, tail = below > 0.5, np.minimum(below, 1 - below)
    assert max(below.min(), 1 - below.max()) < 2.0**-22  # past both ends of the tables
    error = np.abs(np.where(upper, exact.sf(x), exact.cdf(x)) - tail)
    size = x - min(distribution._law.shift, 0)  # errors are relative to the variate before a shift down
    assert np.all(error <= 3e-12 * (tail + size * exact.pdf(x)) + 3e-16)


@pytest.mark.parametrize(
    ("distribution", "parameter", "exact"),
    [
        *((fp.Gamma(shape, scale=2), "shape", lambda k: stats.gamma(k, scale=2)) for shape in (0.2, 3, 400)),
        (fp.Gamma(2, mean=3), "shape", lambda k: stats.gamma(k, scale=3 / k)),
        (fp.Weibull(0.7, 2), "shape", lambda k: stats.weibull_min(k, scale=2)),
        (fp.Lognormal(1, 0.5), "sigma", lambda s: stats.lognorm(s, scale=math.e)),
        (fp.Pareto(2.5, 2), "shape", lambda k: stats.pareto(k, scale=2)),
        (
            fp.Hyperexponential([0.2, 0.2, 0.6], means=[1, 2, 9]),
            "probabilities[0]",
            lambda p: Mixture([p, (1 - p) / 4, (1 - p) * 3 / 4], [1, 2, 9]),
        ),
        (
            fp.Hyperexponential([0.7, 0.3], rates=[4, 0.5]),
            "rates[1]",
            lambda rate: Mixture([0.7, 0.3], [0.25, 1 / rate]),
        ),
        (wrapped(stats.beta(2, 3, 1, 4)), "b", lambda b: stats.beta(2, b, 1, 4)),
        (wrapped(stats.genpareto(0)), "c", stats.genpareto),
        (wrapped(stats.foldnorm(0.4)), "c", stats.foldnorm),
    ],
)
def test_shape_derivatives_are_minus_dF_over_f(distribution, parameter, exact):
    x, rows = draw(distribution, 0, 100_000)
    slope, at = distribution._law.slopes[parameter], distribution.parameters[parameter]
    step = 1e-6 * (at or 1)
    above, below = exact(at + step), exact(at - step)
    change = np.where(exact(at).cdf(x) < 0.5, above.cdf(x) - below.cdf(x), below.sf(x) - above.sf(x)) / (2 * step)
    found = slope.factor * x + slope.constant + slope.weight * rows[slope.shape]
    np.testing.assert_allclose(found, -change / exact(at).pdf(x), rtol=1e-5, atol=1e-6)


def test_discrete_distributions():
    n = 400_000
    values, counts = np.unique(fp.Empirical([5, 0, 2, 2]).sample(n, rng=1), return_counts=True)
    assert values.tolist() == [0, 2, 5]
    shares = np.array([0.25, 0.5, 0.25])
    assert np.all(np.abs(counts - n * shares) < 4 * np.sqrt(n * shares * (1 - shares)))
    assert fp.Deterministic(0.1).sample(3).tolist() == [0.1] * 3
    assert fp.Empirical(np.array([1500], "timedelta64[ms]")).sample(1).tolist() == [1.5]
    assert fp.Gamma(2, scale=1).sample(0).size == 0


@pytest.mark.parametrize("distribution", [fp.Exponential(mean=1), fp.Gamma(2, scale=1), fp.Empirical([1, 2, 3])])
def test_any_part_of_a_stream_can_be_drawn_alone(distribution):
    values, slopes = draw(distribution, 0, 10_000)
    for start, stop in (0, 1), (3, 10), (2047, 2049), (2048, 4096), (5001, 9998):
        part, part_slopes = draw(distribution, start, stop)
        np.testing.assert_array_equal(part, values[start:stop])
        np.testing.assert_array_equal(part_slopes, slopes[:, start:stop])


def test_a_scipy_shape_that_cannot_move_is_no_parameter():
    assert list(wrapped(stats.erlang(3)).parameters) == ["loc", "scale"]
    assert list(wrapped(stats.truncnorm(0, np.inf)).parameters) == ["a", "loc", "scale"]


def test_a_scipy_distribution_is_tabulated_again_only_for_new_shapes():
    model = fp.Queue(fp.Exponential(mean=1), stats.lomax(3))
    others = model.replace({"service.scale": 2, "service.loc": 1}), model.replace({"service.c": 4})
    first, moved, reshaped = (Sampler.of(each.service._law).tables for each in (model, *others))
    assert moved is first
    assert not np.array_equal(reshaped, first, equal_nan=True)


def test_distributions_are_frozen_values():
    gamma = fp.Gamma(shape=2, scale=0.8)
    assert (repr(gamma), gamma.shape, gamma.mean) == ("Gamma(shape=2.0, scale=0.8)", 2, 1.6)
    assert len({gamma, pickle.loads(pickle.dumps(gamma)), fp.Gamma(2, rate=0.8), fp.Weibull(2, 0.8)}) == 3
    assert dict(fp.Affine(gamma, shift=1).parameters) == {"scale": 1, "shift": 1, "base.shape": 2, "base.scale": 0.8}
    with pytest.raises(AttributeError, match="cannot be changed"):
        gamma.shape = 3


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: fp.Exponential(1.0), TypeError, "mean=1.0"),
        (lambda: fp.Exponential(), TypeError, "exactly one of mean= and rate="),
        (lambda: fp.Exponential(mean=1, rate=1), TypeError, "exactly one"),
        (lambda: fp.Exponential(mean=0), ValueError, "mean must be above 0"),
        (lambda: fp.Exponential(rate=math.nan), ValueError, "rate must be finite"),
        (lambda: fp.Deterministic(-1), ValueError, "value must be 0 or more"),
        (lambda: fp.Uniform(2, 1), ValueError, "high must be above low"),
        (lambda: fp.Erlang(2.5, mean=1), ValueError, "shape must be a whole number"),
        (lambda: fp.Weibull("2", 1), TypeError, "shape must be a number"),
        (lambda: fp.Lognormal(1000, 1), ValueError, "mu is the mean of log"),
        (lambda: fp.Hyperexponential([0.5, 0.6], means=[1, 2]), ValueError, "add up to 1"),
        (lambda: fp.Hyperexponential([0.5, 0.5], means=[1]), ValueError, "same length"),
        (lambda: fp.Hyperexponential([0.5, 0.5], rates=[1, 0]), ValueError, r"rates\[1\] must be above 0"),
        (lambda: fp.Empirical([]), ValueError, "empty"),
        (lambda: fp.Empirical([1, -2]), ValueError, r"values\[1\] is -2"),
        (lambda: fp.Affine(fp.Uniform(1, 2), shift=-1.5), ValueError, "down to -0.5"),
        (lambda: wrapped(stats.norm(5)), ValueError, "service, scipy.stats.norm .* down to -inf"),
        (lambda: wrapped(stats.gamma(-1)), ValueError, "invalid parameters"),
        (lambda: wrapped(stats.gamma([1, 2])), ValueError, "array parameters"),
        (lambda: wrapped(stats.poisson(3)), TypeError, "frozen continuous"),
        (lambda: wrapped(stats.expon), TypeError, "frozen continuous"),
        (lambda: fp.Queue(fp.Deterministic(0), fp.Deterministic(1)), ValueError, "all would arrive at once"),
        (lambda: fp.Moment("wait", 0), ValueError, "order must be"),
        (lambda: fp.Moment("utilization", 2), ValueError, "measure must be"),
    ],
)
def test_bad_models(make, error, message):
    with pytest.raises(error, match=message):
        make()


@pytest.mark.parametrize("frozen", [stats.geninvgauss(2.3, 1.5), stats.gausshyper(13.7, 3.1, 2.5, 5.18)])
def test_a_law_with_only_a_density(frozen):
    model = fp.Queue(fp.Exponential(mean=2 * frozen.mean()), frozen)
    draws = model.service.sample(200, rng=1)
    np.testing.assert_allclose(frozen.sf(draws), 1 - fp.Uniform(0, 1).sample(200, rng=1), rtol=0, atol=1e-7)
    result, exact = fp.simulate(model, rng=1), fp.exact.steady_state(model)
    for parameter in model.parameters:
        assert_near(result.gradient("wait", parameter), exact.gradient("wait", parameter))


def test_a_support_that_rounding_takes_below_zero_starts_at_zero():
    for law in (
        stats.truncnorm(-0.7 / 0.3, np.inf, loc=0.7, scale=0.3),
        fp.Affine(fp.Uniform(0.3, 1), scale=3, shift=-0.9),
    ):
        assert fp.Queue(fp.Exponential(mean=2), law).service.sample(1000, rng=1).min() >= 0


@pytest.mark.parametrize("shape", [0.001, 0.003, 0.005, 0.01])
def test_times_that_underflow_are_not_negative(shape):
    assert fp.Gamma(shape, mean=0.1).sample(10**6, rng=1).min() == 0
