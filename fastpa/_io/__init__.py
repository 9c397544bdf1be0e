"""Reading traces, models and distributions from text."""
