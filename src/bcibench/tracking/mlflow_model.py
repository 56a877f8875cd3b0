"""A Decoder as an MLflow model. It is the Decoder's own folder with an MLmodel file, and holds no pickle.

Stored models name this module as their loader, so if it moves, its old name must stay in `compat`.
"""

import shutil
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from bcibench.compat.import_hook import present_path
from bcibench.errors import InputError
from bcibench.tracking.store import Store, without_password
from bcibench.utils.files import read_json

if TYPE_CHECKING:
    from bcibench.decoder.decoder import Decoder
    from bcibench.tracking.runs import Run

NAME = "model"


class _Served:
    def __init__(self, decoder: "Decoder") -> None:
        self.decoder = decoder

    def get_raw_model(self) -> "Decoder":
        return self.decoder

    def predict(self, trials: np.ndarray, params: Mapping[str, Any] | None = None) -> np.ndarray:
        from mlflow.exceptions import MlflowException

        try:
            return self.decoder.predict_proba(trials)
        except InputError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from None


def _load_pyfunc(path: str) -> _Served:
    """What `mlflow.pyfunc.load_model` calls."""
    from bcibench.decoder.storage import load_decoder

    return _Served(load_decoder(path))


def log_model(run: "Run", decoder: Path, trained_on: str) -> None:
    """Log a decoder's folder as runs:/RUN_ID/model."""
    if not run.id:
        return
    with warnings.catch_warnings(action="ignore"):  # MLflow warns of its own type hints
        from mlflow.entities import LoggedModelOutput
        from mlflow.models import Model, ModelSignature
        from mlflow.pyfunc import add_to_model
        from mlflow.types import Schema, TensorSpec

    client, manifest = run.store.client, read_json(decoder / "decoder.json")
    source, (start, end), classes = manifest["source"], manifest["window"], manifest["classes"]
    shapes = (-1, len(source["channels"]), round((end - start) * source["sfreq"])), (-1, len(classes))
    about = {"classes": classes, "channels": source["channels"], "sfreq": source["sfreq"]}
    about |= {"window": [start, end], "unit": "V", "trained_on": trained_on}
    params = {key: str(value)[:6000] for key, value in about.items()}
    logged = client.create_logged_model(run.experiment_id, NAME, run.id, params=params).model_id
    inputs, outputs = (Schema([TensorSpec(np.dtype("float64"), shape)]) for shape in shapes)
    signature = ModelSignature(inputs, outputs)
    model = Model(
        run_id=run.id, signature=signature, metadata={"format_version": 1, **about}, model_id=logged
    )
    add_to_model(model, loader_module=__name__, data="decoder")
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(decoder, Path(scratch, "decoder"))
        model.save(Path(scratch, "MLmodel"))
        client.log_model_artifacts(logged, scratch)
    client.finalize_logged_model(logged, "READY")
    client.log_outputs(run.id, [LoggedModelOutput(logged, 0)])


def download_model(store: Store, uri: str, folder: Path) -> tuple[Path, str | None]:
    """The decoder's folder out of a models:/ address, and the run that trained it."""
    from mlflow.artifacts import download_artifacts
    from mlflow.exceptions import MlflowException

    try:
        place = _location(store.client, uri)
        found = Path(download_artifacts(place, dst_path=str(folder), tracking_uri=store.client.tracking_uri))
        model = yaml.safe_load((found / "MLmodel").read_bytes())
    except (MlflowException, OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(
            f"{uri} is no model in {without_password(store.uri)} ({str(error).splitlines()[0]}). Write "
            "models:/NAME/VERSION or models:/NAME@ALIAS, or set MLFLOW_TRACKING_URI."
        ) from None
    loader_module = model.get("flavors", {}).get("python_function", {}).get("loader_module")
    if present_path(str(loader_module)) != __name__:
        raise InputError(f"{uri} is not a decoder of bcibench's. Register runs:/RUN_ID/{NAME} of a run.")
    return found / "decoder", model.get("run_id")


def _location(client: Any, uri: str) -> str:
    """Where a model's files are. MLflow's own look-up would ask its global store, which may be another."""
    name, _, version = uri.removeprefix("models:/").partition("/")
    if "@" in name and not version:
        name, alias = name.rsplit("@", 1)
        version = client.get_model_version_by_alias(name, alias).version
    elif not version:
        return client.get_logged_model(name).artifact_location
    elif version == "latest":
        version = str(max(int(each.version) for each in client.get_registered_model(name).latest_versions))
    place = client.get_model_version_download_uri(name, version)
    return _location(client, place) if place.startswith("models:/") else place
