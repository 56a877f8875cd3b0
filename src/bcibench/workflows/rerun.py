"""`bcibench rerun`: repeat a finished run, and report what differs from it.

A run here is one finished `bcibench run`. Its stored config is turned back into YAML files that `experiment=`
can choose, so that the user can change its parts with the usual overrides (KEY=VALUE arguments). That is run
like any other experiment. The two runs are then compared in their settings, code, package versions, data and
predictions, and the outcome is added to result.json as `rerun`.

A run describes itself twice. config.yaml is the config as Hydra composed it, which names each class under
`_target_`. `config` in result.json, here called its description, lists the options' values, and names each
class under `kind`.

A search for hyperparameters scores its candidates on validation folds (the protocol `InnerFolds`), and tests
only the best, its "winner", on data that it set aside (`SetAside`). Only the winner can be rerun.
"""

import json
import logging
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bcibench.config.building import build_experiment
from bcibench.config.composition import compose_single_run
from bcibench.config.overrides import get_override_key
from bcibench.config.stored_configs import (
    EXPERIMENT_GROUPS,
    convert_description_to_config,
    refuse_untrusted_targets,
    write_experiment_config,
)
from bcibench.errors import InputError, listing
from bcibench.evaluation.experiment import Experiment
from bcibench.evaluation.predictions import read_predictions
from bcibench.evaluation.summary import RunSummary
from bcibench.protocols.nested import SetAside, name_trials
from bcibench.reports.rerun_differences import build_rerun_report, find_rerun_differences
from bcibench.reports.result import Result
from bcibench.reports.run_report import write_result
from bcibench.tracking.records import key_steps_by_name, name_steps
from bcibench.tracking.runs import Run, flatten
from bcibench.utils.digests import digest_json
from bcibench.utils.moved_paths import update_dataset_roots
from bcibench.workflows.decoder_lookup import find_decoder
from bcibench.workflows.run import build_run_result, run_tracked_experiment
from bcibench.workflows.stored_runs import StoredRun, find_stored_environment, load_stored_runs

# The top-level options that affect the results, and so are taken over. Others, such as `out`, are not.
_INHERITED_OPTIONS = ("seed", "shuffle_labels", "metric", "threads", "final")

# The name under which Hydra sees the stored run, as an experiment and as a choice in each config group.
_EXPERIMENT_NAME = "stored_run"

log = logging.getLogger(__name__)


def rerun(reference: str, overrides: Sequence[str], config_dirs: Sequence[Path]) -> Result:
    """Repeat the run with this MLflow id or output folder, and compare the two.

    `overrides` are KEY=VALUE arguments that change the stored config. `config_dirs` are the folders of
    --config-dir, which must supply any classes of the user's own that the run used.
    """
    for key in [get_override_key(override) for override in overrides]:
        if key in ("experiment", "search"):
            raise InputError(
                f"{key}= would mix with the run's own choices, so rerun does not take it. "
                "Leave it out, and change single parts instead, such as model= or training.lr=."
            )
    stored = _load_repeatable_run(reference)
    config = _compose_stored_config(stored, overrides, config_dirs)
    experiment, _, _ = build_experiment(config)
    experiment = _restore_test_split_of_search(stored, experiment, overrides)
    # This is the stored result.json. Its "environment" has the versions of the code and the packages.
    earlier_summary: RunSummary = {**stored.result, "environment": find_stored_environment(stored)}

    def record_differences(run: Run, summary: RunSummary, out: Path) -> None:
        """Add the comparison to the new run's result.json and tags, while its MLflow run is still open."""
        # The earlier settings were read from JSON, so the new ones go through JSON too.
        new_description = json.loads(json.dumps(summary["config"], default=str))
        new_step_names = list(config.get("preprocessing") or ())
        summary["rerun"] = {
            "of": earlier_summary["run_id"] or reference,
            **find_rerun_differences(
                results=(earlier_summary, summary),
                settings=(
                    flatten(key_steps_by_name(earlier_summary["config"], stored.step_names)),
                    flatten(key_steps_by_name(new_description, new_step_names)),
                ),
                predictions=(stored.predictions, read_predictions(out / "predictions.csv")),
            ),
        }
        write_result(out, summary)
        comparison = summary["rerun"]
        run.tags(
            {"rerun_of": comparison["of"], "same_predictions": str(comparison["same_predictions"]).lower()}
        )
        run.files(out / "result.json")

    # A name that the user gave stays as it is. Otherwise the run's name says what it repeats.
    name_suffix = None if config.get("name") else _describe_rerun(stored, overrides)
    summary, out = run_tracked_experiment(
        config, overrides, experiment, role=name_suffix, review=record_differences
    )
    return build_run_result(summary, out, *build_rerun_report(summary))


def _describe_rerun(stored: StoredRun, overrides: Sequence[str]) -> str:
    """Say which run is repeated and with what changes, as in "rerun of 1a2b3c4d seed=1"."""
    short_id = (stored.result["run_id"] or stored.name)[:8]
    changes = [override for override in overrides if get_override_key(override) != "out"]
    return " ".join([f"rerun of {short_id}", *changes])


def _load_repeatable_run(reference: str) -> StoredRun:
    """Load the run that an id or a folder refers to. It must be a single training that can be repeated."""
    runs = load_stored_runs(reference)
    if len(runs) != 1:
        raise InputError(
            f"{reference} holds {len(runs)} runs. Give one of them: "
            f"{listing((run.reference for run in runs), limit=4)}."
        )
    stored = runs[0]
    if "config" not in stored.result:
        raise InputError(f"{reference} holds no training. Give the folder or id of a `bcibench run`.")
    if stored.result["config"]["protocol"]["kind"] == "InnerFolds":
        raise InputError(
            f"{reference} is a search's trial on validation folds, which cannot be rerun. "
            "Give the search's own id or folder, to rerun its best settings."
        )
    return stored


def _compose_stored_config(
    stored: StoredRun, overrides: Sequence[str], config_dirs: Sequence[Path]
) -> dict[str, Any]:
    """Compose the stored run's config with the user's overrides.

    The stored config is written to a temporary config folder, one file for each group such as `model`. That
    lets Hydra apply any override to it, even one that replaces a whole group.
    """
    stored_config = _recover_config(stored)
    with tempfile.TemporaryDirectory() as temporary_folder:
        write_experiment_config(stored_config, Path(temporary_folder), _EXPERIMENT_NAME, _INHERITED_OPTIONS)
        config = compose_single_run(
            [f"experiment={_EXPERIMENT_NAME}", *overrides], [*config_dirs, Path(temporary_folder)]
        )
    # The run may be someone else's, so it may name only bcibench's classes, the estimators of libraries that
    # bcibench supports, and what the user supplies in `config_dirs`.
    refuse_untrusted_targets(config, config_dirs)
    _restore_python_model(config, stored, config_dirs)
    return config


def _recover_config(stored: StoredRun) -> dict[str, Any]:
    """Take a run's config from its config.yaml, or rebuild it from result.json if it has no such file."""
    description = stored.result["config"]
    config = stored.config or convert_description_to_config(
        description, name_steps(description["preprocessing"])
    )
    for group in EXPERIMENT_GROUPS:
        if not isinstance(config.get(group), dict):
            raise InputError(
                f"config.yaml of {stored.reference} has no {group}. Restore it, or give the run's id."
            )
    # config.yaml has a backslash before each literal "${", which Hydra would take for a variable. Remove
    # those backslashes, since they are added again when the config is written for Hydra.
    unescaped_config = json.loads(json.dumps(config, default=str).replace("\\\\${", "${"))
    unescaped_config["dataset"] = update_dataset_roots(unescaped_config["dataset"])  # the data may have moved
    return unescaped_config


def _restore_python_model(config: dict[str, Any], stored: StoredRun, config_dirs: Sequence[Path]) -> None:
    """Complete `config["model"]` in place, if the stored run was given its model as a Python object."""
    model_config = config["model"]
    stored_model = stored.result["config"]["model"]

    # The user has passed the same network class again, so it gets the arguments that it was trained with.
    model_class = model_config.get("_target_")
    if isinstance(model_class, type) and model_class.__name__ == stored_model.get("name"):
        config["model"] = stored_model.get("arguments", {}) | model_config

    # The config holds a scikit-learn estimator only as text, but each fold's decoder has a copy of it.
    if isinstance(model_config.get("estimator"), str):
        predictor = find_decoder(stored.reference, fold=0, own=config_dirs).decoder.predictor
        model_config["estimator"] = predictor.model.as_described(stored_model)  # type: ignore[attr-defined]


def _restore_test_split_of_search(
    stored: StoredRun, experiment: Experiment, overrides: Sequence[str]
) -> Experiment:
    """If the stored run is a search's winner, keep its test trials, unless `overrides` change the split.

    A search for hyperparameters sets a part of the data aside, and tests only its winner on that part. All
    other trials helped to choose the winner, so a score on them would be too optimistic. An override of the
    protocol, or another `dataset=`, gives the ordinary folds and a warning.
    """
    stored_protocol: Mapping[str, Any] = stored.result["config"]["protocol"]
    if stored_protocol["kind"] != "SetAside":
        return experiment
    for key in map(get_override_key, overrides):
        if key == "dataset" or key.startswith("protocol"):
            log.warning("With another %s, the winner may also be tested on data that tuned it.", key)
            return experiment

    # The part was fixed ("pinned") as a list either of subjects or of single trials. Only a hash of that list
    # is stored, so both lists are rebuilt from the predictions, and the hash tells which it was.
    tested_subjects = sorted(set(stored.predictions["subject"]))
    tested_trials = sorted(set(name_trials(stored.predictions)))
    if digest_json(tested_subjects) == stored_protocol["pinned"]:
        pinned = tested_subjects
    elif digest_json(tested_trials) == stored_protocol["pinned"]:
        pinned = tested_trials
    else:  # neither matches: `SetAside` will use the names of the kind that it needs, and ignore the others
        pinned = tested_subjects + tested_trials
    return experiment.changed(protocol=SetAside(outer=experiment.protocol, pinned=tuple(pinned)))
