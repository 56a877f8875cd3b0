"""The classifiers of braindecode (Schirrmeister et al. 2017), which is an optional extra."""

import functools
import inspect
import sys
import warnings
from types import ModuleType
from typing import Any

import mne
import numpy as np
from torch import nn

from bcibench.data.channels import positions
from bcibench.errors import InputError, listing, suggest
from bcibench.layout import Layout
from bcibench.models.base import NetworkModel
from bcibench.models.fast.choice import ComputePath
from bcibench.utils.own_process import importing

_DOWNLOADS = "REVE"  # its electrodes' positions, whenever it is built
_DOWNLOADS_FOR_ELECTRODES = "STEEGFormer"
_HEAD_RADIUS = 0.095  # metres


class Braindecode(NetworkModel):
    """A classifier of braindecode's, which `pip install 'bcibench[braindecode]'` adds."""

    name: str = "ATCNet"
    """Its class in braindecode.models."""
    arguments: dict[str, Any] = {}
    """Its own arguments, each also as model.ARGUMENT=VALUE. An activation goes by its name in torch.nn."""
    path: ComputePath = "auto"
    """`auto` shortens an opening like EEGNet's on a CPU, `fast` on any device, and `plain` never."""

    @property
    def title(self) -> str:
        return self.name

    def build(self, layout: Layout, n_classes: int) -> nn.Module:
        kind = self._class()
        takes = inspect.signature(kind.__init__).parameters
        arguments: dict[str, Any] = {
            "n_chans": layout.n_channels,
            "n_times": layout.n_samples,
            "n_outputs": n_classes,
        }
        arguments |= {"sfreq": layout.sfreq, "chs_info": _electrodes(layout)}
        if self.name == _DOWNLOADS_FOR_ELECTRODES:
            del arguments["chs_info"]
        for key, value in self.arguments.items():
            if key not in takes and "kwargs" not in takes:
                own = takes.keys() - {"self", "input_window_seconds", *arguments}
                raise InputError(
                    f"model.{key} is not an argument of {self.name}. {suggest(key, sorted(own))}"
                )
            is_layer = isinstance(value, str) and key in takes and isinstance(takes[key].default, type)
            arguments[key] = _layer(key, value) if is_layer else value
        try:
            with warnings.catch_warnings(record=True) as said, mne.use_log_level("error"):
                warnings.simplefilter("always", UserWarning)
                network = kind(**arguments)
        except (
            ValueError,
            RuntimeError,
            AssertionError,
            TypeError,
            KeyError,
            IndexError,
            ImportError,
        ) as error:
            unplaced = [name for name in layout.channels if name not in positions(layout.channels)]
            hint = f" If it needs positions: {listing(unplaced, 4)} have no 10-05 names." if unplaced else ""
            raise InputError(
                f"model: {self.name} cannot be built for {layout.n_channels} channels x {layout.n_samples} "
                "samples "
                f"at {layout.sfreq:g} Hz: {str(error).rstrip('.') or type(error).__name__}. Change its "
                f"arguments or the data.{hint}"
            ) from None
        notes = [
            str(each.message)
            for each in said
            if each.category is UserWarning and "braindecode" in each.filename
        ]
        vars(network).update(_bcibench_path=self.path, _bcibench_notes=list(dict.fromkeys(notes)))
        return network

    def _class(self) -> type[nn.Module]:
        known = classifiers()
        if self.name not in known:
            raise InputError(
                f"model.name: braindecode has no classifier '{self.name}'. {suggest(self.name, known)}"
            )
        if self.name == _DOWNLOADS:
            raise InputError(
                f"model.name: {self.name} downloads a file when it is built. To allow that, name its class "
                "in a YAML file of your own."
            )
        return known[self.name]


def _layer(key: str, name: str) -> type:
    found = vars(nn).get(name.rpartition(".")[2])
    if not (isinstance(found, type) and issubclass(found, nn.Module)):
        raise InputError(f"model.{key}: torch.nn has no layer '{name}'. Give a name such as GELU.")
    return found


def _electrodes(layout: Layout) -> list[dict[str, Any]]:
    """As MNE's info["chs"]: with positions on a sphere for 10-05 names, and NaN for other channels."""
    channels = mne.create_info(list(layout.channels), layout.sfreq, "eeg", verbose=False)["chs"]
    known = positions(layout.channels)
    for channel in channels:
        if channel["ch_name"] in known:
            channel["loc"] = np.r_[_HEAD_RADIUS * known[channel["ch_name"]], np.zeros(9)]
    return list(channels)


@functools.cache
def classifiers() -> dict[str, type[nn.Module]]:
    try:
        with importing(), warnings.catch_warnings(action="ignore"):
            _import_torchaudio()
            from braindecode.models import util
    except ImportError as error:
        raise InputError(
            f"model=braindecode needs that library ({error}). Install bcibench with its extra: pip install "
            "'.[braindecode]'."
        ) from None
    every = util.models_dict | util.interpolated_models_dict
    return {name: every[name] for name in sorted(every) if name not in util.non_classification_models}


def _import_torchaudio() -> None:
    """braindecode needs none of torchaudio's compiled part, which does not load beside a CPU torch."""
    try:
        import torchaudio
    except OSError:
        absent = sys.modules["torchaudio._extension"] = ModuleType("torchaudio._extension")
        vars(absent).update(_IS_TORCHAUDIO_EXT_AVAILABLE=False, fail_if_no_align=lambda function: function)
        import torchaudio  # noqa: F401
