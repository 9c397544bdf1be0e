"""Importance sampling of one server's rare tails, by exponential tilting."""
