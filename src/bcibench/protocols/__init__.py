"""Protocols divide trials into folds, and the guard checks them. They know nothing of models."""

import lazy_loader

# The public names are listed in __init__.pyi, beside this file.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
