"""Engines: each runs one kind of model on the kernels, a block at a time, and declares what it can observe."""
