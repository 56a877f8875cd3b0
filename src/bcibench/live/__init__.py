"""Decoding EEG while it arrives, as `bcibench live` and the feedback of `bcibench calibrate` do.

Start with `session.py`, whose loop joins four parts. A source (`source.py`) delivers the signal in chunks:
from a replayed recording, a Lab Streaming Layer stream (`lsl.py`), a BrainFlow board
(`brainflow_board.py`) or a simulated person (`simulated_person.py`). The engine (`engine.py`) slides a
trained decoder's window over that signal, and gives class probabilities. A decision rule (`decisions.py`)
turns those into decisions. Sinks (`sinks.py`) log, show and save what comes out. Afterwards, `scoring.py`
scores the log against the cues.
"""
