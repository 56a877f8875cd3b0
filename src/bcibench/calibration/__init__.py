"""`bcibench calibrate`: a local web page that takes a person from a headset to a working decoder.

The page has four steps: check the electrodes, record cued trials, train a decoder on them, and practise
with its feedback. Start with `workflow.py`, which runs a whole session. `session.py` holds the state of the
four steps, and `server.py` connects it to the page (`page.html`, `page.js`), which only shows what it is
sent. `training.py` trains the decoder, `verdicts.py` says what its score is worth, and `folder.py` keeps
everything on disk, so that a session can go on after a crash.
"""
