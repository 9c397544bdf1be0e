"""Distributions of times, and how their variates are drawn."""
