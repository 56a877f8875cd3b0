"""Helpers that know nothing about EEG: the cache, atomic file writes, digests and processes.

Start with `files.py`, which writes result files atomically, and `digests.py`, whose digests (hashes) of data
and code decide whether work in the cache (`cache.py`) may be reused.
"""
