"""Finite changes to the inputs of a path, and their exact effects."""
