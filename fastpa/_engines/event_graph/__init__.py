"""The event graph."""
