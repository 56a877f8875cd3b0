"""`bcibench calibrate`: a local web page that takes a person from a headset to a working decoder.

A decoder is a trained model together with its preprocessing. The page has four steps: check the electrodes,
record cued trials, train a decoder on them, and practise with its feedback.

Start with `workflow.py`, which runs a whole session. `session.py` holds the state of the four steps, and
`server.py` connects it to the page (`page.html`, `page.js`), which shows that state and reports what the
person does. `training.py` trains the decoder, and `verdicts.py` says whether chance or eye movements could
explain its score. `folder.py` keeps the recordings and the progress on disk, so that a session can go on
after a crash.
"""
