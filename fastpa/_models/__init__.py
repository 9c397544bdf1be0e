"""Models and their parts: immutable values that are validated when they are made."""
