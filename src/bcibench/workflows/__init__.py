"""What each command of bcibench does, with one module or subpackage for each command.

A workflow is a function that takes checked options, does the work, writes an output folder, records it in
MLflow where that makes sense, and returns a `Result`, which holds its main table, its plots and the text to
print. It logs its progress and warnings, but never prints the result. The command line (`bcibench.commands`)
and the Python functions (`bcibench.api`) both call these workflows, which is why the two behave alike.

Start with `run.py`, which trains and tests one experiment, or with `predict.py`, the simplest workflow that
uses a decoder (a trained model with its preprocessing). `options.py` and `output.py` hold what most workflows
share.
"""
