"""The public calls that run a model or a trace, and their results."""
