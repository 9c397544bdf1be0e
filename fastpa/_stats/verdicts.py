"""Verdicts: whether a gradient estimator tends to the true derivative, as a code to act on and a reason to print."""

from enum import Enum, auto
from typing import NamedTuple


class Code(Enum):
    __hash__ = object.__hash__  # an Enum's own is a Python function, and codes are looked up for every gradient

    CONSISTENT = auto()

    # Doubts that no other method would lift.
    UNSTEADY = auto()  # there is no steady state
    HEAVY_TAIL = auto()  # the measure may be infinite
    TIES = auto()  # simultaneous events may put a kink in the measure
    ROUNDING = auto()  # the clock rounds some times away
    RARE_VALUES = auto()  # the derivative rests on values that the run drew seldom or never
    KINK = auto()  # a threshold lies where the distribution has a kink
    NO_DENSITY = auto()  # a time is not known to have a density
    NOT_ANALYSED = auto()  # the derivative is exact for the path, and nothing is known of its limit

    # Doubts about one method, which another may lift.
    UNTESTED = auto()  # as the next, but worth comparing with a finite difference
    UNPROVEN = auto()  # no theorem covers the case
    CHORD = auto()  # the estimate is of a difference quotient
    CURVED = auto()  # the measure bends too much within a step
    FEW_JUMPS = auto()  # two perturbed runs differ in too few events
    COARSE = auto()  # a histogram's cells show in the estimate
    UNRELIABLE = auto()  # this run cannot support the method's interval

    BIASED = auto()  # the estimator is known to tend to another number
    UNSUPPORTED = auto()  # the method has no such derivative


_FINAL = frozenset(
    {Code.CONSISTENT, Code.UNSTEADY, Code.HEAVY_TAIL, Code.TIES, Code.ROUNDING, Code.KINK}
    | {Code.RARE_VALUES, Code.NO_DENSITY, Code.NOT_ANALYSED}
)
_CONSISTENCY = {Code.CONSISTENT: True, Code.BIASED: False, Code.UNSUPPORTED: False}
WARNING_CODES = frozenset({Code.UNRELIABLE, Code.ROUNDING, Code.RARE_VALUES})
_UNSUPPORTED = Code.UNSUPPORTED


class Verdict(NamedTuple):
    code: Code
    reason: str

    @property
    def consistent(self) -> bool | None:
        """What `Gradient.consistent` shows."""
        return _CONSISTENCY.get(self.code)

    @property
    def is_supported(self) -> bool:
        return self.code is not _UNSUPPORTED

    @property
    def is_final(self) -> bool:
        """Whether no other method would do better, so that `method="auto"` looks no further."""
        return self.code in _FINAL

    @property
    def is_promising(self) -> bool:
        """Whether `method="auto"` makes a run for it."""
        return self.is_final or self.code is Code.UNTESTED

    @property
    def warns(self) -> bool:
        """Whether the reason is also given as a `ReliabilityWarning`."""
        return self.code in WARNING_CODES

    def qualified(self, doubt: "Verdict | None") -> "Verdict":
        """Return this verdict after a run has raised a doubt. No run can clear an estimator that is biased."""
        if doubt is None or self.consistent is False:
            return self
        if self.is_final and not self.consistent and not self.warns and not doubt.warns:
            return Verdict(self.code, f"{self.reason}; {doubt.reason}")
        return self if self.code is Code.ROUNDING else doubt


KINK = Verdict(
    Code.KINK, "the value has a kink here, as where a threshold meets a constant time: its slope differs on each side"
)


def unsupported(reason: str) -> Verdict:
    return Verdict(Code.UNSUPPORTED, reason)
