"""A solved sample path: times, duals, gradients, and what finite changes would do."""

import math
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fastpa._models.schedule import Schedule, server_plan
from fastpa._paths import duals, pickling, split, trees
from fastpa._paths.event_tree import EventTree
from fastpa._paths.lazy import lazy
from fastpa._paths.per_customer import PerCustomer, TimesLike, checked_weights, release_times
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
    changed
        For a path from `perturb` or `constrain`, the number of customers whose binding constraint differs from the
        one on the original path. Otherwise 0.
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
                attributes["changed"] = perturbation.count_changed(old, source)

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
        record = perturbation.as_record(self._source)
        vars(self)["_source"] = record  # which releases the path that a patch refers to
        return record

    def __len__(self) -> int:
        return len(self._record)

    def __repr__(self) -> str:
        mean = f", mean_wait={self.wait.mean():.6g}" if len(self) else ""
        changed = f", changed={self.changed}" if self.changed else ""
        return f"Path(customers={len(self)}, servers={self.servers}{mean}, tie_count={self.tie_count}{changed})"

    @lazy
    def recomputed(self) -> int:
        """For a path from `perturb`, the number of customers that had to be computed again. Otherwise all of them."""
        return len(self)

    @property
    def servers(self) -> int | float | Schedule:
        """The number of servers, `math.inf`, or a `Schedule`."""
        return self._record.servers

    @property
    def ties(self) -> Ties:
        """The rule for ties, "join" or "split", as in `solve`."""
        return self._record.ties

    @property
    def tie_count(self) -> int:
        """How often two constraints bind at once, as when a customer arrives just as their server becomes free.

        Above 0, the program is degenerate and derivatives may be one-sided.
        """
        return self._source.tie_count

    @property
    def origin(self) -> np.datetime64 | None:
        """If the arrivals are timestamps, the first one, from which all times count in seconds. Otherwise None."""
        return self._record.clock.origin

    @lazy
    def order(self) -> Integers:
        """The customers' indices in order of arrival, which is the order in which they take a server."""
        order = self._record.inputs.order
        return frozen(np.arange(len(self)) if order is None else order)

    @lazy
    def arrival(self) -> Floats:
        """The arrival times."""
        return self._record.in_input_order(self._record.inputs.trace().times())

    @lazy
    def interarrival(self) -> Floats:
        """The interarrival times, free of the rounding in `arrival`. The first customer's is their arrival time."""
        gaps = self._record.inputs.trace().gaps()
        return self._record.in_input_order(np.concatenate([self.arrival[self.order[:1]], gaps]))

    @lazy
    def service(self) -> Floats:
        """The service times."""
        return self._record.in_input_order(self._record.inputs.trace().service_times())

    @lazy
    def release(self) -> Floats:
        """Each customer's release time, or minus infinity."""
        added = self._record.added
        return self._times(None if added is None else added.releases)

    @lazy
    def not_before(self) -> Floats:
        """The earliest start that the added constraints allow, or minus infinity if there are none.

        It is the release time or, if that is later, the change in the schedule that made room for the customer.
        """
        added = self._record.added
        return self._times(None if added is None else added.not_before)

    @lazy
    def wait(self) -> Floats:
        """The waiting times, from arrival to the start of service."""
        record = self._record
        return record.in_input_order(record.inputs.clock.durations(record.waits))

    @lazy
    def system_time(self) -> Floats:
        """The sojourn times, from arrival to the end of service."""
        record = self._record
        if record.clock.ticks == 1:
            return frozen(self.wait + self.service)
        return record.in_input_order(record.clock.durations(record.waits + record.services))

    @lazy
    def start(self) -> Floats:
        """The times at which service starts."""
        record = self._record
        if record.clock.ticks == 1:
            return frozen(self.arrival + self.wait) if record.added is None else self._times(record.added.starts)
        return frozen(np.where(self.wait > 0, np.maximum(self._times(record.starts), self.arrival), self.arrival))

    @lazy
    def finish(self) -> Floats:
        """The times at which service ends."""
        record = self._record
        if record.clock.ticks == 1:
            return frozen(self.start + self.service)
        return frozen(np.maximum(self._times(record.starts + record.services), self.start))

    @lazy
    def server(self) -> Integers:
        """The server of each customer, counted from 0."""
        return self._record.in_input_order(self._record.servers_used)

    @lazy
    def U(self) -> Integers:
        """For a customer who opens a local busy period on arrival, the number of customers in it. Otherwise 0.

        A local busy period is a run of customers whom one server serves without a break.
        """
        return self._count_duals()["U"]

    @lazy
    def V(self) -> Integers:
        """The number of customers left in the local busy period, this one included, or 0 for the one who opens it."""
        return self._count_duals()["V"]

    @lazy
    def R(self) -> Integers:
        """For a customer who opens a local busy period at `not_before`, the number of customers in it. Otherwise 0."""
        return duals.zeros(len(self), np.int64) if self._record.added is None else self._count_duals()["R"]

    @lazy
    def tree(self) -> EventTree:
        """The path as a tree, whose `events` are each customer's "arrival", "start" and "finish"."""
        return trees.of_queue(
            arrivals=self.arrival,
            services=self.service,
            starts=self.start,
            server=self.server,
            order=self.order,
            waited=self.V > 0,
            held=self.R > 0,
        )

    def gradient(self, measure: str = "wait", *, weights: ArrayLike | None = None) -> duals.PathGradient:
        """Differentiate the mean of a measure with respect to every customer's inputs at once.

        The order of service is held fixed, which matters only where arrival times are equal.

        Parameters
        ----------
        measure
            "wait", "system_time" or "finish".
        weights
            One for each customer, to differentiate `sum(weights * measure)` in place of the mean.

        Returns
        -------
        PathGradient
            The derivatives with respect to the service times, the arrival times and any added constraints.

        Examples
        --------
        >>> import fastpa as fp
        >>> fp.solve([0, 1, 2, 9], [2, 2, 1, 1]).gradient("wait").service
        array([0.5 , 0.25, 0.  , 0.  ])
        """
        duals.checked_measure(measure)
        n = len(self)
        if weights is None:
            return duals.gradient(self._record, measure, np.ones(n), max(n, 1))
        return duals.gradient(self._record, measure, checked_weights(weights, n))

    def split(self) -> list["Path"]:
        """Split the path into one single-server path for each server, with the same times and duals.

        Returns
        -------
        list of Path
            One for each server up to the highest in use. Path k holds the customers
            `numpy.flatnonzero(server == k)`, in input order.
        """
        return [Path(record) for record in split.by_server(self._record)]

    def tolerance(self, *, service: PerCustomer | None = None, arrival: PerCustomer | None = None) -> Tolerance:
        """Find the steps along a direction between which the duals stay the same and every time is linear.

        Between them no customer's binding constraint changes, no service time is negative and nobody
        overtakes. For one server this is exactly the linear program's critical region. For several it is no
        narrower than the range of the basis of the program GG2-LP10, but the duals may hold further.

        Parameters
        ----------
        service, arrival
            The direction, as described in `Path`.

        Returns
        -------
        Tolerance
            The lowest and the highest step, each with the customer who limits it.

        Examples
        --------
        >>> import fastpa as fp
        >>> path = fp.solve([0, 1, 10], [2, 3, 1])
        >>> path.tolerance(service=path.service)
        Tolerance(low=-0.5 where customer 1 stops waiting, high=1 where customer 2 starts to wait)
        """
        return tolerance(self._record, Direction.of(self._record, service, arrival))

    def service_range(self) -> ServiceRange:
        """Find the range in which each service time can move, on its own, while the duals stay the same.

        Returns
        -------
        ServiceRange
            The shortest and the longest such service time of each customer.
        """
        return service_range(self._record)

    def perturb(self, step: float, *, service: PerCustomer | None = None, arrival: PerCustomer | None = None) -> "Path":
        """Compute the exact path after a step of any size along a direction. Arrivals may change their order.

        A change to a few customers is recomputed only until the new path rejoins this one, unless the path has a
        schedule or release times.

        Parameters
        ----------
        step
            How far to move. It must leave no service time negative.
        service, arrival
            The direction, as described in `Path`.

        Returns
        -------
        Path
            The new path, whose `changed` and `recomputed` compare it with this one.

        Examples
        --------
        >>> import fastpa as fp
        >>> fp.solve([0, 1, 10], [2, 3, 1]).perturb(6, service={1: 1}).finish
        array([ 2., 11., 12.])
        """
        record, step = self._record, validation.real("step", step)
        direction = Direction.of(record, service, arrival)
        return Path(perturbation.perturbed(record, direction, step, record.threads), record)

    def response(
        self, steps: ArrayLike, *, service: PerCustomer | None = None, arrival: PerCustomer | None = None
    ) -> Floats:
        """Compute the exact mean sojourn time after each of several steps along a direction.

        With one server, all steps together cost a few passes over the path. Otherwise each costs a `perturb`.

        Parameters
        ----------
        steps
            The steps, in any order, or a single step.
        service, arrival
            The direction, as described in `Path`.

        Returns
        -------
        numpy.ndarray
            The mean of `system_time` at each step. A single step gives a single number.
        """
        return response(self._record, Direction.of(self._record, service, arrival), steps)

    def response_curve(
        self, *, service: PerCustomer | None = None, arrival: PerCustomer | None = None
    ) -> ResponseCurve:
        """Compute a single server's mean sojourn time as a function of the step along a direction.

        Parameters
        ----------
        service, arrival
            The direction, as described in `Path`.

        Returns
        -------
        ResponseCurve
            The whole piecewise linear function, with its breakpoints.
        """
        return response_curve(self._record, Direction.of(self._record, service, arrival))

    def constrain(self, *, servers: int | float | Schedule | None = None, release: PerCustomer | None = None) -> "Path":
        """Compute the exact path of the same customers on other servers, or with release times.

        Parameters
        ----------
        servers
            A `Schedule` or a count, in place of this path's.
        release
            Times before which service may not start, on top of any that this path has: one per customer,
            one for all, or `{customer: time}`. A customer keeps their place in line, and a server waits for them.

        Returns
        -------
        Path
            The new path, whose `changed` compares it with this one.

        Examples
        --------
        >>> import fastpa as fp
        >>> fp.solve([0, 6, 7], [1, 1, 1]).constrain(servers=fp.Schedule(1).down(5, 10)).finish
        array([ 1., 11., 12.])
        """
        record = self._record
        plan = record.servers if servers is None else server_plan(servers)
        releases = None if release is None else release_times(release, len(record))
        return Path(perturbation.constrained(record, plan, releases), record)

    def lateness(self, due: PerCustomer) -> Lateness:
        """Compare the finish times with due dates.

        Parameters
        ----------
        due
            One due date per customer, one for all, or `{customer: time}`. Infinity or NaT means no due date.

        Returns
        -------
        Lateness
            Who is late and by how much, with the gradient of the mean tardiness.
        """
        return lateness(self._record, self.finish, self.service, due)

    def error_bound(self, step: float, *, service: PerCustomer, after: TimesLike) -> ErrorBound:
        """Bound the error of the mean wait's finite difference in a parameter of the service times.

        Parameters
        ----------
        step
            The change in the parameter, which must not be 0.
        service
            The derivative of each service time with respect to the parameter.
        after
            Each service time after the step.

        Returns
        -------
        ErrorBound
            The finite difference, the IPA derivative, and the bound on the distance between them.

        References
        ----------
        Zhang and Chan, "Mathematical programming-based perturbation analysis for GI/G/1 queues".
        """
        return error_bound(self._record, validation.real("step", step), service, after)

    def _count_duals(self) -> dict[str, Integers]:
        """One pass gives all the duals, so all are cached."""
        counts = duals.counts(self._record)
        self.__dict__.update(counts)
        return counts

    def _times(self, ticks: Floats | None) -> Floats:
        """The record's times in seconds and in input order. None gives minus infinity for everybody."""
        if ticks is None:
            return np.broadcast_to(-math.inf, len(self))
        return self._record.in_input_order(self._record.clock.seconds(ticks))
