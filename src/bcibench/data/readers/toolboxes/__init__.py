"""Readers for what EEG toolboxes and the BCI competitions write, with one file for each.

`bci2000_dat.py` reads a format of its own, and is chosen in `../by_suffix.py`. The others read the variables
of a MATLAB or NumPy file. Each of those has two functions, `recognises` and `read`, and a line in the table
of `../array_files.py`. To add one, start from `openbmi.py`, which is short and uses most of the shared parts.
"""
