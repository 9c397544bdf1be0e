"""The first-come, first-served queue, on a model's random streams or on a trace."""
