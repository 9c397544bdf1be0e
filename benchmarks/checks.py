"""Statistical checks that compared calls agree, each to within four standard errors."""

import math


def assert_matches_exact(estimate, exact):
    assert abs(estimate.value - exact) < 4 * estimate.standard_error, (estimate, exact)


def assert_matches_other_run(estimate, value):
    """`value` comes from an independent run of the same length, so the difference has twice the variance."""
    assert abs(estimate.value - value) < 4 * math.sqrt(2) * estimate.standard_error, (estimate, value)


def assert_is_mm1_sojourn_time(mean, customers):
    """In M/M/1 at load 0.8 the mean sojourn time is 4, and its estimate has a variance of about 1,976 / n."""
    assert abs(mean - 4) < 4 * math.sqrt(1976 / customers), mean
