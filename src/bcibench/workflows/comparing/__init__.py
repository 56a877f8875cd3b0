"""Preparing the user's runs for `bcibench compare`, whose steps `workflows/compare.py` joins.

Start with `arranging.py`, which sorts runs into methods and datasets. `identity.py` has the rules by which
two runs count as the same data or the same method, and `naming.py` names those. `costs.py` finds what each
method costs, `caveats.py` lists what a reader must be warned of, and `repeating.py` writes the commands that
repeat it all.
"""
