"""Signal steps, which see a continuous recording, and trial steps, fitted on training trials."""

import lazy_loader

# The public names are listed in __init__.pyi, beside this file.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
