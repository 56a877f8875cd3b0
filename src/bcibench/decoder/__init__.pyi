# The public names of `bcibench.decoder`. Each is imported when it is first used.

from .decoder import Decoder
from .provenance import Provenance

__all__ = [
    "Decoder",
    "Provenance",
]
