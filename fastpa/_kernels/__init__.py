"""Numba kernels: arrays in, arrays out, no Python objects and no policy.

Nothing here checks a length or an index, so callers must.
"""
