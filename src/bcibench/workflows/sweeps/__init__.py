"""Grids and searches, through any Hydra launcher."""
