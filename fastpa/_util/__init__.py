"""Checks of arguments, small values, and services of the system."""
