"""Making a Decoder from the manifest and the arrays that `storage.load_decoder` has read from its folder.

A Decoder is a trained model with its channels, window and preprocessing. The manifest is the content of
`decoder.json`, whose keys are listed in manifest.py. It describes each preprocessing step and the model by a
dict of its options, with the name of its Python class under "kind". That name is never imported, since the
file may come from anyone. It is looked up among bcibench's own classes, and then in `user_code`: the classes,
and the folders of Python files, that the user has passed. (A stored scikit-learn estimator has its own rules,
in models/estimator.py.)

Steps and models have three class methods for this. `kinds()` gives bcibench's own classes by name, `restore`
builds one of those from its description, and `checked` builds any class from options that it validates.
"""

from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch import nn

from bcibench.decoder.decoder import Decoder
from bcibench.decoder.manifest import (
    GRAPH_FILE,
    MODEL_TENSOR_PREFIX,
    DecoderManifest,
    format_step_tensor_prefix,
)
from bcibench.decoder.predictors import (
    ClassicalPredictor,
    GraphPredictor,
    NetworkPredictor,
    Predictor,
    PredictorDescription,
)
from bcibench.decoder.provenance import Provenance
from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.models.base import ClassicalModel, Model, NetworkModel, State
from bcibench.models.braindecode_models import Braindecode
from bcibench.models.building import build_network
from bcibench.models.custom import CustomNetwork
from bcibench.models.estimator import Estimator
from bcibench.preprocessing.crops import Crops
from bcibench.preprocessing.pipeline import FittedSteps
from bcibench.preprocessing.steps import SignalStep, Step, TrialStep
from bcibench.utils.digests import is_json_value
from bcibench.utils.user_code import find_user_class

StepType = TypeVar("StepType", bound=Step)

# The fields of `Provenance` that the manifest has at its top level, and that an older manifest lacks.
_TOP_LEVEL_PROVENANCE = ("amplitude", "baseline", "cross_validation", "trials")
# `Settings.describe` puts this prefix before a user's class if one of bcibench's has the same name.
_USER_CLASS_PREFIX = "own "


def rebuild_decoder(
    manifest: DecoderManifest,
    tensors: State,
    folder: Path,
    model: Model | None,
    user_code: Sequence[Path | type],
) -> Decoder:
    """Make the decoder that was saved in `folder`. `model` is the user's own model, if they passed one."""
    fitted_steps = _rebuild_trial_steps(manifest, tensors, user_code)
    classes = tuple(manifest["classes"])
    model_tensors = _select_tensors(tensors, MODEL_TENSOR_PREFIX)
    predictor = _rebuild_predictor(manifest, model_tensors, folder, fitted_steps, model, user_code)
    return Decoder(
        source=Layout.from_json(manifest["source"]),
        window=tuple(manifest["window"]),  # type: ignore[arg-type]
        classes=classes,
        signal_steps=tuple(_rebuild_step(SignalStep, step, user_code) for step in manifest["signal_steps"]),
        crops=_rebuild_crops(manifest["crops"]),
        fitted=fitted_steps,
        predictor=predictor,
        provenance=_rebuild_provenance(manifest),
    )


def _select_tensors(tensors: State, prefix: str) -> State:
    """Select the arrays whose names start with `prefix`, and remove it from their names."""
    return {name.removeprefix(prefix): array for name, array in tensors.items() if name.startswith(prefix)}


def _rebuild_crops(stored_crops: dict[str, Any]) -> Crops:
    fields = {**stored_crops}
    fields["starts"] = tuple(fields["starts"])  # JSON has only lists
    return Crops(**fields)


def _rebuild_provenance(manifest: Mapping[str, Any]) -> Provenance:
    top_level_fields = {name: manifest[name] for name in _TOP_LEVEL_PROVENANCE if name in manifest}
    return Provenance(**manifest["provenance"], **top_level_fields)


def _rebuild_trial_steps(
    manifest: DecoderManifest, tensors: State, user_code: Sequence[Path | type]
) -> FittedSteps:
    """Make the trial steps, and pair each with the arrays that it learnt."""
    steps = tuple(_rebuild_step(TrialStep, step, user_code) for step in manifest["trial_steps"])
    states = tuple(_select_tensors(tensors, format_step_tensor_prefix(index)) for index in range(len(steps)))
    return FittedSteps(steps, states, Layout.from_json(manifest["crop_layout"]))


def _rebuild_step(
    base_class: type[StepType], description: dict[str, Any], user_code: Sequence[Path | type]
) -> StepType:
    """Make a preprocessing step, bcibench's or the user's, whose class must derive from `base_class`."""
    options = dict(description)
    kind = options.pop("kind")
    if kind in base_class.kinds():
        return base_class.restore(description)

    class_name = kind.removeprefix(_USER_CLASS_PREFIX)
    step_class = find_user_class(class_name, user_code)
    if step_class is None or not issubclass(step_class, base_class):
        raise InputError(
            f"'{class_name}' is not a step of this bcibench. If it is your own, add --config-dir with its "
            f"folder; in Python, pass config_dir= or preprocessing=[{class_name}]. If a later release wrote "
            "it, upgrade."
        )
    return step_class.checked(options, class_name)


def _rebuild_predictor(
    manifest: DecoderManifest,
    model_tensors: State,
    folder: Path,
    fitted_steps: FittedSteps,
    model: Model | None,
    user_code: Sequence[Path | type],
) -> Predictor:
    """Make the trained model, from its Python class or from its stored ONNX graph.

    The graph is used only if the user passed no `model`; `_find_model` then decides.
    """
    description = manifest["predictor"]
    kind = description["model"]["kind"]
    has_graph = GRAPH_FILE in manifest["checksums"]  # which lists the other files of the folder

    if kind == Estimator.__name__:
        # A scikit-learn estimator is stored whole among the arrays, so it needs no building.
        user_folders = [entry for entry in user_code if isinstance(entry, Path)]
        estimator, state = Estimator.load_fitted(model_tensors, model, user_folders)
        # `fitted_steps.output` is the layout of the preprocessed trials: their channels, rate and length.
        return ClassicalPredictor(estimator, state, fitted_steps.output)

    if model is None:
        model = _find_model(description["model"], has_graph, user_code)
    if model is None:
        return GraphPredictor((folder / GRAPH_FILE).read_bytes(), description, model_tensors)

    model = _apply_stored_options(model, description["model"])
    if isinstance(model, ClassicalModel):
        return ClassicalPredictor(model, model_tensors, fitted_steps.output)
    assert isinstance(model, NetworkModel)
    n_classes = len(manifest["classes"])
    return _rebuild_networks(model, description, model_tensors, fitted_steps.output, n_classes)


def _find_model(
    description: dict[str, Any], has_graph: bool, user_code: Sequence[Path | type]
) -> Model | None:
    """Find the model that a description names. Return None if the stored graph is to be run in its place.

    A stored graph is preferred to a user's class, even one in `user_code`. For one of braindecode's networks,
    it is used only if braindecode is not installed.
    """
    kind = description["kind"]
    if kind == Braindecode.__name__:
        if has_graph and find_spec("braindecode") is None:
            return None
        return Model.restore(description)
    if has_graph:
        return None

    user_model = _find_user_model(description, user_code)
    if user_model is not None:
        return user_model
    if kind == CustomNetwork.__name__:
        raise InputError(
            "its network is a user's own. Name it with model=NAME --config-dir DIR, or in Python with "
            "model=ITS_CLASS."
        )
    return Model.restore(description)


def _find_user_model(description: dict[str, Any], user_code: Sequence[Path | type]) -> Model | None:
    """Look for the described model in the user's code. Return None if it is built in, or is not there."""
    options = dict(description)
    kind = options.pop("kind")

    if kind == CustomNetwork.__name__:
        # The user wrote a plain nn.Module, and bcibench wrapped it.
        module_class = find_user_class(options["name"], user_code)
        if module_class is None or not issubclass(module_class, nn.Module):
            return None
        return CustomNetwork(module=module_class)

    if kind in Model.kinds():
        return None
    model_class = find_user_class(kind.removeprefix(_USER_CLASS_PREFIX), user_code)
    if model_class is None or not issubclass(model_class, Model):
        return None
    return model_class.checked(options, kind)


def _apply_stored_options(model: Model, description: dict[str, Any]) -> Model:
    """Give a model the options that it was trained with. Refuse it if it is of another kind.

    A `CustomNetwork`, which wraps a user's nn.Module, gets only the stored `arguments` of its constructor.
    """
    options = dict(description)
    kind = options.pop("kind")
    if kind != model.describe()["kind"] and kind != type(model).__name__:
        raise InputError(f"it was trained as {options.get('name', kind)}, not {model.title}. Check model=.")

    if not isinstance(model, CustomNetwork):
        known_options = {name: value for name, value in options.items() if name in type(model).model_fields}
        return model.changed(**known_options)
    if "arguments" not in options:
        return model
    # Arguments that JSON cannot hold, such as functions, must come from the model that the user passed.
    python_objects = {name: value for name, value in model.arguments.items() if not is_json_value(value)}
    return model.changed(arguments=options["arguments"] | python_objects)


def _rebuild_networks(
    model: NetworkModel, description: PredictorDescription, weights: State, layout: Layout, n_classes: int
) -> NetworkPredictor:
    """Build the network, or each network of an ensemble, for input of this layout, and load the weights."""
    # Building draws random initial weights, which must not disturb the caller's random numbers.
    with torch.random.fork_rng(devices=[]):
        members = [build_network(model, layout, n_classes) for _ in range(description["members"])]
    predictor = NetworkPredictor(model, members)
    try:
        predictor.load(weights)
    except RuntimeError as error:
        raise InputError(f"its weights do not fit {model.title}. Check model=. {error}") from None
    return predictor
