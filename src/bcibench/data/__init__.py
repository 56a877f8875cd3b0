"""Reading EEG files, and cutting them into trials.

Files are read into `Recording`s, each a continuous signal with its events (recording.py, and readers/ for the
formats). A `Dataset` says which recordings there are, and which events mark which class (datasets/).
`load_trials` in loading.py turns a dataset into `Trials`, one array with a table that describes it, and keeps
them in a cache on disk. Start there to follow the data from file to array, or at `Dataset` to add your own
data.

This package knows nothing of Hydra, MLflow or Lightning.
"""

import lazy_loader

# The public names are listed in __init__.pyi, beside this file.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
