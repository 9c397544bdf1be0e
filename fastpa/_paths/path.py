"""A solved sample path: times, duals, gradients, and what finite changes would do."""

import math
from typing import Any, NoReturn

import numpy as np

from fastpa._models.schedule import Schedule, server_plan
from fastpa._paths import duals, pickling, split, trees
from fastpa._paths.event_tree import EventTree
from fastpa._paths.lazy import lazy
from fastpa._paths.per_customer import checked_weights, release_times
from fastpa._paths.record import Record
from fastpa._paths.short import Short
from fastpa._paths.what_if import perturbation
from fastpa._paths.what_if.curve import ResponseCurve
from fastpa._paths.what_if.direction import Direction
from fastpa._paths.what_if.error_bound import ErrorBound, error_bound
from fastpa._paths.what_if.lateness import Lateness, lateness
from fastpa._paths.what_if.patches import Patched
from fastpa._paths.what_if.response import response, response_curve
from fastpa._paths.what_if.tolerance import ServiceRange, Tolerance, service_range, tolerance
from fastpa._util import validation
from fastpa._util.arrays import Floats, Integers, frozen
from fastpa._util.validation import Ties


class Path:
    """The result of `solve`. Arrays hold one entry per customer, in input order, and are read-only.

    The finish times solve the linear program `min sum(F)` subject to `F[i] >= arrival[i] +
    service[i]` (dual `U[i]`), `F[i] >= F[j] + service[i]` (dual `V[i]`), where j is the customer
    before i on the same server, and `F[i] >= not_before[i] + service[i]` (dual `R[i]`).

    Several methods take a *direction*. After a step along it, the service times are `service + step *
    ds` and the arrival times `arrival + step * da`. The keywords `service=ds` and `arrival=da` each take
    one number per customer, one for all, or `{customer: number}`, and either may be left out.

    Attributes
    ----------
    changed, recomputed
        For a path from `perturb` or `constrain`: how many customers another constraint binds than on the
        path it came from, and how many had to be computed again. Otherwise 0, and all of them.
    """

    _source: Record | Patched
    changed: int = 0

    def __init__(self, source: Record | Patched, old: Record | None = None) -> None:
        attributes = self.__dict__
        attributes["_source"] = source
        if isinstance(source, Patched):
            attributes.update(changed=source.changed, recomputed=source.recomputed)
        else:
            attributes["_record"] = source
            if old is not None:
                attributes["changed"] = perturbation.changed(old, source)

    def __getstate__(self) -> pickling.State:
        record = pickling.record_state(self._record)
        return pickling.versioned(record=record, changed=self.changed, recomputed=self.recomputed)

    def __setstate__(self, state: pickling.State) -> None:
        if pickling.has_version(state, "Path"):
            source = pickling.restore_record(state["record"])
        elif isinstance(state["_source"], Short):
            source = pickling.record_of_short(state["_source"])
        else:
            source = state["_source"]
        vars(self).update(_source=source, changed=state["changed"], recomputed=state["recomputed"])

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Path cannot be changed; perturb and constrain make new ones")

    @lazy
    def _record(self) -> Record:
        record = perturbation.whole(self._source)
        vars(self)["_source"] = record  # and let go of the old path
        return record

    def __len__(self) -> int:
        return len(self._record)

    def __repr__(self) -> str:
        mean = f", mean_wait={self.wait.mean():.6g}" if len(self) else ""
        changed = f", changed={self.changed}" if self.changed else ""
        return f"Path(customers={len(self)}, servers={self.servers}{mean}, tie_count={self.tie_count}{changed})"

    @lazy
    def recomputed(self) -> int:
        return len(self)

    @property
    def servers(self) -> int | float | Schedule:
        return self._record.servers

    @property
    def ties(self) -> Ties:
        return self._record.ties

    @property
    def tie_count(self) -> int:
        """How often two constraints bind at once, as when a customer arrives just as their server frees.

        Above 0, the program is degenerate and derivatives may be one-sided.
        """
        return self._source.tie_count

    @property
    def origin(self) -> np.datetime64 | None:
        """If arrivals are timestamps, the first: `arrival`, `start` and `finish` are seconds since."""
        return self._record.clock.origin

    @lazy
    def order(self) -> Integers:
        """The customers' indices in order of arrival, which is the order in which they take a server."""
        order = self._record.inputs.order
        return frozen(np.arange(len(self)) if order is None else order)

    @lazy
    def arrival(self) -> Floats:
        return self._record.as_given(self._record.inputs.trace().times())

    @lazy
    def interarrival(self) -> Floats:
        """The time since the arrival before, free of the clock's rounding; for the first, since 0."""
        gaps = self._record.inputs.trace().gaps()
        return self._record.as_given(np.concatenate([self.arrival[self.order[:1]], gaps]))

    @lazy
    def service(self) -> Floats:
        return self._record.as_given(self._record.inputs.trace().service_times())

    @lazy
    def release(self) -> Floats:
        """Each customer's release time, or minus infinity."""
        added = self._record.added
        return self._times(None if added is None else added.releases)

    @lazy
    def not_before(self) -> Floats:
        """The earliest start that added constraints allow: the release time or, if it is later, the change
        in the schedule that made room for the customer. Minus infinity without either."""
        added = self._record.added
        return self._times(None if added is None else added.not_before)

    @lazy
    def wait(self) -> Floats:
        """The time from arrival to the start of service."""
        record = self._record
        return record.as_given(record.inputs.clock.durations(record.waits))

    @lazy
    def system_time(self) -> Floats:
        """The time from arrival to the end of service."""
        return frozen(self.wait + self.service)

    @lazy
    def start(self) -> Floats:
        added = self._record.added
        return frozen(self.arrival + self.wait) if added is None else self._times(added.starts)

    @lazy
    def finish(self) -> Floats:
        return frozen(self.start + self.service)

    @lazy
    def server(self) -> Integers:
        """The server of each customer, counted from 0."""
        return self._record.as_given(self._record.servers_used)

    @lazy
    def U(self) -> Integers:
        """The size of the local busy period for a customer who opens it on arrival, and 0 for the others."""
        return self._count_duals()["U"]

    @lazy
    def V(self) -> Integers:
        """The customers left in the local busy period, this one included; 0 for the one who opens it."""
        return self._count_duals()["V"]

    @lazy
    def R(self) -> Integers:
        """The size of the local busy period for a customer who opens it at `not_before`, and 0 for the others."""
        return duals.zeros(len(self), np.int64) if self._record.added is None else self._count_duals()["R"]

    @lazy
    def tree(self) -> EventTree:
        """Its `events` are each customer's "arrival", "start" and "finish"."""
        return trees.of_queue(self)

    def gradient(self, measure: str = "wait", *, weights: Any = None) -> duals.PathGradient:
        """Differentiate the mean of "wait", "system_time" or "finish" in every input at once.

        With `weights`, one per customer, it is `sum(weights * measure)` that is differentiated. The
        order of service is held fixed, which matters only where arrival times are equal.
        """
        duals.checked_measure(measure)
        n = len(self)
        if weights is None:
            return duals.gradient(self._record, measure, np.ones(n), max(n, 1))
        return duals.gradient(self._record, measure, checked_weights(weights, n))

    def split(self) -> list["Path"]:
        """One single-server path for each server up to the highest in use, with the same times and duals.

        Path k holds the customers `numpy.flatnonzero(server == k)`, in input order.
        """
        return [Path(part) for part in split.by_server(self._record)]

    def tolerance(self, *, service: Any = None, arrival: Any = None) -> Tolerance:
        """The steps along a direction between which the duals stay the same and every time is linear.

        Between them no customer's binding constraint changes, no service time is negative and nobody
        overtakes. For one server this is exactly the linear program's critical region. Otherwise it is no
        narrower than the range of GG2-LP10's basis, but the duals may hold further.
        """
        return tolerance(self._record, Direction.of(self._record, service, arrival))

    def service_range(self) -> ServiceRange:
        """The range in which each service time can move, on its own, while the duals stay the same."""
        return service_range(self._record)

    def perturb(self, step: float, *, service: Any = None, arrival: Any = None) -> "Path":
        """The exact path after a step of any size along a direction. Arrivals may change their order.

        A change to a few customers is recomputed only until the path rejoins this one, unless it has a
        schedule or release times.
        """
        record, step = self._record, validation.real("step", step)
        direction = Direction.of(record, service, arrival)
        return Path(perturbation.perturbed(record, direction, step, record.threads), record)

    def response(self, steps: Any, *, service: Any = None, arrival: Any = None) -> Floats:
        """The exact mean system time after each of the steps along a direction.

        With one server, all steps together cost a few passes over the path. Otherwise each is a `perturb`.
        """
        return response(self._record, Direction.of(self._record, service, arrival), steps)

    def response_curve(self, *, service: Any = None, arrival: Any = None) -> ResponseCurve:
        """For one server, the mean system time at every step along a direction, with its breakpoints."""
        return response_curve(self._record, Direction.of(self._record, service, arrival))

    def constrain(self, *, servers: int | float | Schedule | None = None, release: Any = None) -> "Path":
        """The exact path of the same customers on other servers, or with release times.

        Parameters
        ----------
        servers
            A `Schedule` or a count, in place of this path's.
        release
            Times before which service may not start, on top of any that this path has: one per customer,
            one for all, or `{customer: time}`. A customer keeps their place in line, and a server waits for them.
        """
        record = self._record
        plan = record.servers if servers is None else server_plan(servers)
        releases = None if release is None else release_times(release, len(record))
        return Path(perturbation.constrained(record, plan, releases), record)

    def lateness(self, due: Any) -> Lateness:
        """Compare finish times with due dates: one per customer, one for all, or `{customer: time}`."""
        return lateness(self._record, self.finish, self.service, due)

    def error_bound(self, step: float, *, service: Any, after: Any) -> ErrorBound:
        """Bound the error of a finite difference in a parameter of the service times (Zhang and Chan).

        `service` holds their derivatives in that parameter, and `after` their values after the step.
        """
        return error_bound(self._record, validation.real("step", step), service, after)

    def _count_duals(self) -> dict[str, Integers]:
        """One pass gives all the duals, so all are cached."""
        counts = duals.counts(self._record)
        self.__dict__.update(counts)
        return counts

    def _times(self, counted: Floats | None) -> Floats:
        if counted is None:
            return np.broadcast_to(-math.inf, len(self))
        return self._record.as_given(self._record.clock.seconds(counted))
