"""The parts of a hyperparameter search that deal with Optuna.

A search tries many settings of an experiment, scores them on validation data, and picks the best. In
Optuna's words, which this package uses, one attempt with one choice of settings is a "trial" (not an EEG
trial), and the stored record of all of a search's trials is a "study".

Start with `settings.py`, which has the options under `search.`. `study.py` stores studies and asks them for
new trials, `pruning.py` stops poor trials early, and `plots.py` draws a study. The code that runs a search
from beginning to end is `bcibench.workflows.sweeps.search`.
"""
