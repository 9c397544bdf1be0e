"""Measures as they are written on the command line."""

import pytest

import fastpa as fp
from fastpa._io import specs


@pytest.mark.parametrize("name", ["cpu", "0", "front desk", " a ", "a:b", "a=b", "a:tail=1", "café"])
@pytest.mark.parametrize(
    ("suffix", "statistic", "argument"),
    [
        ("", "mean", ""),
        ("^2", "moment", "2"),
        (":tail=1", "tail", "1"),
        (":quantile=0.99", "quantile", "0.99"),
        (":derivative=service[0].mean", "derivative", "service[0].mean"),
    ],
)
def test_a_measure_splits_after_its_closing_bracket(name, suffix, statistic, argument):
    assert specs.split_measure(f" wait[{name}]{suffix} ") == (f"wait[{name}]", statistic, argument)


@pytest.mark.parametrize(
    "measure",
    [
        "in_system",
        "throughput[a:tail=1]",
        fp.Moment("wait", 2),
        fp.Tail("wait", 1e-7),
        fp.Quantile("system_time", 0.99),
        fp.Derivative("wait", "service.mean"),
    ],
    ids=str,
)
def test_a_measure_parses_as_it_prints(measure):
    assert specs.measure(str(measure)) == measure


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wait[a:b]:median=1", "has 'median' after its colon"),
        ("wait:mean=1", "has 'mean' after its colon"),
        ("wait[cpu]:tail=long", "tail must be a number, got 'long'"),
        ("wait[cpu]^", "order must be a number"),
    ],
)
def test_a_mistake_in_a_measure(text, message):
    with pytest.raises(ValueError, match=message):
        specs.measure(text)
