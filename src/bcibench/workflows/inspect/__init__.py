"""`bcibench inspect`: show what a recording, a folder or a dataset holds, and propose how to train on it.

It reports the channels, the sampling rate, the events and any problems in the signal, and plots the spectrum
and the average trial of each class. For data on disk, it also writes a YAML file that describes the data as a
dataset, and prints a `bcibench run` command that uses that file. Nothing is trained, and nothing is logged to
MLflow.

Start with `describing.py`, which has the entry points. `signals.py` examines and plots the signal, and
`survey.py` reads all the files of a folder. `folder.py`, `pattern.py` and `proposing.py` guess the options
that the user did not give. `presenting.py` writes the output, and `summary.py` explains result.json's keys.
"""
