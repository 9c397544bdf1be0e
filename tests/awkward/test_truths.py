"""Each truth agrees with a second route, on a model that both can solve."""

import math

import numpy as np
import pytest

import fastpa as fp
from fastpa import Deterministic, Exponential, Quantile, Tail
from tests.awkward import forms, truths

POISSON = Exponential(mean=1)
WAITS = ["wait", Tail("wait", 0), Tail("wait", 1.3), Quantile("wait", 0.9)]


@pytest.mark.parametrize("measure", WAITS, ids=str)
def test_spitzer_against_the_root_of_d_m_1(measure):
    inputs = Deterministic(1), Exponential(mean=0.6), measure
    assert truths.gg1(*inputs, cell=0.002) == pytest.approx(truths.gm1(*inputs), rel=1e-4)


@pytest.mark.parametrize("measure", WAITS, ids=str)
def test_spitzer_against_m_d_1(measure):
    inputs = POISSON, Deterministic(0.6), measure
    truth = truths.mg1 if measure == "wait" else truths.md1
    assert truths.gg1(*inputs, cell=0.002) == pytest.approx(truth(*inputs), rel=1e-4)


def test_the_lattice_chain_against_spitzer():
    waits, _ = truths.lattice_chain([2, 3, 4, 5], [1, 2, 3, 4])
    assert waits[:20] == pytest.approx(truths.spitzer(np.array([1, 2, 3, 4, 3, 2, 1]) / 16, -4)[:20], abs=1e-9)
    assert waits[2:].sum() == pytest.approx((2 - math.sqrt(2)) / 4)


@pytest.mark.parametrize(
    ("services", "servers", "loss"), [([2], 2, 1 / 3), ([1, 2, 6], 1, 3 / 4)], ids=["two servers", "renewal"]
)
def test_the_lattice_chain_against_counting(services, servers, loss):
    assert truths.lattice_chain([1], services, servers, buffer=0)[1] == pytest.approx(loss)


def test_losses_against_each_other():
    constant, service = Deterministic(0.8), Exponential(mean=0.8)
    assert truths.renewal_loss(fp.Gamma(1, mean=1), constant) == pytest.approx(truths.erlang_loss(POISSON, constant, 1))
    assert truths.renewal_loss(Deterministic(1), service) == pytest.approx(math.exp(-1 / 0.8))
    exact = fp.exact.steady_state(forms.network(POISSON, service, buffer=4).model)
    assert truths.mg1_loss(POISSON, service, 4) == pytest.approx(exact["loss[jobs]"])


@pytest.mark.parametrize(
    "service",
    [
        fp.Lognormal(-3, 2),
        fp.Weibull(0.3, 0.05),
        fp.Gamma(0.3, mean=0.5),
        fp.Pareto(3.1, 0.3),
        fp.Affine(fp.Empirical([0, 1, 1]), scale=0.5, shift=0.1),
        fp.Hyperexponential([0.999, 0.001], means=[0.5, 50]),
    ],
    ids=str,
)
def test_moments_against_the_closed_forms(service):
    exact = fp.exact.steady_state(fp.Queue(POISSON, service))
    for measure in "wait", fp.Moment("wait", 2):
        assert truths.mg1(POISSON, service, measure) == pytest.approx(exact[measure])


def test_cobham_against_the_closed_form():
    services = {"a": Deterministic(0.3), "b": fp.Uniform(0, 1)}
    classes = {
        name: fp.Open(POISSON, "desk", service={"desk": service}, priority=priority)
        for priority, (name, service) in enumerate(services.items())
    }
    exact = fp.exact.steady_state(fp.Network({"desk": fp.Station()}, classes))
    assert [truths.cobham(classes, name) for name in "ab"] == pytest.approx([exact["wait[a]"], exact["wait[b]"]])
