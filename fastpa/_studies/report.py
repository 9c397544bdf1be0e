"""A study's findings."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fastpa._stats.estimates import Estimate
from fastpa._stats.export import TableExport
from fastpa._stats.table import aligned
from fastpa._studies.checkpoint import Cell, Ledger


@dataclass(frozen=True)
class StudyRow:
    """One method at one length, over `replications` independent runs.

    `bias_error` and `mse_error` are standard errors. `coverage` is the share of the runs' own 95% intervals that hold
    the reference, and `warned` the share of runs that gave a warning.
    """

    method: str
    customers: int
    replications: int
    mean: float
    bias: float
    bias_error: float
    variance: float
    mse: float
    mse_error: float
    coverage: float
    warned: float


@dataclass(frozen=True, repr=False)
class Study(TableExport):
    """What `study` found. Printing it gives a table.

    Attributes
    ----------
    reference, reference_method
        What the estimates are held against, and "exact", "given" or the method that estimated it.
    rows
        A `StudyRow` for each method and length.
    rates
        For each method that ran at two lengths or more, the exponent r of a fit of the root mean squared error to
        n ** r. It is -0.5 for a sound estimator, and tends to 0 for one with a bias.
    complete
        False for a checkpoint whose study has not finished.
    """

    model: str
    measure: str
    parameter: str | None
    reference: Estimate
    reference_method: str
    rows: tuple[StudyRow, ...]
    rates: dict[str, Estimate]
    complete: bool
    warnings: tuple[str, ...]

    @classmethod
    def _of(cls, ledger: Ledger) -> "Study":
        reference = ledger.reference
        doubts: tuple[str, ...] = ()
        if isinstance(reference, Cell):
            values = [trial.value for trial in reference.trials]
            known = (
                Estimate(*_mean(values), max(len(values) - 1, 1))
                if len(values) > 1
                else Estimate(math.nan, math.nan, 1)
            )
            text = "the runs for the reference gave warnings, so it may be off; give reference=, or more customers"
            doubts = (text,) * any(trial.warned for trial in reference.trials)
        else:
            known = Estimate(reference, 0.0, 1)
        rows = tuple(_row(cell, known) for cell in ledger.cells if len(cell.trials) > 1)
        methods = dict.fromkeys(row.method for row in rows)
        rates = {name: rate for name in methods if (rate := _rate([row for row in rows if row.method == name]))}
        complete = all(len(cell.trials) == cell.replications for cell in ledger.every_cell)
        model, measure, parameter = (ledger.question[name] for name in ("model", "measure", "parameter"))
        return cls(model, measure, parameter, known, ledger.source, rows, rates, complete, doubts)

    @property
    def _subject(self) -> str:
        return self.measure if self.parameter is None else f"d {self.measure} / d {self.parameter}"

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain values, ready for `json.dumps`."""

        def plain(entries: dict[str, Any]) -> dict[str, Any]:
            return {name: None if value != value else value for name, value in entries.items()}

        def pair(estimate: Estimate) -> dict[str, Any]:
            return plain({"value": estimate.value, "standard_error": estimate.standard_error})

        return {
            "format_version": 1,
            "kind": "study",
            **{name: getattr(self, name) for name in ("model", "measure", "parameter", "complete")},
            "reference": pair(self.reference) | {"method": self.reference_method},
            "rows": [plain(asdict(row)) for row in self.rows],
            "rates": {name: pair(rate) for name, rate in self.rates.items()},
            "warnings": list(self.warnings),
        }

    def to_records(self) -> list[dict[str, Any]]:
        """The rows, with the reference and the method's rate beside each."""
        rates = {name: rate.value for name, rate in self.rates.items()}
        return [asdict(row) | {"reference": self.reference.value, "rate": rates.get(row.method)} for row in self.rows]

    def __repr__(self) -> str:
        known = f"{self.reference.value:.6g}" + f" ± {self.reference.standard_error:.2g}" * bool(
            self.reference.standard_error
        )
        table = [("method", "customers", "runs", "mean", "bias", "variance", "MSE", "coverage", "warned")]
        table += [
            (
                row.method,
                f"{row.customers:,}",
                f"{row.replications:,}",
                f"{row.mean:.6g}",
                f"{row.bias:+.2g} ± {row.bias_error:.2g}",
                f"{row.variance:.3g}",
                f"{row.mse:.3g}",
                f"{row.coverage:.1%}",
                f"{row.warned:.0%}",
            )
            for row in self.rows
        ]
        rates = (
            f"{name}: the root MSE goes as n^{rate.value:.2f} (± {rate.standard_error:.2f})"
            for name, rate in self.rates.items()
        )
        title = f"{self._subject} against {known} ({self.reference_method})" + ", unfinished" * (not self.complete)
        return "\n".join(
            [title, "", *aligned(table), "", *rates, *(f"Warning: {text}" for text in self.warnings)]
        ).rstrip()


def _mean(values: Any) -> tuple[float, float]:
    return float(np.mean(values)), float(np.std(values, ddof=1) / math.sqrt(len(values)))


def _row(cell: Cell, reference: Estimate) -> StudyRow:
    from scipy.special import stdtrit

    values, errors, freedom, warned = np.array(cell.trials, float).T
    (mean, error), misses = _mean(values), values - reference.value
    covered = np.abs(misses) <= stdtrit(freedom, 0.975) * errors
    return StudyRow(
        cell.method,
        cell.customers,
        len(values),
        mean,
        mean - reference.value,
        math.hypot(error, reference.standard_error),
        float(values.var(ddof=1)),
        *_mean(misses**2),
        float(covered.mean()) if math.isfinite(reference.value) else math.nan,
        float(warned.mean()),
    )


def _rate(rows: list[StudyRow]) -> Estimate | None:
    """Least squares in logarithms, with the error that the rows' own errors give it."""
    rows = [row for row in rows if row.mse > 0]
    if len(rows) < 2:
        return None
    sizes = np.log([row.customers for row in rows])
    weights = (sizes - sizes.mean()) / ((sizes - sizes.mean()) ** 2).sum() / 2
    error = math.hypot(*(weight * row.mse_error / row.mse for weight, row in zip(weights, rows, strict=True)))
    return Estimate(
        float((weights * np.log([row.mse for row in rows])).sum()), error, min(row.replications for row in rows) - 1
    )
