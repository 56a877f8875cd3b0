"""The neural networks and classical classifiers that `model=` can name.

A model here is a frozen Settings object: it holds options, and no trained weights. A `NetworkModel` builds a
fresh PyTorch module for every training, and a `ClassicalModel` returns what it has learnt as a dict of
arrays. Start with base.py, which defines both and shows how to write your own, and then network.py, which has
the optional methods by which a module takes part in training and export. Most other files hold one family of
models each, and conf/model/ has a YAML file for each `model=` choice. The package `fast` has quicker ways to
compute some of the networks, and is not needed to understand them.
"""

import lazy_loader

# The public names are listed in __init__.pyi, beside this file.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
