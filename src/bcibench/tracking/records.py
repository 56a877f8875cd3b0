"""What a run's row and page show: few metrics, named settings, tables and the dataset."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bcibench.errors import listing
from bcibench.metrics.registry import METRICS
from bcibench.tracking.runs import Run

_SCORES = (
    *METRICS,
    "score",
    "score_std",
    "score_before",
    "accuracy_std",
    "accuracy_before",
    "chance",
    "precision",
    "recall",
    "train_accuracy",
    "test_minus_train",
)
_COUNTS = ("n_trials", "dropped", "n_train", "n_test", "train_seconds")


def metrics_among(values: Mapping[str, Any]) -> dict[str, Any]:
    """Scores, all on a scale up to 1, and the documented counts."""
    return {name: values[name] for name in (*_SCORES, *_COUNTS) if name in values}


def step_names(steps: Sequence[Mapping[str, Any]], given: Sequence[str] = ()) -> list[str]:
    """The names that a config gave the steps; failing those, their kinds in lower case."""
    if len(given) == len(steps):
        return list(given)
    kinds = [re.sub(r"\W", "_", step["kind"].lower()) for step in steps]
    return [
        f"{kind}_{kinds[:at].count(kind) + 1}" if kind in kinds[:at] else kind
        for at, kind in enumerate(kinds)
    ]


def named_settings(config: Mapping[str, Any], names: Sequence[str] = ()) -> dict[str, Any]:
    """An experiment's description with each step under its name, as in an override, and their order."""
    steps = config.get("preprocessing", [])
    names = step_names(steps, names)
    named = {f"preprocessing.{name}": step for name, step in zip(names, steps, strict=True)}
    return {**config, "preprocessing": listing(names, 100), **named}


def titles(config: Mapping[str, Any]) -> dict[str, str]:
    """A word each for the dataset, the model and the protocol."""
    dataset, model, protocol = config["dataset"], config["model"], config["protocol"]
    data = dataset.get("name") or (Path(dataset["root"]).name if dataset["kind"] == "Files" else None)
    own = " + ".join(dataset.get("sets", ())) or ("own data" if dataset["kind"] == "Snapshot" else None)
    parts = {"SetAside": "set aside", "InnerFolds": "validation"}
    tested = f"{protocol['outer']['kind']}, {parts[protocol['kind']]}" if "outer" in protocol else None
    return {
        "dataset": data or own or dataset["kind"].lower(),
        "model": model.get("name", model["kind"]),
        "protocol": tested or protocol["kind"],
    }


def log_table(run: Run, name: str, rows: Any) -> None:
    """Log rows as tables/NAME.json, which the interface shows as a table."""
    if run.id and len(table := pd.DataFrame(rows)):
        cells = table.map(lambda cell: listing(cell, 1000) if isinstance(cell, list | tuple) else cell)
        run.store.client.log_table(run.id, cells.astype(object), f"tables/{name}.json")


def log_dataset(run: Run, config: Mapping[str, Any], facts: Mapping[str, Any]) -> None:
    """Log the trials as the run's input. `facts` are as in result.json."""
    if not run.id:
        return
    from mlflow.entities import Dataset, DatasetInput, InputTag
    from mlflow.exceptions import MlflowException

    root, name = config["dataset"].get("root"), titles(config)["dataset"]
    source = ("local", {"uri": root}) if root else ("code", {"tags": {"mlflow.source.name": name}})
    profile = {key: facts[key] for key in ("n_trials", "n_subjects", "classes", "channels", "sfreq")}
    dataset = Dataset(
        name[:500],
        facts["data_fingerprint"][:8],
        source[0],
        json.dumps(source[1]),
        profile=json.dumps(profile),
    )
    inputs = [DatasetInput(dataset, [InputTag("mlflow.data.context", "evaluation")])]
    try:
        run.store.client.log_inputs(run.id, inputs)
    except MlflowException:  # another job stored the same dataset at that moment
        run.store.client.log_inputs(run.id, inputs)
