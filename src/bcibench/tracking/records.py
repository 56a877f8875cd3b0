"""Choosing and formatting what MLflow shows of a run: its metrics, its settings, tables and the dataset.

A `Run` is an open MLflow run. While tracking is off, its `id` is None. MLflow calls any logged number a
"metric".

Here `config` is the run's settings, as under "config" in result.json. It has a dict of options
for "dataset", "model", "protocol" and so on, and a list of such dicts for "preprocessing". Each dict has the
name of its Python class under "kind".
"""

import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bcibench.errors import listing
from bcibench.metrics.registry import METRICS
from bcibench.tracking.runs import Run

# The entries of a result that become MLflow metrics; `evaluation/summary.py` explains most of them. Scores
# are fractions, not percentages. Those that end in `_before` are from before fine-tuning.
_SCORES = (
    *METRICS,
    "score",
    "score_std",
    "score_before",
    "subject_mean",
    "subject_std",
    "accuracy_std",
    "accuracy_before",
    "chance",
    "precision",
    "recall",
    "train_accuracy",
    "test_minus_train",
)
_COUNTS = ("n_trials", "dropped", "n_train", "n_test", "train_seconds")

# The two protocols that a search wraps around the user's. SetAside tests the best settings on data that was
# held out, and InnerFolds compares settings on validation folds.
_SEARCH_PROTOCOL_TITLES = {"SetAside": "set aside", "InnerFolds": "validation"}

# Lists that are joined into one text, of preprocessing steps or in a table's cell, are cut off after these.
_MAX_STEPS_SHOWN = 100
_MAX_ITEMS_IN_CELL = 1000
_MAX_DATASET_NAME_LENGTH = 500  # MLflow's limit
_DATASET_DIGEST_LENGTH = 8  # as long as the digests that MLflow computes itself


def select_logged_metrics(values: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the scores and counts that are logged as MLflow metrics from the result of a run or fold."""
    return {name: values[name] for name in (*_SCORES, *_COUNTS) if name in values}


def name_steps(steps: Sequence[Mapping[str, Any]], chosen_names: Sequence[str] = ()) -> list[str]:
    """Name the preprocessing steps, each differently. `steps` is the list `config["preprocessing"]`.

    `chosen_names` are those that the user chose them by, such as "bandpass", and are used if there is one for
    each step. Otherwise the steps are named after their classes: "butterworth", "butterworth_2", ...
    """
    if len(chosen_names) == len(steps):
        return list(chosen_names)
    names = []
    times_seen: Counter[str] = Counter()
    for step in steps:
        class_name = re.sub(r"\W", "_", step["kind"].lower())
        times_seen[class_name] += 1
        if times_seen[class_name] == 1:
            names.append(class_name)
        else:
            names.append(f"{class_name}_{times_seen[class_name]}")
    return names


def key_steps_by_name(config: Mapping[str, Any], chosen_names: Sequence[str] = ()) -> dict[str, Any]:
    """Copy `config` with each preprocessing step under the key "preprocessing.NAME".

    MLflow then shows an option under the key that a user would type, such as preprocessing.bandpass.low.
    The key "preprocessing" itself gets the steps' names in their order, as one text.
    """
    steps = config.get("preprocessing", [])
    names = name_steps(steps, chosen_names)
    settings = {**config, "preprocessing": listing(names, _MAX_STEPS_SHOWN)}
    for name, step in zip(names, steps, strict=True):
        settings[f"preprocessing.{name}"] = step
    return settings


def make_short_titles(config: Mapping[str, Any]) -> dict[str, str]:
    """Make a short title each for the dataset, the model and the protocol, for the leaderboard's columns."""
    model = config["model"]
    return {
        "dataset": _dataset_title(config["dataset"]),
        "model": model.get("name", model["kind"]),
        "protocol": _protocol_title(config["protocol"]),
    }


def _dataset_title(dataset: Mapping[str, Any]) -> str:
    """The dataset's name if it has one; else its folder's name, its members' names, or its class's."""
    if dataset.get("name"):
        return dataset["name"]
    if dataset["kind"] == "Files" and Path(dataset["root"]).name:  # dataset=files
        return Path(dataset["root"]).name
    member_names = " + ".join(dataset.get("sets", ()))  # dataset=[a,b] has its members under "sets"
    if member_names:
        return member_names
    if dataset["kind"] == "Snapshot":  # arrays or MNE objects that were passed in Python
        return "own data"
    return dataset["kind"].lower()


def _protocol_title(protocol: Mapping[str, Any]) -> str:
    """The protocol's class; within a search, that of the user's protocol and which part of it is tested."""
    if "outer" in protocol:  # a search's wrapper, with the user's protocol under that key
        return f"{protocol['outer']['kind']}, {_SEARCH_PROTOCOL_TITLES[protocol['kind']]}"
    return protocol["kind"]


def log_table(run: Run, name: str, rows: Any) -> None:
    """Store rows as the run's file tables/NAME.json, which MLflow's interface shows as a table.

    `rows` is anything that `pd.DataFrame` accepts. Nothing is stored if it is empty, or tracking is off.
    """
    if not run.id:
        return
    table = pd.DataFrame(rows)
    if len(table) == 0:
        return
    cells = table.map(_join_if_list)
    run.store.client.log_table(run.id, cells.astype(object), f"tables/{name}.json")


def _join_if_list(cell: Any) -> Any:
    return listing(cell, _MAX_ITEMS_IN_CELL) if isinstance(cell, list | tuple) else cell


def log_dataset(run: Run, config: Mapping[str, Any], facts: Mapping[str, Any]) -> None:
    """Record which data a run used, for MLflow's column "Dataset". The signals themselves are not stored.

    `facts` has the entries of result.json that describe the trials, such as `n_trials`, `sfreq`, and
    `data_fingerprint`, which is a hash of them.
    """
    if not run.id:
        return
    from mlflow.entities import Dataset, DatasetInput, InputTag
    from mlflow.exceptions import MlflowException

    name = _dataset_title(config["dataset"])
    root = config["dataset"].get("root")
    if root:
        source_type = "local"
        source = {"uri": root}
    else:  # the data has no folder, as when it is synthetic
        source_type = "code"
        source = {"tags": {"mlflow.source.name": name}}
    profile = {key: facts[key] for key in ("n_trials", "n_subjects", "classes", "channels", "sfreq")}
    dataset = Dataset(
        name=name[:_MAX_DATASET_NAME_LENGTH],
        digest=facts["data_fingerprint"][:_DATASET_DIGEST_LENGTH],
        source_type=source_type,
        source=json.dumps(source),
        profile=json.dumps(profile),
    )
    inputs = [DatasetInput(dataset, [InputTag("mlflow.data.context", "evaluation")])]
    try:
        run.store.client.log_inputs(run.id, inputs)
    except MlflowException:
        # Another job stored the same dataset at that very moment. A second try finds it there.
        run.store.client.log_inputs(run.id, inputs)
