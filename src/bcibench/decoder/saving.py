"""Saving a Decoder, a trained model with its channels, window and preprocessing, to a folder.

The folder holds the description `decoder.json` (the "manifest"), the learnt arrays in `tensors.safetensors`,
and sometimes an ONNX graph. `manifest.py` describes that format, and `loading.py` reads it.

The graph is for a network whose code is not part of bcibench: a user's own, or one of braindecode's. With it,
the decoder can predict even where that code is missing. If such a network cannot be turned into a graph, it
is saved without one, and loading needs its code.
"""

import logging
from dataclasses import asdict
from pathlib import Path
from typing import Protocol

import numpy as np
from safetensors import numpy as safetensors
from torch import nn

from bcibench import __version__
from bcibench.decoder.manifest import (
    FORMAT_VERSION,
    GRAPH_FILE,
    MANIFEST_FILE,
    MODEL_TENSOR_PREFIX,
    TENSORS_FILE,
    DecoderManifest,
    format_step_tensor_prefix,
)
from bcibench.decoder.onnx_graph import GraphError, build_checked_graph
from bcibench.decoder.predictors import GraphPredictor, NetworkPredictor, Predictor
from bcibench.decoder.provenance import Provenance
from bcibench.errors import InputError, listing
from bcibench.layout import Layout
from bcibench.models.base import Model, State
from bcibench.models.braindecode_models import Braindecode
from bcibench.models.custom import CustomNetwork
from bcibench.models.network import keep_only_logits
from bcibench.preprocessing.crops import Crops
from bcibench.preprocessing.pipeline import FittedSteps
from bcibench.preprocessing.steps import SignalStep
from bcibench.utils.digests import digest_file
from bcibench.utils.files import atomic_folder, write_json

log = logging.getLogger(__name__)

# The version of ONNX's set of operators in which a stored graph is written.
_GRAPH_OPSET = 17


class SavableDecoder(Protocol):
    """The fields of a `Decoder`, which documents them. Its module imports this one, for `Decoder.save`."""

    @property
    def source(self) -> Layout: ...
    @property
    def window(self) -> tuple[float, float]: ...
    @property
    def classes(self) -> tuple[str, ...]: ...
    @property
    def signal_steps(self) -> tuple[SignalStep, ...]: ...
    @property
    def crops(self) -> Crops: ...
    @property
    def fitted(self) -> FittedSteps: ...
    @property
    def predictor(self) -> Predictor: ...
    @property
    def provenance(self) -> Provenance: ...


def save_decoder(decoder: SavableDecoder, folder: Path | str) -> None:
    """Save a decoder to a folder, which must be new, empty, or that of an earlier decoder.

    The files are written to a draft folder that then takes its place, so a failure leaves no partial decoder.
    Any folder with a `decoder.json` counts as an earlier decoder's, and all that is in it is replaced.
    """
    folder = Path(folder).expanduser()
    if not _can_be_replaced(folder):
        raise InputError(f"{folder} holds other files than a decoder's. Choose another folder.")
    tensors = _collect_tensors(decoder)
    with atomic_folder(folder) as draft:
        # safetensors writes an array's memory as it lies, so that must be in row-major order.
        row_major_tensors = {name: np.array(array, order="C") for name, array in tensors.items()}
        (draft / TENSORS_FILE).write_bytes(safetensors.save(row_major_tensors))
        graph = _make_graph_if_needed(decoder)
        if graph:
            (draft / GRAPH_FILE).write_bytes(graph)
        checksums = {path.name: digest_file(path) for path in sorted(draft.iterdir())}
        write_json(draft / MANIFEST_FILE, _build_manifest(decoder, checksums))


def refuse_to_replace_other_files(folder: Path | str) -> None:
    """Raise if a folder holds anything besides a decoder's files, since saving there would delete it."""
    folder = Path(folder).expanduser()
    decoder_files = (MANIFEST_FILE, TENSORS_FILE, GRAPH_FILE, "run.json")  # the last names its MLflow run
    other_files = sorted(path.name for path in folder.glob("*") if path.name not in decoder_files)
    if other_files:
        raise InputError(
            f"{folder} holds other files than a decoder's ({listing(other_files, 3)}). Choose another folder."
        )


def _can_be_replaced(folder: Path) -> bool:
    """Whether the path is free, an empty folder, or a decoder's folder."""
    if folder.is_file():
        return False
    has_content = folder.exists() and any(folder.iterdir())
    return not has_content or (folder / MANIFEST_FILE).exists()


def _collect_tensors(decoder: SavableDecoder) -> State:
    """Gather the learnt arrays of the model and of the trial steps, under their names in the file."""
    tensors = {}
    for name, array in decoder.predictor.tensors().items():
        tensors[f"{MODEL_TENSOR_PREFIX}{name}"] = array
    for step_index, state in enumerate(decoder.fitted.states):
        for name, array in state.items():
            tensors[f"{format_step_tensor_prefix(step_index)}{name}"] = array
    return tensors


def _build_manifest(decoder: SavableDecoder, checksums: dict[str, str]) -> DecoderManifest:
    """Build the content of `decoder.json`. `checksums` has the hash of each other file, by its name."""
    provenance = asdict(decoder.provenance)
    # The provenance is the record of what the decoder was trained on. Earlier releases refuse a key in it
    # that they do not know, so these four are stored at the manifest's top level.
    amplitude = provenance.pop("amplitude")
    baseline = provenance.pop("baseline")
    cross_validation = provenance.pop("cross_validation")
    trial_digests = provenance.pop("trials")
    return {
        "format_version": FORMAT_VERSION,
        "written_by": f"bcibench {__version__}",
        "classes": decoder.classes,
        "window": decoder.window,
        "source": asdict(decoder.source),
        "signal_steps": [step.describe() for step in decoder.signal_steps],
        "crops": asdict(decoder.crops),
        "crop_layout": asdict(decoder.fitted.layout),
        "trial_steps": [step.describe() for step in decoder.fitted.steps],
        "predictor": decoder.predictor.describe(),
        "checksums": checksums,
        "amplitude": amplitude,
        "baseline": baseline,
        "cross_validation": cross_validation,
        "trials": trial_digests,
        "provenance": provenance,
    }


def _uses_outside_code(model: Model) -> bool:
    """Whether the model's network is built by code outside bcibench, which may be missing on loading."""
    if isinstance(model, CustomNetwork | Braindecode):
        return True
    builtin_model_classes = Model.kinds().values()
    return type(model) not in builtin_model_classes


def _make_graph_if_needed(decoder: SavableDecoder) -> bytes | None:
    """Give the ONNX graph to store with a decoder, or None if it needs none or none can be made."""
    predictor = decoder.predictor
    if isinstance(predictor, GraphPredictor):  # the decoder was itself loaded from a graph
        return predictor.graph
    if not isinstance(predictor, NetworkPredictor) or not _uses_outside_code(predictor.model):
        return None
    try:
        network_input = decoder.fitted.output  # the layout of the trials after all preprocessing
        return build_checked_graph(keep_only_logits(predictor.network), network_input, _GRAPH_OPSET)
    except GraphError as error:  # the trained weights must still be saved
        log.info(
            "%s is stored without a graph (%s); loading it needs its class.", predictor.model.title, error
        )
        return None


def list_missing_graph_warnings(model: Model, network: nn.Module, layout: Layout) -> list[str]:
    """Warn, before training, if a network should be saved with an ONNX graph but cannot be turned into one.

    `layout` describes the network's input. The list that is returned has one warning, or is empty.
    """
    if not _uses_outside_code(model):
        return []
    try:
        build_checked_graph(keep_only_logits(network), layout, _GRAPH_OPSET)
    except GraphError as error:
        if isinstance(model, Braindecode):
            requirement = "braindecode installed"
        else:
            requirement = "--config-dir, or in Python model=ITS_CLASS"
        return [
            f"{model.title} has no ONNX graph ({error}). It trains and is scored, and predict, finetune and "
            f"live work in PyTorch, with {requirement}. export and bench do not."
        ]
    return []
