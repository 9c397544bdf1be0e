"""What is estimated from a model's observables: means, moments, tails and quantiles."""

from fastpa._measures.names import Derivative, Moment, Quantile, Tail

__all__ = ["Derivative", "Moment", "Quantile", "Tail"]
