"""Recognising a recording that is a processed copy of another, so that no trial is trained and tested on.

A copy may have been filtered, re-referenced, rescaled, resampled, cropped, reduced to fewer channels, cleaned
by ICA or cut into epochs. What survives all that is the phase of the background EEG: in the difference of two
channels, and at each frequency that was kept, a trial and its copy differ by the same angle in every trial.

Start with `finding.py`. `sketch.py` reduces a recording to its trials' spectra, `candidates.py` picks the few
pairs of recordings that are worth a closer look, and `comparing.py` decides about each pair.
`within.py` uses the same steps to find copies that lie in one recording with their sources.
"""
