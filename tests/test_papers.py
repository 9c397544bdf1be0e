"""Published examples and tables, with their errata corrected."""

import numpy as np
import pytest

import fastpa as fp
from tests.cases import assert_near


def test_chan_and_closser_example_1():
    path = fp.solve([0, 2, 4, 6, 8], [3, 2, 5, 6, 3])
    assert (path.finish.tolist(), path.U.tolist(), path.V.tolist()) == (
        [3, 5, 10, 16, 19],
        [5, 0, 0, 0, 0],
        [0, 4, 3, 2, 1],
    )
    assert fp.lp.check(path).dual == pytest.approx(53)


def example_2(fifth):
    return fp.solve([0, 2, 4, 6, 8, 10, 12, 20, 21, 22], [3, 2, 5, 6, fifth, 3, 2, 5, 6, 3], servers=2)


@pytest.mark.parametrize(
    ("fifth", "finish"), [(4, [3, 4, 9, 12, 13, 15, 15, 25, 27, 28]), (3, [3, 4, 9, 12, 12, 15, 14, 25, 27, 28])]
)
def test_chan_and_closser_example_2(fifth, finish):
    path = example_2(fifth)
    assert path.finish.tolist() == finish
    assert (path.U + path.V).tolist() == [1, 1, 3, 2, 2, 1, 1, 2, 1, 1]
    assert fp.lp.check(path).ok


def test_chan_and_closser_example_2_splits_as_printed():
    path = example_2(4)
    assert (np.flatnonzero(path.server == 0) + 1).tolist() == [1, 3, 5, 7, 8, 10]
    assert [part.finish.tolist() for part in path.split()] == [[3, 9, 13, 15, 25, 28], [4, 12, 15, 27]]


@pytest.mark.parametrize(
    ("mean", "printed", "digits"),
    [(0.4, (0.417, 1.128, -0.035), 3), (1.0, (1.333, 2.222, -0.889), 3), (1.6, (4.44, 12.65, -15.80), 2)],
)
def test_chan_and_closser_table_1(mean, printed, digits):
    """The column headed dE[T]/dλ is the derivative in the mean gap."""
    model = fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=mean), servers=2)
    found = [
        [
            each["system_time"],
            each.gradient("system_time", "service.mean"),
            each.gradient("system_time", "arrival.mean"),
        ]
        for each in (fp.simulate(model, customers=50_000, replications=40, rng=1), fp.exact.steady_state(model))
    ]
    for estimate, exact, expected in zip(*found, printed, strict=True):
        assert round(exact, digits) == expected
        assert_near(estimate, exact)


@pytest.mark.parametrize(
    ("rate", "servers", "mean", "slopes"),
    [
        pytest.param(0.1, 1, 1.1111, {"system_time": 1.2346, fp.Moment("system_time", 2): 5.4870}, id="I.1"),
        pytest.param(0.6, 2, 1.0989, {"system_time": 1.3163}, id="I.4"),
        pytest.param(1.2, 2, 1.5625, {"system_time": 3.3203}, id="I.5"),
    ],
)
def test_heidelberger_table_2(rate, servers, mean, slopes):
    model = fp.Queue(fp.Exponential(rate=rate), fp.Exponential(mean=1), servers=servers)
    result, exact = fp.simulate(model, customers=10**6, measures=list(slopes), rng=1), fp.exact.steady_state(model)
    assert round(exact["system_time"], 4) == mean
    assert_near(result["system_time"], mean)
    for measure, slope in slopes.items():
        assert round(exact.gradient(measure, "service.mean"), 4) == slope
        assert_near(result.gradient(measure, "service.mean"), slope)
