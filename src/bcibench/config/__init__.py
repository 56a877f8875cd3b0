"""Turning what a user types, such as `model=eegnet training.epochs=30`, into the objects of an experiment.

Each such word is an "override" in the sense of Hydra, the library that merges the YAML files of `conf/`
into one nested dict, the config. Start with `composition.py`, which gets from overrides to the config, and
go on to `building.py`, which gets from the config to the dataset, model, protocol and so on. The packages
that do the work are given those objects, and never see Hydra or a config.
"""
