"""Running folds in worker processes, for `jobs=2` and more.

Start with `workers.py`, which hands the folds out and collects their progress. `pool.py` starts the
processes, and `preload.py` makes the slow imports once for all of them.
"""
