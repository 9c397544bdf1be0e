"""Traces in files, as people save them. What is not understood is refused, and never guessed or dropped."""
