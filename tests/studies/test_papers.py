"""Published examples and tables, with their errata corrected."""

import json
import math

import numpy as np
import pytest

import fastpa as fp
from fastpa._cli.main import main
from fastpa._stats import jackknife
from fastpa._studies.papers import chan_closser
from fastpa._studies.papers.rows import Row
from tests.support.cases import assert_agree, assert_near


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


def test_the_command_reproduces_every_paper(capsys):
    assert main(["reproduce", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    rows = [row for paper in found["papers"].values() for row in paper["rows"]]
    assert len(found["papers"]) == 5
    assert all(row["agrees"] for row in rows)
    for topic in "event graph", "by EPA", "by FPA":
        assert any(topic in row["quantity"] for row in rows)
    assert (found["seed"], found["version"]) == (1, fp.__version__)
    assert len({row["erratum"] for row in rows} - {None}) == 10
    assert sum(row["biased"] for row in rows) == 12  # the tables' ten, the chain's sign, and the busy period


def test_the_command_fails_on_a_disagreement(capsys, monkeypatch):
    first, *others = chan_closser._TABLE_1[0.4]
    monkeypatch.setitem(chan_closser._TABLE_1, 0.4, [first._replace(true=0.5), *others])
    assert main(["reproduce", "chan-closser"]) == 1
    text = capsys.readouterr().out
    assert text.count("DISAGREES") == 1
    assert "erratum [1]" in text
    assert "0.417 ± 0.002*" in text
    assert "* This ± is one replication's standard deviation" in text
    assert main(["reproduce", "nobody"]) == 2
    assert "zhang-chan" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("printed", "computed", "options", "agrees"),
    [
        (1.0, 1.04, {}, True),
        (1.0, 1.05, {}, False),
        (2.0, 1.0, {}, False),
        (2.0, 1.0, {"erratum": "a slip"}, True),
        (1.0, 1.0, {"erratum": "a slip"}, False),
        (2.0, 2.0, {"biased": True}, True),
        (1.0, 1.0, {"biased": True}, False),
        (1.0, 1.0, {"cap": 0.009}, False),
        (1.2, 1.0, {"deviation": 0.1}, True),
        (1.2, 1.0, {"deviation": 0.1, "replications": 40}, False),
    ],
)
def test_what_counts_as_agreement(printed, computed, options, agrees):
    assert Row("", "", printed, 1.0, fp.Estimate(computed, 0.01, 31), **options).agrees is agrees


def test_table_1_prints_the_deviation_of_one_replication():
    """A deviation from 40 runs is good to 11%, and the standard error of their mean would be 6.3 times smaller."""
    model = fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=1.0), servers=2)
    result = fp.simulate(model, customers=50_000, replications=400, rng=1)
    found = [result["system_time"], *(result.gradient("system_time", f"{x}.mean") for x in ("service", "arrival"))]
    for estimate, entry in zip(found, chan_closser._TABLE_1[1.0], strict=True):
        assert entry.deviation == pytest.approx(estimate.standard_error * math.sqrt(400), rel=4 * 0.11)


def test_the_command_fails_on_inflated_errors(capsys, monkeypatch):
    errors = jackknife.errors
    monkeypatch.setattr(jackknife, "errors", lambda table: 100 * errors(table))
    monkeypatch.setattr("fastpa._driver.means.Means.estimated", lambda *_: None)  # whose kernel has its own
    assert main(["reproduce", "chan-closser", "--json"]) == 1
    rows = json.loads(capsys.readouterr().out)["papers"]["chan-closser"]["rows"]
    assert [row["agrees"] for row in rows if row["standard_error"]] == [False] * 21
    assert main(["reproduce", "chan-closser"]) == 1
    assert capsys.readouterr().out.count("DISAGREES: its error is over") == 21


@pytest.mark.parametrize("error", [0.3, math.inf, math.nan])
def test_a_vague_estimate_agrees_with_nothing(error):
    sound, vague = fp.Estimate(1.001, 0.003, 31), fp.Estimate(1.001, error, 31)
    assert_near(sound, 1)
    assert_agree(sound, sound)
    assert not Row("", "", None, 1.0, vague).agrees
    for check, arguments in (assert_near, (vague, 1)), (assert_agree, (vague, sound)), (assert_agree, (sound, vague)):
        with pytest.raises(AssertionError, match="too vague"):
            check(*arguments)
