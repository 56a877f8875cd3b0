"""Running many variants of one experiment: `bcibench run -m`, or `run_grid` and `run_search` in Python.

Such a "sweep" is either a grid, which runs every combination of the listed values, or a search, in which
Optuna proposes the values. Each variant is run as a "job". Jobs are started by one of Hydra's launchers: one
after another in this process, side by side with joblib, or on a Slurm cluster with submitit.

Start with `start.py`, which hands over to `grid.py` or `search.py`. Both launch their jobs through
`launching.py`, and `worker.py` is what then runs for each job. The published tables in
`bcibench.workflows.tables` launch their jobs in the same way.
"""
