"""The public names at the top of the package."""

from fastpa._distributions.base import Distribution
from fastpa._distributions.named import (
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
from fastpa._io.model_file import load_model
from fastpa._io.recording import read_trace, replay
from fastpa._measures import Derivative, Moment, Quantile, Tail
from fastpa._models.birth_death import BirthDeath
from fastpa._models.event_graph import EventGraph
from fastpa._models.event_graph_parts import Delay, Edge, Rate, TimeAverage
from fastpa._models.line import Line
from fastpa._models.network import DeadlockError, Network
from fastpa._models.queue import Queue
from fastpa._models.routing import Shortest
from fastpa._models.schedule import Schedule
from fastpa._models.stations import Closed, Open, Station
from fastpa._paths.batch import PathBatch, solve_batch
from fastpa._paths.duals import PathGradient
from fastpa._paths.event_tree import EventTree
from fastpa._paths.line import LinePath, solve_line
from fastpa._paths.path import Path
from fastpa._paths.solve import solve
from fastpa._paths.trace import Recording
from fastpa._paths.what_if.curve import ResponseCurve
from fastpa._paths.what_if.error_bound import ErrorBound
from fastpa._paths.what_if.lateness import Lateness
from fastpa._paths.what_if.tolerance import ServiceRange, Tolerance
from fastpa._simulation.difference import Difference, finite_difference
from fastpa._simulation.effect import Effect, effect
from fastpa._simulation.error_bound import error_bound
from fastpa._simulation.objective import Objective
from fastpa._simulation.online import Online
from fastpa._simulation.result import Result
from fastpa._simulation.simulate import simulate
from fastpa._simulation.solve_graph import solve_graph
from fastpa._simulation.sweep import Sweep, sweep
from fastpa._stats.estimates import Estimate, Gradient, ReliabilityWarning
from fastpa._studies.checks import IpaCheck, ThroughputCondition, check_ipa, throughput_condition
from fastpa._studies.consistency import load_study, study
from fastpa._studies.regenerative import RegenerativeTerms, regenerative_terms
from fastpa._studies.report import Study, StudyRow
from fastpa._util.interval import Interval

__all__ = [
    "Affine",
    "BirthDeath",
    "Closed",
    "DeadlockError",
    "Delay",
    "Derivative",
    "Deterministic",
    "Difference",
    "Distribution",
    "Edge",
    "Effect",
    "Empirical",
    "Erlang",
    "ErrorBound",
    "Estimate",
    "EventGraph",
    "EventTree",
    "Exponential",
    "Gamma",
    "Gradient",
    "Hyperexponential",
    "Interval",
    "IpaCheck",
    "Lateness",
    "Line",
    "LinePath",
    "Lognormal",
    "Moment",
    "Network",
    "Objective",
    "Online",
    "Open",
    "Pareto",
    "Path",
    "PathBatch",
    "PathGradient",
    "Quantile",
    "Queue",
    "Rate",
    "Recording",
    "RegenerativeTerms",
    "ReliabilityWarning",
    "ResponseCurve",
    "Result",
    "Schedule",
    "ServiceRange",
    "Shortest",
    "Station",
    "Study",
    "StudyRow",
    "Sweep",
    "Tail",
    "ThroughputCondition",
    "TimeAverage",
    "Tolerance",
    "Uniform",
    "Weibull",
    "check_ipa",
    "effect",
    "error_bound",
    "finite_difference",
    "load_model",
    "load_study",
    "read_trace",
    "regenerative_terms",
    "replay",
    "simulate",
    "solve",
    "solve_batch",
    "solve_graph",
    "solve_line",
    "study",
    "sweep",
    "throughput_condition",
]

# Pickles and tracebacks then name a class as users do, which leaves its private module free to move.
for _name in __all__:
    if isinstance(_public := globals()[_name], type):
        _public.__module__ = "fastpa"
