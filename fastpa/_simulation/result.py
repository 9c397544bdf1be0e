"""What `simulate` and `replay` return."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, cast

from fastpa._driver.run import JudgedGradient, Run, verdicts_of
from fastpa._engines.request import Request
from fastpa._measures import Measure
from fastpa._measures.base import Statistic
from fastpa._measures.mean import Mean
from fastpa._stats.estimates import Estimate, Gradient, emit_warnings
from fastpa._stats.export import TableExport
from fastpa._stats.table import render
from fastpa._stats.verdicts import WARNING_CODES
from fastpa._util.instances import holding
from fastpa._util.repeatable import Repeatable, current_version


@dataclass(frozen=True, repr=False)
class Result(Repeatable, TableExport):
    """Estimates by measure, `result["wait"]`, and their derivatives. Printing it gives a table.

    A measure can be looked up by the object that asked for it, or by the name that it prints as.

    Attributes
    ----------
    parameters
        The names that `gradient` takes.
    customers, warmup, replications
        The customers measured in each replication, those run before them, and the number of replications.
    tie_count
        How often two events fell at the same time, as in `Path`, over the whole run.
    warnings
        The text of each `ReliabilityWarning` that the run gave.
    precision, controls
        The precision that was asked for, or None, and whether the means have control variates.
    seed
        A whole number that repeats the run when it is given as `rng`, whatever `rng` was. It is None if fastpa drew no
        random numbers, as in a replay.
    version
        The version of fastpa that made the run. Both are None in a result that was pickled without them.
    """

    _kind: str
    _title: str
    _estimates: dict[Measure, Estimate]
    _gradients: dict[Measure, Mapping[str, Gradient | str]]  # a text says why there is no derivative
    parameters: tuple[str, ...]
    customers: int
    warmup: int
    replications: int
    tie_count: int
    warnings: tuple[str, ...]
    precision: float | None = None
    controls: bool = False

    __iter__ = None  # or Python would try result[0], result[1], ...

    @classmethod
    def _of(cls, run: Run, request: Request, title: str, kind: Literal["simulate", "replay"] = "simulate") -> "Result":
        estimates, gradients, warnings = {}, {}, dict.fromkeys(run.warnings)
        for measure, found in run.gradients.items():
            key = key_of(measure)
            estimates[key], gradients[key] = run.estimates[measure], _Gradients(measure, request.parameters, found)
            for code, reason in verdicts_of(found).values():
                if code in WARNING_CODES:
                    warnings[reason] = None
        fields = {
            "_kind": kind,
            "_title": title,
            "_estimates": estimates,
            "_gradients": gradients,
            "parameters": request.parameters,
            "customers": request.customers,
            "warmup": request.warmup,
            "replications": request.replications,
            "tie_count": run.tie_count,
            "warnings": tuple(warnings),
            "controls": run.is_controlled,
            "version": current_version(),
        }
        return holding(cls, fields)

    @property
    def measures(self) -> tuple[Measure, ...]:
        """The measures that were estimated."""
        return tuple(self._estimates)

    def __contains__(self, measure: object) -> bool:
        return str(measure) in map(str, self._estimates)

    def __getitem__(self, measure: Measure) -> Estimate:
        return self._estimates[self._key(measure)]

    def _key(self, measure: Measure) -> Measure:
        if isinstance(measure, (str, Statistic)) and measure in self._estimates:
            return measure
        for key in self._estimates:
            if str(key) == str(measure):
                return key
        raise UnknownNameError(
            f"{measure!r} was not measured; this result has {', '.join(map(str, self.measures))}, "
            "and measures= asks for more"
        )

    def gradient(self, measure: Measure, parameter: str) -> Gradient:
        """Return the derivative of a measure in a parameter.

        Reading one that is known to be inconsistent gives a `ReliabilityWarning`.

        Parameters
        ----------
        measure
            One of `measures`.
        parameter
            One of `parameters`.

        Returns
        -------
        Gradient
            The estimate, with its method and the verdict on it.

        Raises
        ------
        ValueError
            If the method has no such derivative. The message says why.
        """
        found = self._gradients[self._key(measure)].get(parameter)
        if found is None:
            if not self.parameters:
                raise UnknownNameError(
                    "this run has no gradients: it was asked for none, or the model has no parameter"
                )
            raise UnknownNameError(f"there is no parameter {parameter!r}; this result has {', '.join(self.parameters)}")
        if isinstance(found, str):
            raise ValueError(found)
        if found.consistent is False:
            emit_warnings([f"the derivative of {measure} in {parameter} does not tend to the true one: {found.reason}"])
        return found

    @cached_property
    def _value_warnings(self) -> tuple[str, ...]:
        """The warnings that do not just repeat the verdict on a gradient."""
        found = (each for row in self._gradients.values() for each in row.values())
        reasons = {each.reason for each in found if isinstance(each, Gradient)}
        return tuple(text for text in self.warnings if text not in reasons)

    def to_dict(self) -> dict[str, Any]:
        """Export everything as plain values, ready for `json.dumps`.

        Returns
        -------
        dict
            The JSON form, with 95% confidence intervals and a `format_version`.
        """
        missing = {"value": None, "standard_error": None, "method": None, "consistent": False}
        measures = {}
        for measure, estimate in self._estimates.items():
            gradient = {}
            for name, found in self._gradients[measure].items():
                if isinstance(found, str):
                    gradient[name] = missing | {"confidence_interval": [None, None], "reason": found}
                else:
                    gradient[name] = found._as_dict()
            measures[str(measure)] = estimate._as_dict() | {"gradient": gradient}
        counts = {name: getattr(self, name) for name in ("customers", "warmup", "replications", "tie_count")}
        return {
            "format_version": 1,
            "kind": self._kind,
            "system": self._title,
            **counts,
            "precision": self.precision,
            "controls": self.controls,
            **self._seed_and_version(),
            "measures": measures,
            "warnings": list(self.warnings),
        }

    def to_records(self) -> list[dict[str, Any]]:
        """Export a tidy table.

        Returns
        -------
        list of dict
            A row for each measure, in which `parameter` is None, and a row for each of its derivatives.
        """
        rows = []
        for measure, entry in self.to_dict()["measures"].items():
            for name, each in {None: entry, **entry["gradient"]}.items():
                low, high = each["confidence_interval"]
                rows.append(
                    {
                        "measure": measure,
                        "parameter": name,
                        "value": each["value"],
                        "standard_error": each["standard_error"],
                        "low": low,
                        "high": high,
                        "method": each.get("method"),
                        "consistent": each.get("consistent"),
                    }
                )
        return rows

    def __repr__(self) -> str:
        return render(self.to_dict(), self._seed_note)


@dataclass(slots=True, eq=False)
class _Gradients(Mapping[str, Gradient | str]):
    """A view of a run's derivatives of one measure, which is pickled as a dict."""

    measure: Statistic
    parameters: tuple[str, ...]
    found: Mapping[str, JudgedGradient]

    def __getitem__(self, name: str) -> Gradient | str:
        try:
            verdict, gradient = self.found[name]
        except KeyError:
            if name not in self.parameters:
                raise
            return f"the run for this derivative had no observations of {self.measure}"
        return verdict.reason if gradient is None else gradient

    def __iter__(self) -> Iterator[str]:
        return iter(self.parameters)

    def __len__(self) -> int:
        return len(self.parameters)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def key_of(measure: Statistic) -> Measure:
    """Return a measure as users know it."""
    return measure.measure if isinstance(measure, Mean) else cast(Measure, measure)


def with_warnings(lines: Sequence[str], warnings: Sequence[str]) -> str:
    """Return the text of a printed result."""
    return "\n".join([*lines, *(f"Warning: {text}" for text in warnings)])


class UnknownNameError(KeyError, ValueError):
    """A failed look-up that is also bad input."""

    def __str__(self) -> str:
        return str(self.args[0])
