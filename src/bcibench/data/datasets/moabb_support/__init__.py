"""What the dataset `Moabb`, in `../moabb_sets.py`, needs in order to read MOABB's datasets correctly.

MOABB has a loader for each public dataset, called a "set" here, and the loaders differ in many details. Start
with `facts.py`, the table of those differences in MOABB 1.7.2. `opening.py` constructs MOABB's object for a
set, `files.py` finds a subject's files, and `environment.py` controls MOABB's folder and its use of the
network. `recordings.py` converts what MOABB loads, with `ready_cut_trials.py` for the sets that were
published as separate trials.
"""
