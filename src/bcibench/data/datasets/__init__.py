"""The classes behind the choices of `dataset=`, each of which is a YAML file in `conf/dataset/`.

A dataset says which recordings exist, how to read them, and which events mark the trials of each class.
Cutting and caching the trials is done for all datasets alike, by `bcibench.data.loading`.

Start with `base.py`, which has the class `Dataset`. Its subclasses read a folder of the user's recordings
(`user_files.py`), download public data (`physionet.py`, `moabb_sets.py`), simulate EEG (`synthetic.py`),
hold data that was passed in Python (`snapshot.py`), or join several datasets into one (`combined.py`).
"""
