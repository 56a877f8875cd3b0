"""Load pretrained weights from a local file into a network, for the option `model.weights`.

The file need not match the network exactly. A network that was pretrained on other classes, for example, has
a last layer of another shape. Every tensor that matches by name and shape is loaded, the others keep their
random initial values, and warnings tell the user which those are. evaluation/fitting.py loads the file anew
for each fold and each member of an ensemble.
"""

import pickle
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file
from torch import Tensor, nn

from bcibench.errors import InputError, listing

# What reading raises for a file that is missing, damaged, or holds objects that would have to be unpickled.
_READ_ERRORS = (
    OSError,
    SafetensorError,
    RuntimeError,
    EOFError,
    KeyError,
    IndexError,
    pickle.UnpicklingError,
)
# A training checkpoint usually keeps the network's tensors under one of these keys.
_CHECKPOINT_KEYS = ("state_dict", "model_state_dict", "model")


def load_weights(network: nn.Module, file_name: str) -> list[str]:
    """Copy into the network those tensors of a file that match its own by name and shape.

    Returns warnings that name all other tensors, of the file and of the network. Raises InputError if none
    matches.
    """
    network_tensors = network.state_dict()
    file_tensors = _read_tensors(Path(file_name).expanduser())
    # Some of braindecode's networks have a `mapping` from their tensors' former names to the present ones.
    present_names = getattr(network, "mapping", None) or {}
    file_tensors = _rename_for_network(file_tensors, network_tensors, present_names)

    matching = {
        name: tensor
        for name, tensor in file_tensors.items()
        if name in network_tensors and network_tensors[name].shape == tensor.shape
    }
    # A scalar, such as a batch norm's count of batches, matches in any network, and so proves nothing.
    if not any(tensor.ndim > 0 for tensor in matching.values()):
        raise InputError(
            f"model.weights: no tensor of {file_name} ({listing(file_tensors, limit=3)}) has the name and "
            f"shape of one of the network's ({listing(network_tensors, limit=3)}). Check the model and its "
            "options."
        )
    network.load_state_dict(network_tensors | matching)
    return _describe_mismatches(file_tensors, network_tensors)


def _describe_mismatches(
    file_tensors: Mapping[str, Tensor], network_tensors: Mapping[str, Tensor]
) -> list[str]:
    """Write a warning for each kind of mismatch: another shape, only in the network, or only in the file.

    Of two shapes, the file's comes first, and then the network's.
    """
    of_other_shape = []
    only_in_network = []
    for name, tensor in network_tensors.items():
        if name not in file_tensors:
            only_in_network.append(name)
        elif file_tensors[name].shape != tensor.shape:
            of_other_shape.append(f"{name} {tuple(file_tensors[name].shape)} for {tuple(tensor.shape)}")
    only_in_file = [name for name in file_tensors if name not in network_tensors]

    names_by_problem = {
        "have another shape, and start at random": of_other_shape,
        "are not in the file, and start at random": only_in_network,
        "of the file are not in the network": only_in_file,
    }
    return [
        f"model.weights: {len(names)} tensors {problem}: {', '.join(names)}."
        for problem, names in names_by_problem.items()
        if names
    ]


def _read_tensors(path: Path) -> dict[str, Tensor]:
    """Read the named tensors of a .safetensors file, or of a state dict or checkpoint from `torch.save`.

    The result is empty if the file holds something other than a dict, such as a single tensor.
    """
    content: Any
    try:
        if path.suffix == ".safetensors":
            content = load_file(path)
        else:
            content = torch.load(path, map_location="cpu", weights_only=True)  # so that the file runs no code
    except _READ_ERRORS as error:
        cause = (
            str(error) if isinstance(error, OSError) else "it is damaged, or holds other objects than tensors"
        )
        raise InputError(
            f"model.weights: {path} cannot be read ({cause}). Save it with torch.save(network.state_dict(), "
            "FILE)."
        ) from None
    if not isinstance(content, Mapping):
        return {}
    for key in _CHECKPOINT_KEYS:
        if isinstance(content.get(key), Mapping):
            content = content[key]
    return {str(name): value for name, value in content.items() if isinstance(value, Tensor)}


def _rename_for_network(
    file_tensors: dict[str, Tensor], network_tensors: Mapping[str, Tensor], present_names: Mapping[str, str]
) -> dict[str, Tensor]:
    """Give the file's tensors the names that the network uses for them.

    The prefix of a wrapper is removed. A name that the network still does not know is then looked up in
    `present_names`, which maps former names to present ones.
    """
    prefix = _find_wrapper_prefix(file_tensors, network_tensors)
    unprefixed = {name.removeprefix(prefix): tensor for name, tensor in file_tensors.items()}
    renamed = {}
    for name, tensor in unprefixed.items():
        if name in network_tensors:
            renamed[name] = tensor
        else:
            renamed[present_names.get(name, name)] = tensor
    return renamed


def _find_wrapper_prefix(file_names: Iterable[str], network_tensors: Mapping[str, Tensor]) -> str:
    """Find the prefix that the file's names have if the network was saved from inside another module.

    DataParallel, for example, saves "dense.weight" as "module.dense.weight". The result is the prefix, which
    may be empty, whose removal makes the most names match the network's. Of equally good ones it is the
    shortest.
    """
    n_matches: Counter[str] = Counter()
    for name in file_names:
        for position in range(len(name)):
            starts_a_component = position == 0 or name[position - 1] == "."
            if starts_a_component and name[position:] in network_tensors:
                n_matches[name[:position]] += 1
    return max(n_matches, key=lambda prefix: (n_matches[prefix], -len(prefix)), default="")
