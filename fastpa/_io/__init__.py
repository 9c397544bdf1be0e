"""Readers of trace files, model files, and the text forms of distributions and measures."""
