"""Routing: where a customer goes next, which stations a class can reach, and its visit ratios."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fastpa._util import validation
from fastpa._util.arrays import Floats, Integers
from fastpa._util.pickling import PickledAsArguments

_ROUNDING = 1e-9  # how far from 1 probabilities may add up and still count as 1
_MOST_DENSE = 1000  # stations; up to here, importing the sparse solvers takes longer than they save


@dataclass(frozen=True, init=False)
class Shortest(PickledAsArguments):
    """Join the shortest queue: a destination in a route that picks the station with the fewest customers.

    A tie goes to the station that is named first. A full station is chosen only if all are full.

    Parameters
    ----------
    *stations
        The names of two or more stations.

    Examples
    --------
    >>> import fastpa as fp
    >>> server = fp.Station(fp.Exponential(mean=1))
    >>> calls = fp.Open(fp.Exponential(rate=1), fp.Shortest("a", "b"))
    >>> network = fp.Network({"a": server, "b": server}, {"calls": calls})
    >>> round(fp.simulate(network, gradients=False, rng=1)["throughput[calls]"].value, 1)
    1.0
    """

    stations: tuple[str, ...]

    def __init__(self, *stations: str) -> None:
        if not all(isinstance(name, str) for name in stations):
            raise TypeError(f"Shortest takes the names of stations, as in Shortest('a', 'b'), got {stations!r}")
        if len(set(stations)) < max(len(stations), 2):
            raise ValueError(f"Shortest needs two or more different stations, got {stations!r}")
        object.__setattr__(self, "stations", stations)

    def _restore(self, arguments: dict[str, Any]) -> None:
        Shortest.__init__(self, *arguments["stations"])


Destination: TypeAlias = str | Shortest
# A route as users give it: one destination, or the probability of each.
RouteLike: TypeAlias = Destination | Mapping[str, float] | Mapping[Shortest, float] | Mapping[Destination, float]


class Choice(NamedTuple):
    """One branch of a route: a station, several to take the shortest of, or none to leave the network."""

    stations: tuple[str, ...]
    probability: float


@dataclass(frozen=True)
class Route:
    """The choices of where to go next, whose probabilities add up to 1. The default is to leave.

    Pickles of release 0.1 name this class and its field.
    """

    choices: tuple[Choice, ...] = (Choice((), 1.0),)

    @classmethod
    def of(cls, key: str, given: Any) -> "Route":
        """From a `RouteLike`, or None to leave. `key` is what errors call it."""
        if isinstance(given, Route) or given is None:
            return given or cls()
        choices = []
        for target, share in given.items() if isinstance(given, Mapping) else [(given, 1.0)]:
            if not isinstance(target, str | Shortest):
                raise TypeError(
                    f"{key} must be a station's name, a Shortest or {{station: probability}}, got {given!r}"
                )
            if validation.non_negative(f"{key}.{target}", share):
                choices.append(Choice((target,) if isinstance(target, str) else target.stations, float(share)))
        total = math.fsum(share for _, share in choices)
        if total > 1 + _ROUNDING:
            raise ValueError(f"{key} has probabilities that add up to {total:.10g}, which is more than 1")
        if total < 1 - _ROUNDING:
            return cls((*choices, Choice((), 1 - total)))
        return cls(tuple(Choice(stations, share / total) for stations, share in choices))

    @property
    def targets(self) -> list[str]:
        """The stations that the route can lead to."""
        return list(dict.fromkeys(name for stations, _ in self.choices for name in stations))

    @property
    def leaving(self) -> float:
        """The probability of leaving the network."""
        return sum(share for stations, share in self.choices if not stations)

    @property
    def looks_at_queues(self) -> bool:
        """Whether the route has a `Shortest`, and so depends on the state."""
        return any(len(stations) > 1 for stations, _ in self.choices)

    @property
    def shares(self) -> list[tuple[str, float]]:
        """Each choice's stations with their probabilities. A `Shortest` counts as an even split."""
        return [(name, share / len(names)) for names, share in self.choices for name in names]

    def direction(self, index: int) -> list[float]:
        """The derivative of each choice's probability in that of choice `index`.

        The probability of leaving makes up the difference. If nobody leaves, all the others do, in proportion.
        """
        if self.leaving:
            shrinking = [0.0 if stations else share for stations, share in self.choices]
        else:
            shrinking = [0.0 if k == index else choice.probability for k, choice in enumerate(self.choices)]
        total = math.fsum(shrinking)
        return [1.0 if k == index else -share / total for k, share in enumerate(shrinking)]

    def replace(self, key: str, values: Mapping[int, float]) -> "Route":
        """This route with new probabilities for some choices, by index. The others adjust as in `direction`."""
        if not values:
            return self
        for value in values.values():
            if not 0 < value < 1:
                raise ValueError(f"{key} needs a probability between 0 and 1, got {value}")
        rest = math.fsum(share for k, (_, share) in enumerate(self.choices) if k not in values)
        factor = 1.0 if self.leaving or not rest else (1 - math.fsum(values.values())) / rest
        shares = {target: values.get(k, share * factor) for k, (target, share) in enumerate(self._as_dict.items())}
        route = Route.of(key, shares)
        if route.leaving and not self.leaving:
            raise ValueError(f"{key} has probabilities that add up to {1 - route.leaving:.10g}, and not to 1")
        return route

    @property
    def _as_dict(self) -> dict[str | Shortest, float]:
        """The route as users write it."""
        return {names[0] if len(names) == 1 else Shortest(*names): share for names, share in self.choices if names}

    def __repr__(self) -> str:
        destinations = self._as_dict
        return repr(next(iter(destinations), None) if len(self.choices) == 1 else destinations)


def reachable(starts: Iterable[str], links: Mapping[str, Iterable[str]]) -> list[str]:
    """The nodes that `links` lead to from `starts`, in breadth-first order."""
    found = list(dict.fromkeys(starts))
    seen = set(found)
    for name in found:
        unseen = [other for other in links.get(name, ()) if other not in seen]
        found += unseen
        seen.update(unseen)
    return found


def unable_to_reach(routes: Mapping[str, Route], goals: Iterable[str]) -> list[str]:
    """The stations from which none of the `goals` can be reached."""
    backwards: dict[str, list[str]] = {}
    for name, route in routes.items():
        for target in route.targets:
            backwards.setdefault(target, []).append(name)
    able = set(reachable(goals, backwards))
    return [name for name in routes if name not in able]


def visits(entry: Route, routes: Mapping[str, Route], *, closed: bool) -> dict[str, float]:
    """The visit ratios: the mean number of visits to each station in one stay, or in one round if `closed`."""
    numbers = {name: k for k, name in enumerate(routes)}
    entering = np.zeros(len(numbers))
    for name, share in entry.shares:
        entering[numbers[name]] += share
    ends = set(entry.targets if closed else ())  # a round ends on coming back
    entries = [(k, k, 1.0) for k in numbers.values()]
    for k, route in enumerate(routes.values()):
        entries += [(numbers[name], k, -share) for name, share in route.shares if name not in ends]
    rows, columns, values = map(np.array, zip(*entries, strict=True))
    solve = _solve_dense if len(numbers) <= _MOST_DENSE else _solve_sparse
    return dict(zip(numbers, solve(rows, columns, values, entering).tolist(), strict=True))


def _solve_dense(rows: Integers, columns: Integers, values: Floats, entering: Floats) -> Floats:
    matrix = np.zeros((len(entering), len(entering)))
    np.add.at(matrix, (rows, columns), values)
    return np.asarray(np.linalg.solve(matrix, entering), np.float64)


def _solve_sparse(rows: Integers, columns: Integers, values: Floats, entering: Floats) -> Floats:
    """Elimination suits long chains of stations, but fills the matrix in where routes mix well. There GMRES is quick.

    Its answer is taken only if every station's flows balance to rounding.
    """
    from scipy import sparse
    from scipy.sparse import linalg

    matrix, found = sparse.csc_array((values, (rows, columns))), np.zeros(len(entering))
    for _ in range(3):
        correction, failed = linalg.gmres(matrix, entering - matrix @ found, rtol=1e-7, restart=60, maxiter=2)
        if failed:
            break
        found += correction
        if (np.abs(entering - matrix @ found) <= 1e-14 * (abs(matrix) @ found)).all():
            return found
    return np.asarray(linalg.splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve(entering))
