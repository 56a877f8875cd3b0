"""Reading one file into a Recording. Start with `by_suffix.py`."""
