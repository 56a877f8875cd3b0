"""Recording runs in MLflow, where users browse and compare them with `bcibench ui`.

Here a "run" is MLflow's record of one piece of work, with its settings, scores and files, and not a run of
EEG. This is the only package that imports MLflow. It starts no work itself: `bcibench.workflows` tells it
what happened. Start with `runs.py`, which opens a run and logs to it, and `store.py`, which opens the
database or server that holds the runs. MLflow is slow to import, so it is imported inside the functions that
need it.
"""
