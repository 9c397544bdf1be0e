"""Run a drawn case, and judge its estimates against the truth."""

import math
from typing import NamedTuple

import fastpa as fp
from tests.awkward.families import draw

LIMIT = 5  # standard errors, beyond which an estimate that is not flagged is a silent error


class Trial(NamedTuple):
    """One estimate. `slack` is the error that the truth's own accuracy and the two ends of a run can explain."""

    family: str
    seed: int
    kind: str
    estimate: fp.Estimate
    truth: float
    slack: float
    flagged: bool

    @property
    def covered(self):
        low, high = self.estimate.confidence_interval(0.95)
        return low - self.slack <= self.truth <= high + self.slack

    @property
    def silent_error(self):
        close = abs(self.estimate.value - self.truth) <= LIMIT * self.estimate.standard_error + self.slack
        return not (self.flagged or close)

    def __str__(self):
        case, options = draw(self.family, self.seed)
        return (
            f"draw({self.family!r}, {self.seed}): the {self.kind} is {self.estimate.value:.6g} ± "
            f"{self.estimate.standard_error:.2g} and should be {self.truth:.6g}, for {case.model} with {options}"
        )


def run(family, seed, repeat=0, **further):
    """The trials of a case's value and, if it has a parameter, of its gradient. Each repeat has new random numbers."""
    case, options = draw(family, seed)
    result = fp.simulate(case.model, workers=1, **further, **options | {"rng": options["rng"] + (repeat << 40)})
    warned, ends = bool(result.warnings), 3 / options["customers"]
    trials = [Trial(family, seed, "value", result[case.measure], case.value, ends * case.value + 1e-13, warned)]
    if case.parameter:
        gradient = result.gradient(case.measure, case.parameter)
        rounding = 1e-6 * case.value / (abs(case.model.parameters[case.parameter]) or float("inf"))
        flagged = warned or gradient.consistent is not True
        trials.append(Trial(family, seed, "gradient", gradient, case.slope, ends * abs(case.slope) + rounding, flagged))
    return trials


def is_a_fault(trial, repeats=200):
    """Chance alone puts one in thousands of skewed estimates over the limit. A fault shows on other random numbers.

    It does if 1% of the repeats are over the limit too, or if the rest cover 3 standard errors less than 93%.
    """
    again = [each for repeat in range(1, repeats + 1) for each in run(trial.family, trial.seed, repeat)]
    quiet = [each for each in again if each.kind == trial.kind and not each.flagged]
    least_covered = 0.93 * len(quiet) - 3 * math.sqrt(0.93 * 0.07 * len(quiet))
    too_far = sum(each.silent_error for each in quiet)
    return too_far >= repeats / 100 or sum(each.covered for each in quiet) < least_covered
