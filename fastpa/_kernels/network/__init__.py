"""Kernels of the queueing network."""
