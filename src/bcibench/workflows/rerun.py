"""Repeat a stored run, and say what differs from it."""

import json
import logging
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bcibench.config.building import build_experiment
from bcibench.config.composition import composed_run
from bcibench.config.overrides import key_of
from bcibench.config.stored import PARTS, as_config, check_classes, write_recipe
from bcibench.errors import InputError, listing
from bcibench.evaluation.experiment import Experiment
from bcibench.evaluation.predictions import read_predictions
from bcibench.evaluation.summary import RunSummary
from bcibench.protocols.nested import SetAside, trial_names
from bcibench.reports.rerun_differences import differences, differences_report
from bcibench.reports.result import Result
from bcibench.reports.run_report import write_result
from bcibench.tracking.records import named_settings, step_names
from bcibench.tracking.runs import Run, flatten
from bcibench.utils.digests import json_digest
from bcibench.utils.moved_paths import update_dataset_roots
from bcibench.workflows.decoder_lookup import find_decoder
from bcibench.workflows.run import result_of, run_config
from bcibench.workflows.stored_runs import StoredRun, stored_environment, stored_runs

_CARRIED = ("seed", "shuffle_labels", "metric", "threads", "final")
_NAME = "stored_run"
log = logging.getLogger(__name__)


def rerun(reference: str, overrides: Sequence[str], config_dirs: Sequence[Path]) -> Result:
    """Run the config that the run of an id or folder stored, changed by `overrides`."""
    for key in {"experiment", "search"} & set(map(key_of, overrides)):
        raise InputError(f"{key}= would mix with the run's own choices. Override its groups one by one.")
    stored = _one_run(reference)
    config = _composed(stored, overrides, config_dirs)
    experiment = _as_tested(stored, build_experiment(config)[0], overrides)
    before: RunSummary = {**stored.result, "environment": stored_environment(stored)}

    def review(run: Run, summary: RunSummary, out: Path) -> None:
        now = json.loads(json.dumps(summary["config"], default=str))
        settings = (
            flatten(named_settings(before["config"], stored.step_names)),
            flatten(named_settings(now, list(config.get("preprocessing") or ()))),
        )
        predictions = stored.predictions, read_predictions(out / "predictions.csv")
        summary["rerun"] = {
            "of": before["run_id"] or reference,
            **differences((before, summary), settings, predictions),
        }
        write_result(out, summary)
        run.tags(
            {
                "rerun_of": summary["rerun"]["of"],
                "same_predictions": str(summary["rerun"]["same_predictions"]).lower(),
            }
        )
        run.files(out / "result.json")

    role = (
        None
        if config.get("name")
        else " ".join(
            [
                f"rerun of {(before['run_id'] or stored.name)[:8]}",
                *(line for line in overrides if key_of(line) != "out"),
            ]
        )
    )
    summary, out = run_config(config, overrides, experiment, role=role, review=review)
    return result_of(summary, out, *differences_report(summary))


def _one_run(reference: str) -> StoredRun:
    found = stored_runs(reference)
    if len(found) != 1:
        raise InputError(
            f"{reference} holds {len(found)} runs. Give one of them: "
            f"{listing((run.reference for run in found), 4)}."
        )
    if "config" not in found[0].result:
        raise InputError(f"{reference} holds no training. Give the folder or id of a `bcibench run`.")
    if found[0].result["config"]["protocol"]["kind"] == "InnerFolds":
        raise InputError(
            f"{reference} is a search's trial on validation folds. Give the search, for its winner."
        )
    return found[0]


def _composed(stored: StoredRun, overrides: Sequence[str], config_dirs: Sequence[Path]) -> dict[str, Any]:
    described = stored.result["config"]
    saved = stored.config or as_config(described, step_names(described["preprocessing"]))
    if absent := [group for group in PARTS if not isinstance(saved.get(group), dict)]:
        raise InputError(
            f"config.yaml of {stored.reference} has no {absent[0]}. Restore it, or give the run's id."
        )
    saved = json.loads(json.dumps(saved, default=str).replace("\\\\${", "${"))
    saved["dataset"] = update_dataset_roots(saved["dataset"])
    with tempfile.TemporaryDirectory() as scratch:
        write_recipe(saved, Path(scratch), _NAME, _CARRIED)
        config = composed_run([f"experiment={_NAME}", *overrides], [*config_dirs, Path(scratch)])
    check_classes(config, config_dirs)
    model = config["model"]
    if isinstance(kind := model.get("_target_"), type) and kind.__name__ == described["model"].get("name"):
        config["model"] = described["model"].get("arguments", {}) | model  # the class, as it was trained
    if isinstance(model.get("estimator"), str):  # a Python object, of which the decoder holds a copy
        model["estimator"] = find_decoder(
            stored.reference, 0, own=config_dirs
        ).decoder.predictor.model.estimator  # type: ignore[attr-defined]
    return config


def _as_tested(stored: StoredRun, experiment: Experiment, overrides: Sequence[str]) -> Experiment:
    """A search's winner is tested on the part that was set aside for it."""
    protocol: Mapping[str, Any] = stored.result["config"]["protocol"]
    if protocol["kind"] != "SetAside":
        return experiment
    if changed := [key for key in map(key_of, overrides) if key == "dataset" or key.startswith("protocol")]:
        log.warning("With another %s, the winner may also be tested on data that tuned it.", changed[0])
        return experiment
    subjects, trials = (
        sorted(set(names)) for names in (stored.predictions["subject"], trial_names(stored.predictions))
    )
    pinned = next(
        (each for each in (subjects, trials) if json_digest(each) == protocol["pinned"]), subjects + trials
    )
    return experiment.changed(protocol=SetAside(outer=experiment.protocol, pinned=tuple(pinned)))
