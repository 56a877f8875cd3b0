"""Hydra composition: from group names and overrides to the objects of an experiment."""
