# The public names of `bcibench.training`. Each is imported when it is first used.

from .augmentation import Augmentation
from .batches import TrialsModule
from .module import NetworkModule
from .settings import Training

__all__ = [
    "Augmentation",
    "NetworkModule",
    "Training",
    "TrialsModule",
]
