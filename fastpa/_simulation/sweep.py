"""`sweep`: one run at each point of a grid."""

import contextlib
import functools
import itertools
import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from fastpa._engines.request import Progress, Request
from fastpa._measures.names import Measure
from fastpa._methods import registry
from fastpa._models.base import Model
from fastpa._models.kinds import checked_model
from fastpa._simulation import effect
from fastpa._stats.export import Tidy
from fastpa._stats.results import ReliabilityWarning, Result
from fastpa._stats.table import aligned
from fastpa._util import validation
from fastpa._util.validation import Ties
from fastpa._util.workers import Workers


@dataclass(frozen=True, repr=False)
class Sweep(Tidy):
    """The `results` at some `points`. As a table it has the rows of each, after a column for each swept name."""

    points: tuple[dict[str, float], ...]
    results: tuple[Result, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        places = (", ".join(f"{name} = {value:.10g}" for name, value in point.items()) for point in self.points)
        return tuple(
            f"at {place}, {text}" for place, each in zip(places, self.results, strict=True) for text in each.warnings
        )

    def to_records(self) -> list[dict[str, Any]]:
        return [point | row for point, each in zip(self.points, self.results, strict=True) for row in each.to_records()]

    def to_dict(self) -> dict[str, Any]:
        """JSON has no infinity, so an unlimited count is the text "inf"."""
        rows = [{name: "inf" if cell == math.inf else cell for name, cell in row.items()} for row in self.to_records()]
        return {"format_version": 1, "kind": "sweep", "rows": rows, "warnings": list(self.warnings)}

    def __repr__(self) -> str:
        measures = list(dict.fromkeys(measure for each in self.results for measure in each.measures))
        rows = [
            [f"{value:.6g}" for value in point.values()]
            + [f"{each[m].value:.5g} ± {each[m].standard_error:.2g}" if m in each else "" for m in measures]
            for point, each in zip(self.points, self.results, strict=True)
        ]
        return "\n".join(
            [
                *aligned([[*self.points[0], *map(str, measures)], *rows], 0),
                *(f"Warning: {text}" for text in self.warnings),
            ]
        )


def sweep(
    model: Model,
    grid: Mapping[str, Iterable[float]] | Iterable[Mapping[str, float]],
    *,
    customers: int = 10**6,
    replications: int = 1,
    warmup: int | None = None,
    measures: Iterable[Measure] = (),
    method: str = "auto",
    parameters: Iterable[str] | None = None,
    step: float | Mapping[str, float] | None = None,
    gradients: bool = True,
    ties: Ties = "join",
    rng: Any = None,
    workers: Any = None,
    progress: Progress | None = None,
) -> Sweep:
    """Simulate a model at every point of a grid, all on the same random numbers.

    The `grid` is `{name: values}` for all combinations, or a list of `{name: value}`. A name is a parameter, or a count
    that `effect` takes, such as "servers". The options are those of `simulate`; `progress` counts points.
    """
    request = Request.of((customers, replications, warmup), measures, ties, Workers.of(workers), progress)
    points, key = _points(grid), validation.stream_key(rng)
    models = [_at(checked_model(model), point) for point in points]
    # Workers take a point each, unless there are too few points to go round.
    outer, inner = (
        (request.workers, Workers(1)) if len(points) >= request.workers.count else (Workers(1), request.workers)
    )
    own, names = (
        replace(request, workers=inner, progress=None),
        parameters if validation.flag("gradients", gradients) else (),
    )
    tasks = [
        functools.partial(registry.simulated, each, registry.asking(own, each, method, names, step), key)
        for each in models
    ]
    results: list[Result] = []
    with contextlib.closing(outer.results(tasks)) as finished:
        for result in finished:
            results.append(result)
            if progress is not None:
                progress(len(results), len(points))
    found = Sweep(tuple(points), tuple(results))
    for text in found.warnings:
        warnings.warn(text, ReliabilityWarning, stacklevel=2)
    return found


def _points(grid: Any) -> list[dict[str, float]]:
    if isinstance(grid, Mapping) and all(
        isinstance(each, Iterable) and not isinstance(each, str) for each in grid.values()
    ):
        grid = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    points: list[Any] = list(grid) if isinstance(grid, Iterable) and not isinstance(grid, str | Mapping) else [None]
    if not all(isinstance(point, Mapping) for point in points):
        raise TypeError(f"grid must be such as {{'service.mean': [0.5, 0.8]}}, or a list of dicts, got {grid!r}")
    if not points or not points[0] or any(point.keys() != points[0].keys() for point in points):
        raise ValueError("grid must have one or more points, which all give values to the same names")
    return [{name: _plain(name, point[name]) for name in points[0]} for point in points]


def _plain(name: str, value: Any) -> float:
    number = math.inf if isinstance(value, float) and value == math.inf else validation.real(name, value)
    return int(value) if hasattr(value, "__index__") else number


def _at(model: Model, point: Mapping[str, float]) -> Model:
    counts = effect.counts(model)
    model = model.replace({name: value for name, value in point.items() if name not in counts})
    for name in (name for name in point if name in counts):
        count = point[name] if point[name] == math.inf else validation.count(name, point[name], 0)
        model = effect.with_count(model, name, count)
    return model
