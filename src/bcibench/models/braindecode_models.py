"""Use a classifier of the braindecode library (Schirrmeister et al. 2017) as a model.

braindecode is an optional extra, so it is imported only when one of its networks is needed. This file finds
the class by its name, passes it the shape of the data (from a `Layout`, which has the preprocessed trials'
channels, sampling rate and length) and the user's arguments, and turns its errors into messages that say what
to change.
"""

import functools
import inspect
import sys
import warnings
from collections.abc import Sequence
from types import ModuleType
from typing import Any, ClassVar, Literal

import mne
import numpy as np
from torch import nn

from bcibench.data.channels import locate_electrodes, standardise_name
from bcibench.errors import InputError, listing, suggest
from bcibench.layout import Layout
from bcibench.models.base import NetworkModel
from bcibench.models.fast.choice import ComputePath
from bcibench.utils.own_process import speed_up_imports

# Building a network must not download anything. This one fetches electrode positions whenever it is built,
# so it is refused.
_ALWAYS_DOWNLOADS = "REVE"
# This one downloads a file only if it is told about the electrodes, so it is not given `chs_info`.
_DOWNLOADS_IF_GIVEN_ELECTRODES = "STEEGFormer"
_HEAD_RADIUS = 0.095  # metres
# What braindecode's constructors raise when the data or an argument does not suit them.
_CONSTRUCTOR_ERRORS = (ValueError, RuntimeError, AssertionError, TypeError, KeyError, IndexError, ImportError)


class Braindecode(NetworkModel):
    """A classifier of the braindecode library (Schirrmeister et al. 2017), chosen by its name.

    This is `model=braindecode`. Install the library from bcibench's source folder, with
    `pip install '.[braindecode]'`. The network REVE is refused, because it downloads a file when it is built.
    """

    name: str = "ATCNet"
    """The name of the network's class in braindecode.models."""
    arguments: dict[str, Any] = {}
    """Arguments for that class; each can also be set as model.ARGUMENT=VALUE. Give an activation by its name
    in torch.nn, such as GELU."""
    path: ComputePath = "auto"
    """When to speed up first layers that are like EEGNet's (temporal filters, then spatial ones): `auto` on a
    CPU, `fast` on NVIDIA's GPUs too, and `plain` never. The results are first checked to be the same."""
    electrode_positions: Literal["auto", "sphere"] = "auto"
    """Where the network is told that the electrodes are. `auto` gives the Interpolated networks the positions
    of MNE's montage standard_1005, to which they interpolate, and all others positions on a `sphere`."""

    earlier_defaults: ClassVar[dict[str, Any]] = {"electrode_positions": "sphere"}

    @property
    def title(self) -> str:
        return self.name

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        network_class = self._find_class()
        arguments = self._collect_arguments(network_class, layout, n_classes)
        try:
            with warnings.catch_warnings(record=True) as caught_warnings, mne.use_log_level("error"):
                warnings.simplefilter("always", UserWarning)
                network = network_class(**arguments)
        except _CONSTRUCTOR_ERRORS as error:
            raise InputError(self._explain_failure(error, layout)) from None
        # fast/external_networks.py reads `_bcibench_path` from the network. evaluation/checks.py reads
        # `_bcibench_notes`, and shows them as warnings before training starts.
        vars(network).update(_bcibench_path=self.path, _bcibench_notes=_select_notes(caught_warnings))
        return network

    def _find_class(self) -> type[nn.Module]:
        """Look up the class called `name`, and refuse one that is unknown or would download a file."""
        classes_by_name = import_braindecode_classifiers()
        if self.name not in classes_by_name:
            raise InputError(
                f"model.name: braindecode has no classifier '{self.name}'. "
                f"{suggest(self.name, classes_by_name)}"
            )
        if self.name == _ALWAYS_DOWNLOADS:
            raise InputError(
                f"model.name: {self.name} downloads a file when it is built. To allow that, name its class "
                "in a YAML file of your own."
            )
        return classes_by_name[self.name]

    def _collect_arguments(
        self, network_class: type[nn.Module], layout: Layout, n_classes: int
    ) -> dict[str, Any]:
        """Gather the constructor's arguments: those that describe the data, and then the user's."""
        parameters = inspect.signature(network_class.__init__).parameters
        arguments: dict[str, Any] = {
            "n_chans": layout.n_channels,
            "n_times": layout.n_samples,
            "n_outputs": n_classes,
            "sfreq": layout.sfreq,
            "chs_info": _describe_electrodes(layout, self._locate(layout.channels)),
        }
        if self.name == _DOWNLOADS_IF_GIVEN_ELECTRODES:
            del arguments["chs_info"]
        for key, value in self.arguments.items():
            if key not in parameters and "kwargs" not in parameters:  # with **kwargs, any name may be valid
                choices = parameters.keys() - {"self", "input_window_seconds", *arguments}
                raise InputError(
                    f"model.{key} is not an argument of {self.name}. {suggest(key, sorted(choices))}"
                )
            # A parameter such as `activation=nn.ELU` takes a class, which a config can give only by name.
            takes_class = key in parameters and isinstance(parameters[key].default, type)
            if takes_class and isinstance(value, str):
                arguments[key] = _find_layer_class(key, value)
            else:
                arguments[key] = value
        return arguments

    def _locate(self, channels: Sequence[str]) -> dict[str, np.ndarray]:
        """Find the position (right, front, up) in metres of each channel with a name of the 10-05 system."""
        if self.electrode_positions == "sphere" or not self.name.startswith("Interpolated"):
            return {name: _HEAD_RADIUS * vector for name, vector in locate_electrodes(channels).items()}
        # This is the name that standard_1005 has since MNE 1.13.
        sites = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
        return {name: sites[standardise_name(name)] for name in channels if standardise_name(name) in sites}

    def _explain_failure(self, error: Exception, layout: Layout) -> str:
        """Write the message for an error that the network's constructor raised."""
        cause = str(error).rstrip(".") or type(error).__name__
        message = (
            f"model: {self.name} cannot be built for {layout.n_channels} channels x {layout.n_samples} "
            f"samples at {layout.sfreq:g} Hz: {cause}. Change its arguments or the data."
        )
        known_positions = self._locate(layout.channels)
        without_position = [name for name in layout.channels if name not in known_positions]
        if without_position:
            message += (
                " It may need the electrodes' positions, which are unknown for "
                f"{listing(without_position, limit=4)}: rename those channels by the 10-05 system."
            )
        return message


def _select_notes(caught_warnings: Sequence[warnings.WarningMessage]) -> list[str]:
    """List the texts of the warnings that braindecode addressed to its user, without repeats."""
    texts = [
        str(warning.message)
        for warning in caught_warnings
        if warning.category is UserWarning and "braindecode" in warning.filename
    ]
    return list(dict.fromkeys(texts))


def _find_layer_class(key: str, name: str) -> type:
    """Look up "GELU" or "torch.nn.GELU" in torch.nn. `key` is the option to name if there is none."""
    class_name = name.rpartition(".")[2]
    layer_class = vars(nn).get(class_name)
    if not (isinstance(layer_class, type) and issubclass(layer_class, nn.Module)):
        raise InputError(f"model.{key}: torch.nn has no layer '{name}'. Give a name such as GELU.")
    return layer_class


def _describe_electrodes(layout: Layout, positions: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    """Describe the channels in the form of MNE's `info["chs"]`, which braindecode takes as `chs_info`.

    `positions` has (right, front, up) in metres, by name. A channel that it lacks keeps NaN.
    """
    channels = mne.create_info(list(layout.channels), layout.sfreq, "eeg", verbose=False)["chs"]
    for channel in channels:
        name = channel["ch_name"]
        if name in positions:
            # MNE's `loc` has 12 numbers, of which the first three are the electrode's position in metres.
            channel["loc"] = np.r_[positions[name], np.zeros(9)]
    return list(channels)


@functools.cache
def import_braindecode_classifiers() -> dict[str, type[nn.Module]]:
    """Import braindecode, and return the classes of its classifiers by name, in alphabetical order."""
    try:
        with speed_up_imports(), warnings.catch_warnings(action="ignore"):
            _import_torchaudio()
            from braindecode.models import util
    except ImportError as error:
        raise InputError(
            f"model=braindecode needs the braindecode library, which cannot be imported ({error}). In "
            "bcibench's source folder, run: pip install '.[braindecode]'."
        ) from None
    models = util.models_dict | util.interpolated_models_dict
    return {name: models[name] for name in sorted(models) if name not in util.non_classification_models}


def _import_torchaudio() -> None:
    """Import torchaudio, which braindecode imports too, even if its compiled extension cannot be loaded.

    That can happen beside a CPU-only build of PyTorch. braindecode needs nothing from the extension, so a
    stub takes its place.
    """
    try:
        import torchaudio
    except OSError:
        stub = ModuleType("torchaudio._extension")
        vars(stub).update(_IS_TORCHAUDIO_EXT_AVAILABLE=False, fail_if_no_align=lambda function: function)
        sys.modules["torchaudio._extension"] = stub
        import torchaudio  # noqa: F401
