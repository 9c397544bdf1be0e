"""Kernels of the first-come, first-served (FCFS) queue. `block` defines the terms that they share."""
