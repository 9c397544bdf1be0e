"""Run a model or a trace in blocks, and turn the sums into estimates with intervals."""
