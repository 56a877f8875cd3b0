"""The metrics, and the statistical tests against chance and between runs.

Start with `registry.py`, the one table of metrics. `formulas.py` computes them on arrays, and
`scoring.py` on a table of predictions. `chance.py` tests a score against chance, and `statistics.py` and
`ranking.py` compare the results of several `bcibench run` commands with each other. `benchmark.py` and
`pairwise.py` do that for several methods on several datasets.
"""
