"""What is estimated from a model's observables: means, moments, tails and quantiles."""

from typing import TypeAlias

from fastpa._measures.derivative import Derivative
from fastpa._measures.moment import Moment
from fastpa._measures.quantile import Quantile
from fastpa._measures.tail import Tail

# A measure as users give it. A plain name stands for the mean of the observable with that name.
Measure: TypeAlias = str | Moment | Tail | Quantile | Derivative

__all__ = ["Derivative", "Measure", "Moment", "Quantile", "Tail"]
