"""The findings of a consistency study."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpa._simulation.result import with_warnings
from fastpa._stats.estimates import Estimate
from fastpa._stats.export import TableExport
from fastpa._stats.table import aligned
from fastpa._studies.checkpoint import Cell, Checkpoint, Trial
from fastpa._util.repeatable import Repeatable

_NO_RATE = Estimate(math.nan, math.nan, 1)
_VERDICTS = {True: "consistent", False: "INCONSISTENT", None: "unproven"}


@dataclass(frozen=True)
class StudyRow:
    """The statistics of one method's estimates at one run length.

    Attributes
    ----------
    method, customers, replications
        The estimator, the run length, and the number of independent runs.
    mean, variance
        The sample mean and the sample variance of the estimates.
    bias, bias_error
        The mean less the reference, and its standard error.
    mse, mse_error
        The mean squared error, and its standard error.
    coverage
        The share of the runs whose own 95% confidence interval covers the reference.
    warned
        The share of the runs that gave a warning.
    consistent
        The verdict on a derivative's estimator: False if any run's `Gradient` says so, True if most say so, and
        otherwise None. A study of the measure itself has None.
    left_out
        Whether most runs warned, so that the rate of convergence is fitted without this row.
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
    consistent: bool | None = None
    left_out: bool = False


@dataclass(frozen=True, repr=False)
class Study(Repeatable, TableExport):
    """What `study` found. Printing it gives a table.

    Attributes
    ----------
    model, measure, parameter
        What was estimated, as text. `parameter` is None for the measure itself.
    reference, reference_method
        The true value, and where it comes from: "exact", "given" or the method that estimated it.
    rows
        A `StudyRow` for each method and run length.
    rates
        For each method that ran at two lengths or more, the exponent r of a fit of the root mean squared error to
        n ** r. It is -0.5 for a consistent estimator, and tends to 0 for a biased one. The fit omits the rows that are
        `left_out`, and r is NaN if fewer than two remain.
    complete
        False for a checkpoint whose study has not finished.
    warnings
        The text of each `ReliabilityWarning` that the study gave.
    seed, version
        As in `Result`. The version is None if a checkpoint does not give it, or was resumed under another.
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
    def _of(cls, state: Checkpoint, *, prints_seed: bool) -> "Study":
        warnings = []
        if isinstance(state.reference, Cell):
            reference = _sample_mean([trial.value for trial in state.reference.trials])
            if any(trial.warned for trial in state.reference.trials):
                warnings.append(
                    "the runs for the reference gave warnings, so it may be off; give reference=, or more customers"
                )
        else:
            reference = Estimate(state.reference, 0.0, 1)
        rows = tuple(_row(cell, reference) for cell in state.cells if len(cell.trials) > 1)
        rates = {}
        for method in dict.fromkeys(row.method for row in rows):
            candidates = [row for row in rows if row.method == method and row.mse > 0]
            if len(candidates) > 1:
                fitted = [row for row in candidates if not row.left_out]
                rates[method] = _convergence_rate(fitted) if len(fitted) > 1 else _NO_RATE
                if lengths := ", ".join(f"{row.customers:,}" for row in candidates if row.left_out):
                    outcome = "its rate leaves them out" if len(fitted) > 1 else "too few lengths are left for a rate"
                    warnings.append(
                        f"most runs of {method} gave warnings at customers = {lengths}, so {outcome}; study longer "
                        "runs, or simulate one of these to read its warnings"
                    )
        return cls(
            model=state.settings["model"],
            measure=state.settings["measure"],
            parameter=state.settings["parameter"],
            reference=reference,
            reference_method=state.reference_method,
            rows=rows,
            rates=rates,
            complete=all(len(cell.trials) == cell.replications for cell in state.all_cells),
            warnings=tuple(warnings),
            seed=state.seed,
            version=state.version,
            _prints_seed=prints_seed,
        )

    @property
    def _subject(self) -> str:
        return self.measure if self.parameter is None else f"d {self.measure} / d {self.parameter}"

    def to_dict(self) -> dict[str, Any]:
        """Export everything as plain values, ready for `json.dumps`.

        Returns
        -------
        dict
            The JSON form, with a `format_version`. A number that is unknown is None.
        """

        def without_nan(entries: dict[str, Any]) -> dict[str, Any]:
            return {name: None if isinstance(x, float) and math.isnan(x) else x for name, x in entries.items()}

        def exported(estimate: Estimate) -> dict[str, Any]:
            return without_nan({"value": estimate.value, "standard_error": estimate.standard_error})

        return {
            "format_version": 1,
            "kind": "study",
            **{name: getattr(self, name) for name in ("model", "measure", "parameter", "complete")},
            **self._seed_and_version(),
            "reference": exported(self.reference) | {"method": self.reference_method},
            "rows": [without_nan(asdict(row)) for row in self.rows],
            "rates": {name: exported(rate) for name, rate in self.rates.items()},
            "warnings": list(self.warnings),
        }

    def to_records(self) -> list[dict[str, Any]]:
        """Export a tidy table.

        Returns
        -------
        list of dict
            The fields of each `StudyRow`, with the reference and the method's rate of convergence.
        """
        rates = {name: rate.value for name, rate in self.rates.items()}
        records = []
        for row in self.rows:
            fields = asdict(row)
            last = {name: fields.pop(name) for name in ("consistent", "left_out")}  # columns may be read by position
            records.append(fields | {"reference": self.reference.value, "rate": rates.get(row.method)} | last)
        return records

    def __repr__(self) -> str:
        title = f"{self._subject} against {self.reference.value:.6g}"
        if self.reference.standard_error:
            title += f" ± {self.reference.standard_error:.2g}"
        title += f" ({self.reference_method})"
        if not self.complete:
            title += ", unfinished"
        table = [("method", "customers", "runs", "mean", "bias", "variance", "MSE", "coverage", "warned", "", "")]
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
                "" if self.parameter is None else _VERDICTS[row.consistent],
                "left out" if row.left_out and row.method in self.rates else "",
            )
            for row in self.rows
        ]
        rates = (
            f"{name}: no rate, since most runs warned in the rows that are left out"
            if math.isnan(rate.value)
            else f"{name}: the root MSE goes as n^{rate.value:.2f} (± {rate.standard_error:.2f})"
            for name, rate in self.rates.items()
        )
        return with_warnings([title + self._seed_note, "", *aligned(table), "", *rates], self.warnings).rstrip()


def _sample_mean(values: ArrayLike) -> Estimate:
    """Return the mean of independent values, or NaN if there are too few for a standard error."""
    sample = np.asarray(values, float)
    n = len(sample)
    if n < 2:
        return Estimate(math.nan, math.nan, 1)
    return Estimate(float(sample.mean()), float(sample.std(ddof=1) / math.sqrt(n)), n - 1)


def _row(cell: Cell, reference: Estimate) -> StudyRow:
    from scipy.special import stdtrit

    values, standard_errors, degrees_of_freedom, warned, _ = np.array(cell.trials, float).T
    errors = values - reference.value
    mean, mse = _sample_mean(values), _sample_mean(errors**2)
    distinct, places = np.unique(degrees_of_freedom, return_inverse=True)
    covered = np.abs(errors) <= stdtrit(distinct, 0.975)[places] * standard_errors
    return StudyRow(
        method=cell.method,
        customers=cell.customers,
        replications=len(values),
        mean=mean.value,
        bias=mean.value - reference.value,
        bias_error=math.hypot(mean.standard_error, reference.standard_error),
        variance=float(values.var(ddof=1)),
        mse=mse.value,
        mse_error=mse.standard_error,
        coverage=float(covered.mean()) if math.isfinite(reference.value) else math.nan,
        warned=float(warned.mean()),
        consistent=_verdict(cell.trials),
        left_out=bool(warned.mean() > 0.5),
    )


def _verdict(trials: list[Trial]) -> bool | None:
    verdicts = [trial.consistent for trial in trials]
    if False in verdicts:
        return False
    return True if verdicts.count(True) > len(verdicts) / 2 else None


def _convergence_rate(rows: list[StudyRow]) -> Estimate:
    """Return the least-squares slope of log(root MSE) on log(customers), with a delta-method standard error."""
    log_lengths = np.log([row.customers for row in rows])
    centred = log_lengths - log_lengths.mean()
    weights = centred / (centred**2).sum() / 2  # halved for the root
    slope = float((weights * np.log([row.mse for row in rows])).sum())
    error = math.hypot(*(weight * row.mse_error / row.mse for weight, row in zip(weights, rows, strict=True)))
    return Estimate(slope, error, min(row.replications for row in rows) - 1)
