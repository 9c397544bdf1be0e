"""Kernels of the first-come, first-served queue."""
