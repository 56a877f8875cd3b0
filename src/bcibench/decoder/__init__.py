"""The Decoder, which holds everything that turns EEG into class probabilities, and its form on disk.

Training produces a Decoder: the channels, window, fitted preprocessing and trained model. Prediction,
fine-tuning, export and live decoding start from one, whether its model is a network or a classical
classifier.

Start with `decoder.py`. `predictors.py` has the trained model within a Decoder, and `provenance.py` the
record of what it was trained on. `inputs.py` checks the data that a user passes to it, and `adaptation.py`
lets it adapt during a session. `saving.py` and `loading.py` store it in the format of `manifest.py`,
with the help of `rebuilding.py` and `onnx_graph.py`.
"""

import lazy_loader

# The public names are listed in __init__.pyi, beside this file.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
