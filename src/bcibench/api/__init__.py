"""The Python interface: the functions that users call as `bcibench.run`, `bcibench.load` and so on.

Most of them mirror a command of the command line. They check their Python arguments, and then call the
same function in `bcibench.workflows` as the command does, so both ways give the same results. Their
docstrings become docs/reference.md.

Start with `run` in `experiments.py`, and then `translation.py`, which turns Python arguments into the
`key=value` arguments of a command. `data.py` makes datasets from MNE objects and arrays, `decoders.py` uses
trained decoders (models with their preprocessing), and `classifier.py` has the scikit-learn estimator.

The public functions are decorated with `restores_caller_state`, which afterwards restores the caller's
environment variables, warning filters and random generators. Most import their workflow only when they are
called, since some of those imports take seconds.
"""
