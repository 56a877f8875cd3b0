"""The Decoder: all that turns a signal into class probabilities, and its form on disk."""

import lazy_loader

# The public names are listed in __init__.pyi, beside this file.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
