"""Reading one EEG file into a `Recording`: its signal in volts, channel names, sampling rate and events.

Start with `by_suffix.py`. It has `read_recording`, the table of formats, and the steps for adding a format.
`options.py` declares what a user can say about a file. The readers themselves are `edf.py`, `gdf.py`,
`xdf.py`, `text.py` (CSV and the like), `array_files.py` (MATLAB and NumPy), `mne_formats.py` (BrainVision,
EEGLAB, FIF and others), `partial_recording.py` (what a crashed live session leaves) and the folder
`toolboxes/` (BCI2000, FieldTrip and others). The remaining files are parts of those readers, or steps that
they share, such as finding events and checking time stamps.

The class `Recording` is in `../recording.py`. Readers build it step by step with two of its methods, both of
which return a copy: `changed` sets fields, and `warned` adds warnings, each after the file's name.
"""
