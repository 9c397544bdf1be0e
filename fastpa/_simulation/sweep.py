"""`sweep`: one run at each point of a grid."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from fastpa._engines.registry import engine_of
from fastpa._engines.request import Execution
from fastpa._measures import Measure
from fastpa._models.base import Model
from fastpa._simulation.options import (
    DEFAULT_CUSTOMERS,
    listed_measures,
    validate_execution,
    validate_request,
    validate_target,
    with_controls,
)
from fastpa._simulation.result import Result, with_warnings
from fastpa._simulation.simulate import simulated
from fastpa._stats.estimates import emit_warnings
from fastpa._stats.export import TableExport
from fastpa._stats.table import aligned
from fastpa._util import validation
from fastpa._util.repeatable import Repeatable
from fastpa._util.types import Progress, Seed, WorkersLike
from fastpa._util.validation import Ties
from fastpa._util.workers import Workers

_MOST_POINTS = 10**6
_UNEVEN = "grid must have one or more points, which all give values to the same names"


@dataclass(frozen=True, repr=False)
class Sweep(Repeatable, TableExport):
    """A model's results over a grid. Printing it gives a table.

    Attributes
    ----------
    points
        The values of the swept names at each point.
    results
        The `Result` at each point.
    seed, version
        As in `Result`.
    """

    points: tuple[dict[str, float], ...]
    results: tuple[Result, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each `ReliabilityWarning` that the call gave."""
        places = (", ".join(f"{name} = {value:.10g}" for name, value in point.items()) for point in self.points)
        return tuple(
            f"at {place}, {text}" for place, each in zip(places, self.results, strict=True) for text in each.warnings
        )

    def to_records(self) -> list[dict[str, Any]]:
        """Export a tidy table.

        Returns
        -------
        list of dict
            The rows of each result, after a column for each swept name.
        """
        return [point | row for point, each in zip(self.points, self.results, strict=True) for row in each.to_records()]

    def to_dict(self) -> dict[str, Any]:
        """Export everything as plain values, ready for `json.dumps`.

        Returns
        -------
        dict
            The JSON form. JSON has no infinity, so an unlimited count is the text "inf".
        """
        rows = [{name: "inf" if cell == math.inf else cell for name, cell in row.items()} for row in self.to_records()]
        return {
            "format_version": 1,
            "kind": "sweep",
            **self._seed_and_version(),
            "rows": rows,
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        measures = list(dict.fromkeys(measure for each in self.results for measure in each.measures))
        rows = [[*self.points[0], *map(str, measures)]]
        for point, result in zip(self.points, self.results, strict=True):
            cells = (
                f"{result[each].value:.5g} ± {result[each].standard_error:.2g}" if each in result else ""
                for each in measures
            )
            rows.append([*(f"{value:.6g}" for value in point.values()), *cells])
        note = [f"On common random numbers{self._seed_note}"] if self._seed_note else []
        return with_warnings([*aligned(rows, 0), *note], self.warnings)


def sweep(
    model: Model,
    grid: Mapping[str, Iterable[float]] | Iterable[Mapping[str, float]],
    *,
    customers: int | None = None,
    precision: float | None = None,
    controls: bool | None = None,
    replications: int = 1,
    warmup: int | None = None,
    measures: Iterable[Measure] | Measure = (),
    method: str = "auto",
    parameters: Iterable[str] | None = None,
    step: float | Mapping[str, float] | None = None,
    gradients: bool = True,
    ties: Ties = "join",
    rng: Seed = None,
    workers: WorkersLike = None,
    progress: Progress | None = None,
) -> Sweep:
    """Simulate a model at every point of a grid, on common random numbers.

    Parameters
    ----------
    model
        Any model that `simulate` takes.
    grid
        `{name: values}` for all combinations, or a list of `{name: value}`. A name is a parameter, or a count that
        `effect` takes, such as "servers". There may be up to 10^6 points.
    customers, replications, warmup, measures, method, parameters, step, gradients, ties, rng, workers
        As in `simulate`.
    precision, controls
        As in `simulate`. Each point runs for as long as it needs.
    progress
        A function that is called with the points done and their total.

    Returns
    -------
    Sweep
        The points, and the result at each.

    Examples
    --------
    >>> import fastpa as fp
    >>> queue = fp.Queue(fp.Exponential(rate=1), fp.Exponential(mean=0.5))
    >>> found = fp.sweep(queue, {"service.mean": [0.2, 0.5, 0.6]}, rng=1)
    >>> [round(result["wait"].value, 1) for result in found.results]
    [0.1, 0.5, 0.9]
    """
    engine_of(model)
    execution, points, seed = validate_execution(workers, progress), _points(grid), validation.seed(rng)
    key, target = validation.stream_key(seed), validate_target(precision, customers, warmup)
    asked, names = listed_measures(measures), parameters if validation.flag("gradients", gradients) else ()
    # Workers take a point each, unless there are too few points to go round.
    across, within = execution.workers, Workers(1)
    if len(points) < across.count:
        across, within = within, across
    tasks = []
    for point in points:
        engine = engine_of(_model_at(model, point))
        request = validate_request(
            engine,
            key,
            customers=DEFAULT_CUSTOMERS if customers is None else customers,
            replications=replications,
            warmup=warmup,
            measures=asked,
            ties=ties,
            method=method,
            parameters=names,
            step=step,
        )
        request = with_controls(engine, request, controls, target)
        tasks.append(functools.partial(simulated, engine, request, Execution(within), target))
    results: list[Result] = []
    with contextlib.closing(across.results(tasks)) as finished:
        for result in finished:
            results.append(result._with_seed(seed))
            execution.report(len(results), len(points))
    found = Sweep(tuple(points), tuple(results))._with_seed(seed, printed=rng is None)
    emit_warnings(found.warnings)
    return found


def _points(grid: Any) -> list[dict[str, float]]:
    names, values = _combinations(grid) if isinstance(grid, Mapping) else _listed_points(grid)
    if not values:
        raise ValueError(_UNEVEN)
    return [
        {name: _plain_number(name, values[first + k]) for k, name in enumerate(names)}
        for first in range(0, len(values), len(names))
    ]


def _combinations(grid: Mapping[str, Any]) -> tuple[list[str], list[Any]]:
    """Return the names, and the values of one point after another."""
    if not all(map(_is_list, grid.values())):
        raise _no_grid(grid)
    axes = [list(validation.bounded(f"grid[{name!r}]", each, _MOST_POINTS)) for name, each in grid.items()]
    if (count := math.prod(map(len, axes))) > _MOST_POINTS:
        raise validation.past_limit("the number of points in grid", count, _MOST_POINTS)
    return list(grid), list(itertools.chain.from_iterable(itertools.product(*axes)))


def _listed_points(grid: Any) -> tuple[list[str], list[Any]]:
    """As `_combinations`. The points themselves are not kept, so that an endless grid is refused in little memory."""
    if not _is_list(grid):
        raise _no_grid(grid)
    names: dict[str, None] = {}
    values: list[Any] = []
    for point in validation.bounded("grid", grid, _MOST_POINTS):
        if not isinstance(point, (dict, Mapping)):  # the first is far quicker to test
            raise _no_grid(grid)
        names = names or dict.fromkeys(point)
        if not names or point.keys() != names.keys():
            raise ValueError(_UNEVEN)
        for name in names:
            values.append(point[name])
    return list(names), values


def _is_list(values: object) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str)


def _no_grid(grid: object) -> TypeError:
    return TypeError(f"grid must be such as {{'service.mean': [0.5, 0.8]}}, or a list of dicts, got {grid!r}")


def _plain_number(name: str, value: Any) -> float:
    number = math.inf if isinstance(value, float) and value == math.inf else validation.real(name, value)
    return int(value) if hasattr(value, "__index__") else number


def _model_at(model: Model, point: Mapping[str, float]) -> Model:
    counts = model._counts
    model = model.replace({name: value for name, value in point.items() if name not in counts})
    for name, value in point.items():
        if name in counts:
            model = model._with_count(name, value if value == math.inf else validation.count(name, value, 0))
    return model
