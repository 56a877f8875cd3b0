"""Reproducing tables of results from published studies: `bcibench reproduce NAME`.

A table is defined by a YAML file in experiments/. It has rows and columns, the settings of each, and the
numbers that the study published. In most tables, each cell is one run of an experiment. The result shows our
numbers beside the published ones, and lists every "departure": a way in which our data or settings differ
from the study's.

Start with `definition.py`, which describes that file, and `running.py`, which takes a table through its
steps: `planning.py` checks which cells can run, `estimate.py` predicts how long they will take,
`cell_jobs.py` runs them, and `reporting.py` writes the result. `live.py` and `jetson.py` are for the tables
of live decoding and of speed on a device.
"""
