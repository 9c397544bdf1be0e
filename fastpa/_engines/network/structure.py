"""What a network's structure says about IPA.

IPA is right where two events that trade places leave the same state, so that no time jumps. That needs
customers whom nobody can tell apart, and no decision that depends on the state (Heidelberger et al.,
sections 2 and 3). A *part* is a set of stations that no class leads out of.
"""

from collections.abc import Mapping
from functools import cached_property

from fastpa._models.network import Network
from fastpa._models.routing import reachable
from fastpa._models.stations import Closed, Open
from fastpa._stats.results import Verdict

_CONSISTENT = (
    True,
    "one class, identical servers, routing that ignores the state, no loss, and each finite buffer fed by one "
    "station, so event times are continuous (the commuting condition of Glasserman; Cao for closed networks)",
)
_APART = True, "no customer links this parameter to this measure, so the derivative is 0"
_BALANCE = True, "in a steady state an open class with no loss leaves as fast as it comes, so the derivative is 0"
_MIRRORED = (
    None,
    "there are several classes, but this parameter treats them alike, which meets the necessary condition of "
    "Heidelberger et al. (corollary 3.1); no theorem says that this is enough",
)
_INTERLEAVED = None, "there are several open classes, and no theorem covers the jumps when two of them trade places"
_EVEN_SPEEDS = None, "this speed equals another, so a change in it also changes which server is taken first"
_REMEDY = "; use method='auto'"
_NO_DERIVATIVE = (
    "has no IPA derivative: a parameter moves it by changing who is lost, which a single path does not show"
)


def can_lose(model: Network, name: str) -> bool:
    kind = model.classes[name]
    losing = [station for station in kind._routes if model.stations[station].when_full == "lose"]
    return isinstance(kind, Open) and any(model._can_fill(station) for station in [*kind._entry.targets, *losing])


def even_speeds(model: Network, parameter: str) -> Verdict | None:
    owner, second, *_ = parameter.split(".")
    speeds = model.stations[owner].speeds or () if second.startswith("speeds[") and owner in model.stations else ()
    return _EVEN_SPEEDS if speeds and speeds.count(model._value(parameter)) > 1 else None


class Structure:
    def __init__(self, model: Network) -> None:
        self.model, self.routes = model, {name: each._routes for name, each in model._active.items()}
        links = {
            name: list(routes) for name, routes in self.routes.items()
        }  # classes and stations have different names
        for name, routes in self.routes.items():
            for station in routes:
                links.setdefault(station, []).append(name)
        self.parts: dict[str, frozenset[str]] = {}
        for name in [*model.stations, *model.classes]:
            if name not in self.parts:
                part = frozenset(reachable([name], links))
                self.parts |= dict.fromkeys(part, part)
        self.faults = {part: self._fault(part) for part in set(self.parts.values())}

    def verdicts(self, what: str, subject: str) -> Mapping[str, Verdict | str]:
        if what == "loss":
            return dict.fromkeys(self.model.parameters, f"loss[{subject}] {_NO_DERIVATIVE}{_REMEDY}")
        return {parameter: self._verdict(what, self.parts[subject], parameter) for parameter in self.model.parameters}

    def loads(self) -> dict[str, float]:
        """Where nobody is lost and no route looks at queues, the work that reaches each station is known."""
        model, loads = self.model, dict.fromkeys(self.model.stations, 0.0)
        for name, kind in model._active.items():
            if isinstance(kind, Open) and not can_lose(model, name) and not self._looks_at_queues(name):
                for station, visits in model._visits(name).items():
                    if (speed := model.stations[station]._total_speed) < float("inf"):
                        loads[station] += (
                            visits * model._inputs[model._role(name, station)].mean / kind.arrival.mean / speed
                        )
        return loads

    def overload(self) -> str | None:
        loads = self.loads()
        worst = max(loads, key=loads.__getitem__)
        if loads[worst] < 1 - 1e-12:
            return None
        return (
            f"the network is overloaded (load {loads[worst]:.4g} at {worst}, and a steady state needs under 1); "
            "times in the system depend on the length of the run, and their intervals mean nothing"
        )

    def _verdict(self, what: str, part: frozenset[str], parameter: str) -> Verdict:
        model, (owner, second, *_) = self.model, parameter.split(".")
        if owner not in part or not part & self.routes.keys():
            return _APART
        if fault := self.faults[part]:
            return False, fault + _REMEDY
        classes = [model.classes[name] for name in self.routes if name in part]
        if even := even_speeds(model, parameter):
            return even
        if len(classes) == 1:
            return _CONSISTENT
        prioritised = len({each.priority for each in classes}) > 1
        if all(isinstance(each, Open) for each in classes) and second != "arrival":
            if what == "throughput":
                return _BALANCE
            if not prioritised:
                return _INTERLEAVED
        if prioritised:
            return False, f"with priorities, a customer who comes just too late waits a whole service longer{_REMEDY}"
        if owner in self._mirrored(part):
            return _MIRRORED
        return False, (
            f"times jump when customers of different classes trade places (Heidelberger et al., section 3){_REMEDY}"
        )

    def _fault(self, part: frozenset[str]) -> str | None:
        """What makes times jump even with one class."""
        model = self.model
        for name in (name for name in self.routes if name in part):
            if can_lose(model, name):
                return f"customers of {name} can be lost, and one who is just let in delays others by a whole service"
            if self._looks_at_queues(name):
                return f"the route of {name} depends on the queues (Heidelberger et al., corollary 3.5)"
        for name, station in model.stations.items():
            if name in part and len(set(station.speeds or ())) > 1:
                return f"the servers of {name} differ in speed, so times jump when two of them free in the other order"
            if name in part and len(sources := self._sources[name]) > 1 and model._can_fill(name):
                return f"the finite buffer of {name} is fed by {' and '.join(sources)}, which race for its last place"
        return None

    @cached_property
    def _sources(self) -> dict[str, dict[str, None]]:
        sources: dict[str, dict[str, None]] = {name: {} for name in self.model.stations}
        for routes in self.routes.values():
            for name, route in routes.items():
                for target in set(route.targets) - {name}:
                    sources[target][name] = None
        return sources

    def _looks_at_queues(self, name: str) -> bool:
        return any(route.looks_at_queues for route in [self.model.classes[name]._entry, *self.routes[name].values()])

    def _mirrored(self, part: frozenset[str]) -> set[str]:
        """The stations that all of a part's classes share, if those are closed and differ only in names."""
        model, names = self.model, [name for name in self.routes if name in part]
        shared = set.intersection(*(set(self.routes[name]) for name in names))
        shapes = []
        for name in names:
            kind = model.classes[name]
            if not isinstance(kind, Closed) or kind.service:
                return set()
            # A station of the class's own stands for any other that is just like it and as far along the route.
            labels = {s: s if s in shared else (k, model.stations[s]) for k, s in enumerate(self.routes[name])}
            routes = [
                (labels[s], [([labels[t] for t in some], p) for some, p in route.choices])
                for s, route in self.routes[name].items()
            ]
            shapes.append((kind.population, routes))
        return shared if all(shape == shapes[0] for shape in shapes) else set()
