"""`Derivative`: a first derivative as a measure, so that its gradient holds second derivatives."""

from dataclasses import dataclass

from fastpa._measures.base import Statistic, check_quantity
from fastpa._measures.distribution import TimeDistribution
from fastpa._measures.mean import Mean
from fastpa._measures.observables import TIMES, Kind, Observable
from fastpa._measures.totals import Table, Totals


@dataclass(frozen=True)
class Derivative(Statistic):
    """The IPA derivative of a mean waiting time or sojourn time. Its gradient holds second derivatives.

    Parameters
    ----------
    measure
        "wait" or "system_time", or either of a station or class, such as "wait[cpu]".
    parameter
        The parameter of the first derivative.

    Examples
    --------
    >>> import fastpa as fp
    >>> queue = fp.Queue(fp.Exponential(mean=1), fp.Exponential(mean=0.5))
    >>> slope = fp.Derivative("system_time", "service.mean")
    >>> result = fp.simulate(queue, customers=10**7, measures=[slope], rng=1)
    >>> round(result[slope].value), round(result.gradient(slope, "service.mean").value)
    (4, 16)
    """

    measure: str
    parameter: str

    _kinds = (Kind.TIME,)
    _reads_each_customer = False

    def __post_init__(self) -> None:
        check_quantity(self.measure, TIMES)
        if not isinstance(self.parameter, str):
            raise TypeError(f"parameter must be a name such as 'service.mean', got {self.parameter!r}")

    def __str__(self) -> str:
        return f"{self.measure}:derivative={self.parameter}"

    @property
    def _own_parameters(self) -> tuple[str, ...]:
        return (self.parameter,)

    def _is_continuous(self, observable: Observable) -> bool:
        return False

    def _table(self, totals: Totals, distribution: TimeDistribution | None) -> Table:
        columns = Mean(self.measure)._table(totals, None).columns
        return Table(columns[:, [1 + totals.parameters.index(self.parameter)]])
