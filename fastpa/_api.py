"""The public names at the top of the package."""

from fastpa._estimation.entry import replay, simulate
from fastpa._estimation.reliability import ReliabilityWarning
from fastpa._estimation.results import Estimate, Gradient, Interval, Result
from fastpa._measures import Moment
from fastpa._models.distribution import Distribution
from fastpa._models.distributions import (
    Affine,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Lognormal,
    Pareto,
    Uniform,
    Weibull,
)
from fastpa._models.queue import Queue
from fastpa._paths.path import Path, PathGradient
from fastpa._paths.solve import solve

__all__ = [
    "Affine",
    "Deterministic",
    "Distribution",
    "Empirical",
    "Erlang",
    "Estimate",
    "Exponential",
    "Gamma",
    "Gradient",
    "Hyperexponential",
    "Interval",
    "Lognormal",
    "Moment",
    "Pareto",
    "Path",
    "PathGradient",
    "Queue",
    "ReliabilityWarning",
    "Result",
    "Uniform",
    "Weibull",
    "replay",
    "simulate",
    "solve",
]
