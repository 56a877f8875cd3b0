"""Preparing the arguments of the Python functions that use a trained decoder, such as `bcibench.predict`.

A decoder is a trained model together with its preprocessing. These functions call the same workflows (the
functions in `bcibench.workflows` that do a command's work) as the command line, where `decoder=` and `input=`
are always text: a folder, a run id or a file. In Python they may also be objects, namely a loaded Decoder and
MNE's Raw or Epochs. Such an object is handed to the workflow separately, and the option gets a stand-in text,
such as "RawArray 1", which serves as its name in reports.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from bcibench.api.arguments import (
    PathLike,
    build_command_options,
    check_config_dirs,
    get_run_reference,
    refuse_file_options,
)
from bcibench.api.translation import translate_call
from bcibench.config.composition import compose_config
from bcibench.config.user_folders import make_importable
from bcibench.data.recording import Recording
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.inputs import convert_mne_data
from bcibench.errors import InputError
from bcibench.models.from_object import convert_to_model
from bcibench.reports.result import Result
from bcibench.tracking.switch import tracking_if
from bcibench.workflows.decoder_lookup import LoadedDecoder, find_decoder

DecoderLike = Decoder | Result | PathLike
"""A decoder, or where to load one from: a run's Result, a folder or an MLflow run id."""


@dataclass(frozen=True)
class PreparedCommand:
    """All that the workflow of a command that uses a decoder is called with."""

    loaded_decoder: LoadedDecoder
    """The decoder, with the id of the MLflow run that trained it."""
    options: Any
    """The command's checked options, such as a PredictOptions."""
    recordings: list[Recording]
    """The inputs that came as MNE objects. It is empty if there are none, or if they are files, which the
    workflow reads."""


@contextmanager
def prepare_command(
    options_class: type[Any], decoder: Any, arguments: Mapping[str, Any], track: bool = True
) -> Iterator[PreparedCommand]:
    """Check a command's options, load its decoder, and convert the inputs that are MNE objects.

    `options_class` is the Settings class of the command's options. `arguments` holds values for its fields,
    and may also hold `track`, and the `model`, `preprocessing` and `config_dir` of `bcibench.load`. Call the
    workflow within the `with` block, where MLflow is switched off if `track` is False.
    """
    option_values = dict(arguments)
    model = option_values.pop("model", None)
    preprocessing = option_values.pop("preprocessing", None)
    config_dir = option_values.pop("config_dir", None)
    track = option_values.pop("track", track)

    inputs = option_values.get("input")
    mne_objects = _find_mne_objects(inputs)
    if mne_objects:
        refuse_file_options(option_values)
        names = [f"{type(mne_object).__name__} {number}" for number, mne_object in enumerate(mne_objects, 1)]
        option_values["input"] = names if isinstance(inputs, list) else names[0]
    option_values["decoder"] = name_decoder(decoder)
    options = build_command_options(options_class, option_values)

    stored_decoder = load_with_run_id(decoder, options.fold, model, preprocessing, config_dir)
    loaded_decoder = options.prepare_decoder(stored_decoder)  # applies the option `resample`
    recordings = [  # MNE's objects are in volts unless the user says otherwise
        convert_mne_data(loaded_decoder.decoder.expected_input, mne_object, options.unit or "V")
        for mne_object in mne_objects
    ]
    with tracking_if(track):
        yield PreparedCommand(loaded_decoder, options, recordings)


def _find_mne_objects(inputs: Any) -> list[Any]:
    """List the inputs that are not paths. `inputs` is None, one input, or a list that must not mix both."""
    if inputs is None:
        return []
    input_list = inputs if isinstance(inputs, list) else [inputs]
    mne_objects = [item for item in input_list if not isinstance(item, str | os.PathLike)]
    if mne_objects and len(mne_objects) < len(input_list):
        raise InputError("input mixes files and MNE objects. Give one kind.")
    return mne_objects


def name_decoder(decoder: Any) -> str:
    """Return the text for a command's option `decoder`: the folder or run id, or a loaded Decoder's repr."""
    if isinstance(decoder, Decoder):
        return repr(decoder)
    return get_run_reference(decoder)


def load_with_run_id(
    source: Any, fold: int | None, model: Any, preprocessing: Any, config_dir: Any
) -> LoadedDecoder:
    """Load a decoder, together with the id of the MLflow run that trained it, if that is known.

    The arguments are those of `bcibench.load`. If `source` is a Decoder already, it is returned without
    a run id.
    """
    if isinstance(source, Decoder):
        if fold is not None or model is not None:
            raise InputError("This decoder is loaded already. Give fold= and model= to bcibench.load.")
        return LoadedDecoder(source, run_id=None)
    if isinstance(model, str):  # the name of a YAML file in the config group `model`
        from bcibench.config.building import build_model

        call = translate_call({"model": model, "config_dir": config_dir})
        with call.activate():
            model = build_model(compose_config(call.overrides, call.config_dirs)["model"])

    # For safety, loading uses none of the user's code except these folders and classes, and the model.
    folders = check_config_dirs(config_dir)
    make_importable(folders)
    steps = preprocessing if isinstance(preprocessing, list | tuple) else [preprocessing]
    step_classes = [step if isinstance(step, type) else type(step) for step in steps]
    trusted_code: list[Any] = [*folders, *step_classes]

    reference = get_run_reference(source)
    user_model = None if model is None else convert_to_model(model)
    return find_decoder(reference, fold, user_model, trusted_code)
