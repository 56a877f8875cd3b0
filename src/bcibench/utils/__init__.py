"""Helpers that know nothing about EEG: the cache, atomic file writes, digests and processes.

Start with `files.py`, through which every result is written, and `digests.py`, which decides whether
cached work may be reused.
"""
