"""The production line."""
