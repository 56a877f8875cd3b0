"""Starting a network from the tensors in a local file."""

import pickle
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file
from torch import Tensor, nn

from bcibench.errors import InputError, listing


def load_weights(network: nn.Module, name: str) -> list[str]:
    """Load those that fit by name and shape. Returns warnings that name every other, on either side."""
    own = network.state_dict()
    given = _renamed(_read(Path(name).expanduser()), own, getattr(network, "mapping", None) or {})
    fitting = {key: value for key, value in given.items() if key in own and own[key].shape == value.shape}
    if not any(value.ndim for value in fitting.values()):
        raise InputError(
            f"model.weights: no tensor of {name} ({listing(given, 3)}) fits the network's "
            f"({listing(own, 3)}). Check the model and its options."
        )
    network.load_state_dict(own | fitting)
    left = {
        "have another shape, and start at random": [
            f"{key} {tuple(given[key].shape)} for {tuple(own[key].shape)}"
            for key in own
            if key in given.keys() - fitting.keys()
        ],
        "are not in the file, and start at random": [key for key in own if key not in given],
        "of the file are not in the network": [key for key in given if key not in own],
    }
    return [
        f"model.weights: {len(keys)} tensors {what}: {', '.join(keys)}."
        for what, keys in left.items()
        if keys
    ]


def _read(path: Path) -> dict[str, Tensor]:
    try:
        found: Any = (
            load_file(path) if path.suffix == ".safetensors" else torch.load(path, "cpu", weights_only=True)
        )
    except (
        OSError,
        SafetensorError,
        RuntimeError,
        EOFError,
        KeyError,
        IndexError,
        pickle.UnpicklingError,
    ) as error:
        cause = (
            str(error) if isinstance(error, OSError) else "it is damaged, or holds other objects than tensors"
        )
        raise InputError(
            f"model.weights: {path} cannot be read ({cause}). Save it with torch.save(network.state_dict(), "
            "FILE)."
        ) from None
    for key in ("state_dict", "model_state_dict", "model"):
        if isinstance(found, Mapping) and isinstance(found.get(key), Mapping):
            found = found[key]
    pairs = found.items() if isinstance(found, Mapping) else ()
    return {str(key): value for key, value in pairs if isinstance(value, Tensor)}


def _renamed(
    given: dict[str, Tensor], own: Mapping[str, Tensor], older: Mapping[str, str]
) -> dict[str, Tensor]:
    """Without the prefix of a wrapper, such as `module.`, and by the names that the network uses now."""
    starts = Counter(
        key[:at]
        for key in given
        for at in range(len(key))
        if key[at - 1 : at] in ("", ".") and key[at:] in own
    )
    prefix = max(starts, key=lambda start: (starts[start], -len(start)), default="")
    bare = {key.removeprefix(prefix): value for key, value in given.items()}
    return {key if key in own else older.get(key, key): value for key, value in bare.items()}
