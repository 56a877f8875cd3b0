"""Running an experiment: training and testing a model on each fold, and summarising the predictions.

Start with `experiment.py`. An `Experiment` holds the user's settings, and `make_plan` turns it into a `Plan`,
which also has the trials and their folds (the splits into training and test trials). `evaluate` in
`runner.py` then runs every fold, through `fold_result.py`, with `fitting.py` for the training. `summary.py`
lists the keys of the resulting result.json. This package writes only to the cache: the output folder and
MLflow belong to its callers.
"""

import lazy_loader

# The public names are listed in __init__.pyi, beside this file.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
