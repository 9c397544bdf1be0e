"""From sums by batch to estimates, intervals, warnings and results."""
