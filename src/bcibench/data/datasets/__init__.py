"""The datasets that `dataset=` can name. Start with `base.py`."""
