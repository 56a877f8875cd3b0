"""Finding out which part of the signal a model's score comes from, for `bcibench audit` and `explain`.

A high score does not show that a model reads the brain activity that it was meant to: eye movements, or
drift between recordings, can tell the classes apart too. An audit trains the same model again under several
control experiments (start at `controls.py`), and turns their scores into warnings and notes (`findings.py`).
`probes.py` finds when in the trial the classes can be told apart, and on which electrodes the model relies.
`workflows/audit.py` runs all of this, and `reports/audit_page.py` writes the page.

An explanation trains nothing. It replaces parts of the held-out trials (`parts.py`), measures what that costs
(start at `relevance.py`), and words the outcome (`sentences.py`). `patterns.py` says what a decoder's filters
stand for, and `responses.py` what the recordings show. `workflows/explain.py` runs these.
"""
