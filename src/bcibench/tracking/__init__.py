"""Recording runs in MLflow, where users browse and compare them with `bcibench ui`.

This is the only package that imports MLflow. It starts no work itself: the workflows tell it what happened.
Start with `runs.py`, which opens a run and logs to it, and `store.py`, which opens the database or server
that holds the runs. MLflow is slow to import, so it is imported inside the functions that need it.
"""
