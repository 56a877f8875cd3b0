"""Reproducing the named tables in experiments/."""
