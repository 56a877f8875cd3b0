"""Running folds in worker processes, for `jobs=2` and more. Start with `workers.py`."""
