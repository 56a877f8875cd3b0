"""Decoding EEG while it arrives, as `bcibench live` and the feedback of `bcibench calibrate` do.

A decoder is a trained model together with its preprocessing. Start with `session.py`, the loop of `bcibench
live`, which joins four parts:

- A source (`source.py`) delivers the signal a few samples at a time: from a replayed recording, a Lab
  Streaming Layer stream (`lsl.py`), a headset that the BrainFlow library reads (`brainflow_board.py`) or a
  simulated person (`simulated_person.py`).
- The engine (`engine.py`) slides the decoder's window over that signal, and gives class probabilities. The
  one in `adapting_engine.py` also lets the decoder adapt to each trial.
- A decision rule (`decisions.py`) decides on a class once its probability has stayed high.
- Sinks (`sinks.py`) log, show and save what comes out.

If the signal came with markers for cues, `scoring.py` afterwards scores the log against them.
"""
