"""Smoothed perturbation analysis (Gong and Ho): condition on all inputs but one, and integrate over that one."""
