"""Storing a trained decoder as an MLflow model, and getting it back.

A decoder is a trained classifier together with its preprocessing. As an MLflow model, it can be put in
MLflow's registry, loaded with `mlflow.pyfunc.load_model`, and served. The model is a folder that holds the
saved decoder in `decoder/`, and a YAML file `MLmodel` that describes it. It holds no pickle.

`MLmodel` names this module as its loader, and MLflow calls `_load_pyfunc` in it. Models that are already
stored depend on both names, so if the module ever moves, `compat` must forward its old name.
"""

import shutil
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from bcibench.compat.import_hook import present_path
from bcibench.errors import InputError
from bcibench.tracking.store import MAX_PARAM_LENGTH, Store, hide_password
from bcibench.utils.files import read_json

if TYPE_CHECKING:
    from bcibench.decoder.decoder import Decoder
    from bcibench.tracking.runs import Run

MODEL_NAME = "model"
"""The model's name within its run, whose address is thus runs:/RUN_ID/model."""

_FORMAT_VERSION = 1
# In the shape of a model's output, MLflow's mark for an axis of any length.
_ANY_LENGTH = -1


class _PyfuncDecoder:
    """A decoder with the methods that MLflow calls on a loaded model."""

    def __init__(self, decoder: "Decoder") -> None:
        self.decoder = decoder

    def get_raw_model(self) -> "Decoder":
        return self.decoder

    def predict(self, trials: np.ndarray, params: Mapping[str, Any] | None = None) -> np.ndarray:
        """Compute probabilities (trials, classes) from `trials` (trials, channels, samples) in volts.

        They may be of any floating-point type. `params` is part of MLflow's interface, and is ignored.
        """
        from mlflow.exceptions import MlflowException

        try:
            return self.decoder.predict_proba(trials)
        except InputError as error:  # as this exception, MLflow's server reports it as a bad request
            raise MlflowException.invalid_parameter_value(str(error)) from None


def _load_pyfunc(path: str) -> _PyfuncDecoder:
    """Load the decoder in the folder `path`. `mlflow.pyfunc.load_model` calls this by its name."""
    from bcibench.decoder.loading import load_decoder

    return _PyfuncDecoder(load_decoder(path))


def log_model(run: "Run", decoder_folder: Path, trained_on: str) -> None:
    """Store a saved decoder as an MLflow run's model, runs:/RUN_ID/model.

    `trained_on` tells a reader which trials it learnt from, such as "all trials" or "fold 0". While tracking
    is off, `run.id` is None and nothing is stored.
    """
    if not run.id:
        return
    with warnings.catch_warnings(action="ignore"):  # on import, MLflow warns of its own type hints
        from mlflow.entities import LoggedModelOutput
        from mlflow.models import Model, ModelSignature
        from mlflow.pyfunc import add_to_model
        from mlflow.types import Schema, TensorSpec

    manifest = read_json(decoder_folder / "decoder.json")
    input_layout = manifest["source"]  # what the decoder takes, before its preprocessing
    channels = input_layout["channels"]
    sfreq = input_layout["sfreq"]
    classes = manifest["classes"]
    start_seconds, end_seconds = manifest["window"]
    n_samples = round((end_seconds - start_seconds) * sfreq)
    description = {
        "classes": classes,
        "channels": channels,
        "sfreq": sfreq,
        "n_samples": n_samples,
        "window": [start_seconds, end_seconds],
        "unit": "V",
        "trained_on": trained_on,
    }

    client = run.store.client
    params = {key: str(value)[:MAX_PARAM_LENGTH] for key, value in description.items()}
    model_id = client.create_logged_model(run.experiment_id, MODEL_NAME, run.id, params=params).model_id

    # The signature leaves the input open, since MLflow would refuse every type but the one that it names:
    # either float32 or float64. The decoder checks the shape itself.
    output_schema = Schema([TensorSpec(np.dtype("float64"), (_ANY_LENGTH, len(classes)))])
    model = Model(
        run_id=run.id,
        signature=ModelSignature(outputs=output_schema),
        metadata={"format_version": _FORMAT_VERSION, **description},
        model_id=model_id,
    )
    add_to_model(model, loader_module=__name__, data="decoder")

    with tempfile.TemporaryDirectory() as model_folder:
        shutil.copytree(decoder_folder, Path(model_folder, "decoder"))
        model.save(Path(model_folder, "MLmodel"))
        client.log_model_artifacts(model_id, model_folder)
    client.finalize_logged_model(model_id, "READY")
    client.log_outputs(run.id, [LoggedModelOutput(model_id, step=0)])


def find_model_of_run(store: Store, run: Any) -> str | None:
    """Give the address models:/MODEL_ID of the model that MLflow loads for runs:/RUN_ID/model, if any.

    `run` is MLflow's record of the run.
    """
    from mlflow.exceptions import MlflowException

    for output in run.outputs.model_outputs if run.outputs else ():
        with suppress(MlflowException):  # the model has been deleted
            if store.client.get_logged_model(output.model_id).name == MODEL_NAME:
                return f"models:/{output.model_id}"
    return None


def download_model(store: Store, uri: str, folder: Path) -> tuple[Path, str | None]:
    """Download the model at an address such as models:/NAME/VERSION into `folder`.

    `store` is the open MLflow database or server. Returns the folder of the saved decoder, and the id of the
    run that trained it, if the model names one. A model that bcibench did not store is refused.
    """
    from mlflow.artifacts import download_artifacts
    from mlflow.exceptions import MlflowException

    try:
        location = _find_model_files(store.client, uri)
        model_folder = Path(
            download_artifacts(location, dst_path=str(folder), tracking_uri=store.client.tracking_uri)
        )
        description = yaml.safe_load((model_folder / "MLmodel").read_bytes())
    except (MlflowException, OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(
            f"{uri} is not a model in {hide_password(store.uri)} ({str(error).splitlines()[0]}). Write "
            "models:/NAME/VERSION or models:/NAME@ALIAS, or set MLFLOW_TRACKING_URI."
        ) from None
    loader_module = description.get("flavors", {}).get("python_function", {}).get("loader_module")
    if present_path(str(loader_module)) != __name__:  # earlier releases had this module at another path
        raise InputError(
            f"{uri} is not a decoder of bcibench's. Register runs:/RUN_ID/{MODEL_NAME} of a run."
        )
    return model_folder / "decoder", description.get("run_id")


def _find_model_files(client: Any, uri: str) -> str:
    """Look up the location of a model's files in the store of this MLflow client.

    `uri` is models:/NAME/VERSION, models:/NAME/latest, models:/NAME@ALIAS or models:/MODEL_ID. MLflow can
    resolve these itself, but would ask its globally configured store, which may be a different one.
    """
    name, _, version = uri.removeprefix("models:/").partition("/")
    if "@" in name and not version:
        name, alias = name.rsplit("@", 1)
        version = client.get_model_version_by_alias(name, alias).version
    elif not version:
        return client.get_logged_model(name).artifact_location
    elif version == "latest":
        latest_versions = client.get_registered_model(name).latest_versions
        version = str(max(int(model_version.version) for model_version in latest_versions))
    location = client.get_model_version_download_uri(name, version)
    if location.startswith("models:/"):  # a registered version may only point to a run's model, by its id
        return _find_model_files(client, location)
    return location
