"""Telling whether a stored study is the same search as the one asked for, perhaps run by other code.

A study is Optuna's record of a search's trials. It stores hashes of its config, data and code. The first two
can differ although the user has changed nothing: a later release has more options, and may preprocess the
same recordings a little differently. The functions here see through that.

A "description" is an experiment's settings as JSON, as under "config" in result.json. Each part of it, such
as the model, is a dict with the name of its class under "kind".
"""

import logging
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import optuna
import pandas as pd
from pydantic import TypeAdapter

from bcibench.errors import InputError
from bcibench.evaluation.predictions import read_predictions
from bcibench.metrics.scoring import TRIAL_COLUMNS
from bcibench.settings import Settings
from bcibench.tracking.store import open_store
from bcibench.tracking.switch import is_tracking
from bcibench.utils.digests import digest_json
from bcibench.utils.files import read_json

OptionNames = Mapping[str, str]
"""By kind, the names of its options, with spaces between them."""

# By release, its `OptionNames`. It has only the releases whose studies do not store these themselves.
_RELEASED_OPTIONS_FILE = Path(__file__).with_name("released_options.json")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SearchConfig:
    """The settings on which the scores of a search's trials depend.

    Of the search's own options, only these count. So the user can ask for more `search.trials` later.
    """

    experiment: dict[str, Any]
    """The description of the experiment, before any trial varies it."""
    distributions: dict[str, str]
    """The options that are varied, each with its possible values as text."""
    objectives: Sequence[str]
    n_folds: int
    alternatives: list[dict[str, Any]]
    """The description for each choice of a whole config group that is varied."""

    def digest(self, known_options: OptionNames | None = None, with_alternatives: bool = True) -> str:
        """Hash the settings: as they are, or as code that had only the `known_options` would have."""
        descriptions = [self.experiment, *(self.alternatives if with_alternatives else ())]
        experiment, *alternatives = _drop_later_options(descriptions, known_options or {})
        return digest_json(experiment, self.distributions, self.objectives, self.n_folds, *alternatives)

    def list_options(self) -> dict[str, str]:
        """Name the present options of each kind that is used, for a study to store."""
        return {part["kind"]: " ".join(part) for part in _walk_parts([self.experiment, *self.alternatives])}

    def matches(self, stored: Mapping[str, Any]) -> bool:
        """Whether these are the settings of a study, whose user attribute "bcibench" is `stored`."""
        if "options" in stored:
            return stored["config"] == self.digest(stored["options"])
        released = read_json(_RELEASED_OPTIONS_FILE)
        return stored.get("config") in (
            self.digest(),
            self.digest(released["060467a"]),
            self.digest(released["c8e18be"], with_alternatives=False),
        )


def _walk_parts(value: Any) -> Iterator[dict[str, Any]]:
    """Yield every dict with a "kind" in a description, however deep it lies."""
    if isinstance(value, dict):
        if isinstance(value.get("kind"), str):
            yield value
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from _walk_parts(item)


def _drop_later_options(value: Any, known_options: OptionNames) -> Any:
    """Copy a description without the options that are not among the known ones and have their default."""
    if isinstance(value, list):
        return [_drop_later_options(item, known_options) for item in value]
    if not isinstance(value, dict):
        return value
    kept = {name: _drop_later_options(item, known_options) for name, item in value.items()}
    kind = value.get("kind")
    if isinstance(kind, str) and kind in known_options:
        for name, default in _list_defaults(kind, Settings):
            if name not in known_options[kind].split() and name in kept and value[name] == default:
                del kept[name]
    return kept


def _list_defaults(kind: str, base: type[Settings]) -> Iterator[tuple[str, Any]]:
    """Yield the options of the subclass of `base` that is called `kind`, each with its default as JSON."""
    for subclass in base.__subclasses__():
        if subclass.__name__ == kind:
            for name, option in subclass.model_fields.items():
                if not option.is_required():
                    default = option.get_default(call_default_factory=True)
                    yield name, TypeAdapter(Any).dump_python(default, mode="json", fallback=str)
        yield from _list_defaults(kind, subclass)


def digest_recorded_trials(table: pd.DataFrame) -> str:
    """Hash a table of EEG trials by their labels, their places and their samples before any preprocessing."""
    return digest_json(table[[*TRIAL_COLUMNS, "label", "digest"]].round(3).to_numpy().tolist())


def has_same_recordings(study: optuna.Study, table: pd.DataFrame) -> bool:
    """Whether a study was run on the EEG trials in `table`, however its code preprocessed them."""
    stored = study.user_attrs["bcibench"]
    if "recorded_trials" in stored:
        return stored["recorded_trials"] == digest_recorded_trials(table)
    if not was_run_on(study, table):  # the study is of a release that did not store that hash
        return False
    log.warning(
        "The study's EEG trials differ from the present ones after preprocessing. Those that its trials used "
        "are the same as recorded, so it goes on. If you have changed the data or its labels, add fresh=true."
    )
    return True


def was_run_on(study: optuna.Study, table: pd.DataFrame) -> bool:
    """Whether the MLflow run of a study's first complete trial shows that it had the EEG trials in `table`.

    It goes by hashes of the samples before any preprocessing, by the number of EEG trials, and by the labels
    of those that were validated on. Without that run, the answer is False.
    """
    run_ids = [trial.user_attrs.get("bcibench", {}).get("run_id") for trial in study.trials]
    run_id = next(filter(None, run_ids), None)
    if run_id is None or not is_tracking():
        return False
    store = open_store()
    used_digests: set[str] = set()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        try:
            n_trials = read_json(store.download(run_id, "result.json", folder))["n_trials"]
            predictions = read_predictions(store.download(run_id, "predictions.csv", folder))
            for fold_run in store.children(store.run(run_id)):
                manifest = read_json(store.download(fold_run.info.run_id, "decoder/decoder.json", folder))
                used_digests.update(manifest.get("trials", ()), manifest["provenance"]["held_out"])
        except InputError:
            return False

    def list_labelled_trials(rows: pd.DataFrame) -> set[tuple[Any, ...]]:
        return set(rows[[*TRIAL_COLUMNS, "label"]].round(3).itertuples(index=False, name=None))

    rows_per_trial = predictions["piece"].nunique() if "piece" in predictions else 1
    return (
        n_trials == len(table) * rows_per_trial
        and bool(used_digests)
        and used_digests <= set(table["digest"])
        and list_labelled_trials(predictions) <= list_labelled_trials(table)
    )
