"""Helpers that know nothing about EEG: the cache, atomic file writes, digests and processes.

Start with `files.py`, through which every result is written, and `digests.py`, whose fingerprints of data
and code decide whether work in the cache (`cache.py`) may be reused.
"""
