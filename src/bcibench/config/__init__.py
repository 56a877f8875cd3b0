"""Turning what a user types, such as `model=eegnet training.epochs=30`, into the objects of an experiment.

An experiment is a dataset, its preprocessing, a model, its training, and a protocol that splits the trials.
Each `key=value` word is an "override" in the sense of Hydra, the library that merges the YAML files of
`conf/` into one nested dict, the config. Start with `composition.py`, which gets from overrides to the
config, and go on to `building.py`, which gets from the config to the dataset, model, protocol and so on. The
packages that load data, train and test are given those objects, and never see Hydra.
"""
