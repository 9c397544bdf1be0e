"""Argument checks, arrays, columns of times, files and workers. Nothing here knows about queues."""
