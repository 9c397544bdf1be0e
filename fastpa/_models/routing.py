"""Where a customer goes next, and whether a class's routes make sense as a whole."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastpa._util import validation
from fastpa._util.pickling import PickledAsArguments

_ROUNDING = 1e-9


@dataclass(frozen=True, init=False)
class Shortest(PickledAsArguments):
    """In a route: whichever of these stations holds the fewest customers, the first named if several do.

    A full station is chosen only if all are full.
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


@dataclass(frozen=True)
class Route:
    """Choices with their probabilities. Each names the stations that it takes the shortest of, or none to leave."""

    choices: tuple[tuple[tuple[str, ...], float], ...] = (((), 1.0),)

    @classmethod
    def of(cls, key: str, given: Any) -> "Route":
        """From a station's name, a `Shortest`, `{either: probability}`, or None to leave."""
        if isinstance(given, Route) or given is None:
            return given or cls()
        choices = []
        for target, share in given.items() if isinstance(given, Mapping) else [(given, 1.0)]:
            if not isinstance(target, str | Shortest):
                raise TypeError(
                    f"{key} must be a station's name, a Shortest or {{station: probability}}, got {given!r}"
                )
            if validation.non_negative(f"{key}.{target}", share):
                choices.append(((target,) if isinstance(target, str) else target.stations, float(share)))
        total = math.fsum(share for _, share in choices)
        if total > 1 + _ROUNDING:
            raise ValueError(f"{key} has probabilities that add up to {total:.10g}, which is more than 1")
        if total < 1 - _ROUNDING:
            return cls((*choices, ((), 1 - total)))
        return cls(tuple((stations, share / total) for stations, share in choices))

    @property
    def targets(self) -> list[str]:
        return list(dict.fromkeys(name for stations, _ in self.choices for name in stations))

    @property
    def leaving(self) -> float:
        return sum(share for stations, share in self.choices if not stations)

    @property
    def looks_at_queues(self) -> bool:
        return any(len(stations) > 1 for stations, _ in self.choices)

    def shares(self, stations: list[str]) -> list[float]:
        """The probability of each station. A `Shortest` counts as an even split."""
        return [sum(share / len(some) for some, share in self.choices if name in some) for name in stations]

    def direction(self, index: int) -> list[float]:
        """How the probabilities move with one of them: leaving gives way, or else all others in proportion."""
        giving = [share * (not some if self.leaving else k != index) for k, (some, share) in enumerate(self.choices)]
        return [1.0 if k == index else -share / math.fsum(giving) for k, share in enumerate(giving)]

    def replace(self, key: str, values: Mapping[int, float]) -> "Route":
        """With new probabilities for some choices, which the others make room for as in `direction`."""
        for value in values.values():
            if not 0 < value < 1:
                raise ValueError(f"{key} needs a probability between 0 and 1, got {value}")
        rest = math.fsum(share for k, (_, share) in enumerate(self.choices) if k not in values)
        factor = 1.0 if self.leaving or not rest else (1 - math.fsum(values.values())) / rest
        shares = {target: values.get(k, share * factor) for k, (target, share) in enumerate(self._as_dict.items())}
        route = Route.of(key, shares)
        if route.leaving and not self.leaving:
            raise ValueError(f"{key} has probabilities that add up to {1 - route.leaving:.10g}, and not to 1")
        return route if values else self

    @property
    def _as_dict(self) -> dict[str | Shortest, float]:
        return {some[0] if len(some) == 1 else Shortest(*some): share for some, share in self.choices if some}

    def __repr__(self) -> str:
        plain = self._as_dict
        return repr(next(iter(plain), None) if len(self.choices) == 1 else plain)


def reachable(starts: Iterable[str], links: Mapping[str, Iterable[str]]) -> list[str]:
    """In order of distance."""
    found = list(dict.fromkeys(starts))
    seen = set(found)
    for name in found:
        fresh = [other for other in links.get(name, ()) if other not in seen]
        found += fresh
        seen.update(fresh)
    return found


def unable_to_reach(routes: Mapping[str, Route], goals: Iterable[str]) -> list[str]:
    """The stations from which none of the `goals` can be reached."""
    backwards: dict[str, list[str]] = {}
    for name, route in routes.items():
        for target in route.targets:
            backwards.setdefault(target, []).append(name)
    fine = set(reachable(goals, backwards))
    return [name for name in routes if name not in fine]


def visits(entry: Route, routes: Mapping[str, Route], *, closed: bool) -> dict[str, float]:
    """The mean visits to each station, by one customer or in one round."""
    names = list(routes)
    moves = np.array([route.shares(names) for route in routes.values()])
    first = np.array(entry.shares(names))
    if closed:  # a round ends on coming back
        moves[:, first > 0] = 0.0
    return dict(zip(names, np.linalg.solve(np.eye(len(names)) - moves.T, first).tolist(), strict=True))
