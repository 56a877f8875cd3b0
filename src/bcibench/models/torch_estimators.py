"""What a scikit-learn estimator needs if it wraps a PyTorch network, as those of the library skorch do.

Neither library is imported here: an estimator that uses one has imported it already.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def holds_skorch_network(estimator: Any) -> bool:
    """Whether an estimator, or one of its steps, is a PyTorch network in a wrapper of the library skorch."""
    skorch = sys.modules.get("skorch")
    components = [estimator, *estimator.get_params().values()]
    return skorch is not None and any(isinstance(component, skorch.NeuralNet) for component in components)


@contextmanager
def seeding_torch(seed: int) -> Iterator[None]:
    """Seed PyTorch for a while, if it is in use. A network in skorch has no `random_state` to take a seed."""
    torch = sys.modules.get("torch")
    if torch is None:
        yield
        return
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield
