"""A Decoder on disk: `decoder.json` and `tensors.safetensors`.

Loading never unpickles, and never imports a name read from the file, but for the classes of
scikit-learn, pyRiemann and mne.decoding in a stored estimator, and those that the user points at.
"""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from safetensors import SafetensorError
from safetensors import numpy as safetensors
from torch import nn

from bcibench import __version__
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.graph import GraphError, checked_graph
from bcibench.decoder.predictors import (
    ClassicalPredictor,
    GraphPredictor,
    NetworkPredictor,
    Predictor,
)
from bcibench.decoder.provenance import Provenance
from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.models.base import ClassicalModel, Model, NetworkModel, State
from bcibench.models.braindecode_models import Braindecode
from bcibench.models.custom import CustomNetwork
from bcibench.models.estimator import Estimator
from bcibench.preprocessing.examples import Crops
from bcibench.preprocessing.pipeline import FittedSteps
from bcibench.preprocessing.steps import SignalStep, Step, TrialStep
from bcibench.utils.digests import file_digest, is_json_value
from bcibench.utils.files import atomic_folder, check_format, read_json, write_json
from bcibench.utils.user_code import own_class

FORMAT_VERSION = 1
MANIFEST, _TENSORS, _GRAPH = "decoder.json", "tensors.safetensors", "network.onnx"
_OPSET = 17
_OPTIONAL = (
    "amplitude",
    "cross_validation",
    "trials",
)  # beside the provenance, where any reader passes over them
Part = TypeVar("Part", bound=Step)
log = logging.getLogger(__name__)


def save_decoder(decoder: Decoder, folder: Path | str) -> None:
    """Write the folder atomically. It replaces an earlier Decoder, and nothing else."""
    folder = Path(folder).expanduser()
    if folder.is_file() or (folder.exists() and any(folder.iterdir()) and not (folder / MANIFEST).exists()):
        raise InputError(f"{folder} holds other files than a decoder's. Choose another folder.")
    tensors = {f"model/{name}": value for name, value in decoder.predictor.tensors().items()}
    for index, state in enumerate(decoder.fitted.states):
        tensors |= {f"step{index}/{name}": value for name, value in state.items()}
    with atomic_folder(folder) as draft:
        (draft / _TENSORS).write_bytes(
            safetensors.save({k: np.array(v, order="C") for k, v in tensors.items()})
        )
        if graph := _fallback_graph(decoder):
            (draft / _GRAPH).write_bytes(graph)
        provenance = asdict(decoder.provenance)
        manifest = {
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
            "checksums": {path.name: file_digest(path) for path in sorted(draft.iterdir())},
            **{name: provenance.pop(name) for name in _OPTIONAL},
            "provenance": provenance,
        }
        write_json(draft / MANIFEST, manifest)


def _is_foreign(model: Model) -> bool:
    """Whether its network is made by code that may not be there when it is loaded."""
    return isinstance(model, CustomNetwork | Braindecode) or type(model) not in Model.kinds().values()


def missing_graph_warnings(model: Model, network: nn.Module, layout: Layout) -> list[str]:
    """Before training: whether the decoder will have a graph, and what works without."""
    try:
        if _is_foreign(model):
            checked_graph(network, layout, _OPSET)
    except GraphError as error:
        needs = (
            "braindecode installed"
            if isinstance(model, Braindecode)
            else "--config-dir, or in Python model=ITS_CLASS"
        )
        return [
            f"{model.title} has no ONNX graph ({error}). It trains and is scored, and predict, finetune and "
            f"live work in PyTorch, with {needs}. export and bench do not."
        ]
    return []


def _fallback_graph(decoder: Decoder) -> bytes | None:
    predictor = decoder.predictor
    if isinstance(predictor, GraphPredictor):
        return predictor.graph
    if not isinstance(predictor, NetworkPredictor) or not _is_foreign(predictor.model):
        return None
    try:
        return checked_graph(predictor.network, decoder.fitted.output, _OPSET)
    except GraphError as error:  # its weights must still be saved
        log.info(
            "%s is stored without a graph (%s); loading it needs its class.", predictor.model.title, error
        )
        return None


def load_decoder(folder: Path | str, model: Model | None = None, own: Sequence[Path | type] = ()) -> Decoder:
    """Read a Decoder. `model` supplies a user's own network; `own` their other classes, or their folders."""
    folder = Path(folder).expanduser()
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} is not a decoder: it has no {MANIFEST}. Give a fold's `decoder` folder.")
    manifest = read_json(path)
    check_format(manifest, FORMAT_VERSION, path)
    try:
        for name in {_TENSORS, _GRAPH} & set(manifest["checksums"]):
            if file_digest(folder / name) != manifest["checksums"][name]:
                raise ValueError(f"{name} does not match its checksum")
        return _assemble(manifest, safetensors.load_file(folder / _TENSORS), folder, model, own)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, SafetensorError) as error:
        raise InputError(
            f"The decoder {folder} is damaged ({type(error).__name__}: {error}). Copy it again."
        ) from None


def _assemble(
    manifest: dict[str, Any], tensors: State, folder: Path, model: Model | None, own: Sequence[Path | type]
) -> Decoder:
    def part(prefix: str) -> State:
        return {k.removeprefix(prefix): v for k, v in tensors.items() if k.startswith(prefix)}

    steps = tuple(_step(TrialStep, step, own) for step in manifest["trial_steps"])
    states = tuple(part(f"step{index}/") for index in range(len(steps)))
    fitted = FittedSteps(steps, states, Layout.from_json(manifest["crop_layout"]))
    classes, about = tuple(manifest["classes"]), manifest["predictor"]
    predictor: Predictor
    kind, has_graph = about["model"]["kind"], _GRAPH in manifest["checksums"]
    if model is None and kind == Braindecode.__name__ and (not has_graph or find_spec("braindecode")):
        model = Model.restore(about["model"])
    elif model is None and not has_graph and kind != Estimator.__name__:
        model = _own_model(about["model"], own)
    if kind == Estimator.__name__:
        predictor = ClassicalPredictor(
            *Estimator.loaded(part("model/"), model, [each for each in own if isinstance(each, Path)]),
            fitted.output,
        )
    elif model is None and has_graph:
        predictor = GraphPredictor((folder / _GRAPH).read_bytes(), about, part("model/"))
    elif model is None and kind == CustomNetwork.__name__:
        raise InputError(
            "its network is a user's own. Name it with model=NAME --config-dir DIR, or in Python with "
            "model=ITS_CLASS."
        )
    else:
        predictor = _predictor(model or Model.restore(about["model"]), about, part("model/"), fitted, classes)
    return Decoder(
        Layout.from_json(manifest["source"]),
        tuple(manifest["window"]),
        classes,
        tuple(_step(SignalStep, step, own) for step in manifest["signal_steps"]),
        Crops(**{**manifest["crops"], "starts": tuple(manifest["crops"]["starts"])}),
        fitted,
        predictor,
        Provenance(
            **manifest["provenance"], **{name: manifest[name] for name in _OPTIONAL if name in manifest}
        ),
    )


def _step(base: type[Part], described: dict[str, Any], own: Sequence[Path | type]) -> Part:
    options = dict(described)
    if (name := options.pop("kind")) in base.kinds():
        return base.restore(described)
    kind = own_class(name := name.removeprefix("own "), own)
    if kind is None or not issubclass(kind, base):
        raise InputError(
            f"'{name}' is not a step of this bcibench. If it is your own, add --config-dir with its folder; "
            f"in Python, pass config_dir= or preprocessing=[{name}]. If a later release wrote it, upgrade."
        )
    return kind.checked(options, name)


def _own_model(described: dict[str, Any], own: Sequence[Path | type]) -> Model | None:
    options = dict(described)
    name = options.pop("kind")
    if name == CustomNetwork.__name__:
        kind = own_class(options["name"], own)
        return CustomNetwork(module=kind) if kind and issubclass(kind, nn.Module) else None
    kind = None if name in Model.kinds() else own_class(name.removeprefix("own "), own)
    return kind.checked(options, name) if kind and issubclass(kind, Model) else None


def _predictor(
    model: Model,
    about: dict[str, Any],
    tensors: State,
    fitted: FittedSteps,
    classes: tuple[str, ...],
) -> Predictor:
    stored = dict(about["model"])
    if (kind := stored.pop("kind")) != model.describe()["kind"] and kind != type(model).__name__:
        raise InputError(f"it was trained as {stored.get('name', kind)}, not {model.title}. Check model=.")
    if not isinstance(model, CustomNetwork):  # with the options that it was trained with
        model = model.changed(**{k: v for k, v in stored.items() if k in type(model).model_fields})
    if isinstance(model, ClassicalModel):
        return ClassicalPredictor(model, tensors, fitted.output)
    assert isinstance(model, NetworkModel)
    if isinstance(model, CustomNetwork) and "arguments" in about["model"]:
        objects = {name: value for name, value in model.arguments.items() if not is_json_value(value)}
        model = model.changed(arguments=about["model"]["arguments"] | objects)  # as it was trained
    with torch.random.fork_rng(devices=[]):
        members = [model.build(fitted.output, len(classes)) for _ in range(about["members"])]
    predictor = NetworkPredictor(model, members)
    try:
        predictor.load(tensors)
    except RuntimeError as error:
        raise InputError(f"its weights do not fit {model.title}. Check model=. {error}") from None
    return predictor
