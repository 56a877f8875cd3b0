"""Training one neural network on a set of trials, with PyTorch Lightning.

Start with `settings.py`, which has the options `training.*`, and then `loop.py`, whose `train` runs one
training from the first epoch to the last. `module.py` has the LightningModule (loss, optimiser and
logging), `batches.py` the DataModule, and `augmentation.py` the options `augmentation.*`. `own_module.py` and
`own_parts.py` are for a user's own LightningModule, loss, optimiser, schedule or transform. This package does
not split the data: `bcibench.evaluation` chooses the trials and calls it.

Here an "epoch" is one pass over the training trials. What MNE calls an epoch is called a trial.
"""

import lazy_loader

# The public names are listed in __init__.pyi, beside this file.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
