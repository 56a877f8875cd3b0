"""The format of a saved Decoder: the files in its folder, and the keys of its manifest, `decoder.json`.

A Decoder is a trained model with its channels, window and preprocessing. Its folder holds:

- `decoder.json`, with everything but the learnt arrays;
- `tensors.safetensors`, with those arrays. The model's are named "model/NAME", and those of the trial steps
  (the preprocessing of cut trials) "step0/NAME", "step1/NAME" and so on;
- sometimes `network.onnx`, a graph by which a network can be run when its Python class is not available.

`saving.py` writes the folder, and every later release must be able to read it, so none of these names
may change.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NotRequired, TypedDict

if TYPE_CHECKING:  # it imports PyTorch
    from bcibench.decoder.predictors import PredictorDescription

FORMAT_VERSION = 1

MANIFEST_FILE = "decoder.json"
TENSORS_FILE = "tensors.safetensors"
GRAPH_FILE = "network.onnx"

MODEL_TENSOR_PREFIX = "model/"


def format_step_tensor_prefix(step_index: int) -> str:
    """Give the text with which the names of a trial step's arrays start."""
    return f"step{step_index}/"


class DecoderManifest(TypedDict):
    """The content of `decoder.json`.

    A preprocessing step is stored as a dict of its options, with the name of its Python class under "kind". A
    layout, the description of a signal, is stored as a dict of the fields of `Layout`: "channels", "types",
    "sfreq", "n_samples" and "n_frequencies".
    """

    format_version: int
    """The version of this format. A release refuses a higher version than it knows."""
    written_by: str
    """The release that wrote the file, such as "bcibench 0.2.0". Loading does not use it."""
    classes: Sequence[str]
    """The names of the classes, in the order of the model's outputs."""
    window: Sequence[float]
    """The start and end of a trial, in seconds from the cue."""
    source: dict[str, Any]
    """The layout before any preprocessing: the channels to take from a recording, and its expected rate."""
    signal_steps: list[dict[str, Any]]
    """The preprocessing steps for the continuous recording, in order."""
    crops: dict[str, Any]
    """The pieces of a trial that the model is given, usually one: their "starts" and "length" in samples, and
    whether they "vote", that is, are averaged into one prediction."""
    crop_layout: dict[str, Any]
    """The layout of one such piece, which is the input of the first trial step."""
    trial_steps: list[dict[str, Any]]
    """The preprocessing steps for cut trials, in order."""
    predictor: "PredictorDescription"
    """The model's Python class and options, and the number of its networks (see predictors.py)."""
    checksums: dict[str, str]
    """The hash of each other file in the folder, by its name. It also tells whether there is a graph."""

    # The next four are fields of `Provenance` that early releases lack. Those releases would refuse an
    # unknown key within "provenance", but they ignore one at the top level.
    amplitude: NotRequired[float]
    """The typical amplitude of the training recordings in volts, or 0 if it is not known."""
    baseline: NotRequired[list[float] | None]
    """The start and end in seconds of the baseline by which MNE had corrected the training trials, if any."""
    cross_validation: NotRequired[dict[str, Any] | None]
    """For a decoder that was trained on all trials, the score of cross-validating its settings, if known."""
    trials: NotRequired[list[str]]
    """The hashes of the trials that were used for training or validation."""
    provenance: dict[str, Any]
    """The other fields of `Provenance`, the record of what the decoder was trained on."""
