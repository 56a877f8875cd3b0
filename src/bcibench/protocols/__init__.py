"""Evaluation protocols: the ways of dividing trials into those that train a model and those that test it.

A `Protocol` (base.py) turns the table of trials, which has a row for each trial, into `Fold`s. A fold is one
division into training and test trials. The protocols in within.py test on the people who were trained on,
those in across.py on new people, and finetune.py adapts a model to each new person first. `make_folds`
(folds.py) runs a protocol, adds validation trials, and has guard.py check every fold for leakage of test data
into training. Start with base.py to write a protocol of your own. nested.py has the splits of a
hyperparameter search.

Protocols see only the table. They know nothing of signals or models.
"""

import lazy_loader

# The public names are listed in __init__.pyi, beside this file.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
