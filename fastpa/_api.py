"""The public names at the top of the package."""

from fastpa._estimation.differences import Difference, error_bound, finite_difference
from fastpa._estimation.entry import replay, simulate
from fastpa._estimation.results import Estimate, Gradient, ReliabilityWarning, Result
from fastpa._files.model_file import load_model
from fastpa._interval import Interval
from fastpa._measures import Moment
from fastpa._models.birth_death import BirthDeath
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
from fastpa._models.line import Line
from fastpa._models.network import DeadlockError, Network
from fastpa._models.queue import Queue
from fastpa._models.routing import Shortest
from fastpa._models.schedule import Schedule
from fastpa._models.stations import Closed, Open, Station
from fastpa._paths.changes.curve import ResponseCurve
from fastpa._paths.changes.error_bound import ErrorBound
from fastpa._paths.changes.lateness import Lateness
from fastpa._paths.changes.tolerance import ServiceRange, Tolerance
from fastpa._paths.duals import PathGradient
from fastpa._paths.line_path import LinePath, solve_line
from fastpa._paths.path import Path
from fastpa._paths.solve import solve

__all__ = [
    "Affine",
    "BirthDeath",
    "Closed",
    "DeadlockError",
    "Deterministic",
    "Difference",
    "Distribution",
    "Empirical",
    "Erlang",
    "ErrorBound",
    "Estimate",
    "Exponential",
    "Gamma",
    "Gradient",
    "Hyperexponential",
    "Interval",
    "Lateness",
    "Line",
    "LinePath",
    "Lognormal",
    "Moment",
    "Network",
    "Open",
    "Pareto",
    "Path",
    "PathGradient",
    "Queue",
    "ReliabilityWarning",
    "ResponseCurve",
    "Result",
    "Schedule",
    "ServiceRange",
    "Shortest",
    "Station",
    "Tolerance",
    "Uniform",
    "Weibull",
    "error_bound",
    "finite_difference",
    "load_model",
    "replay",
    "simulate",
    "solve",
    "solve_line",
]
