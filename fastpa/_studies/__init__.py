"""Studies and diagnostics of the estimators."""
