"""Training one neural network on a fold's training trials, with PyTorch Lightning.

Start with `settings.py`, which has the options `training.*`, and then `loop.py`, whose `train` runs one
training from the first epoch to the last. `module.py` has the LightningModule (loss, optimiser and
logging), `batches.py` the DataModule, and `augmentation.py` the options `augmentation.*`. This package
knows nothing of folds or subjects: `bcibench.evaluation` chooses the trials and calls it.
"""

import lazy_loader

# The public names are listed in __init__.pyi, beside this file.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
