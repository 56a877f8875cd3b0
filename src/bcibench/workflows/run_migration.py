"""Giving runs of format version 1 their row on the leaderboard. It only adds, and changes nothing."""

import logging
import tempfile
from pathlib import Path
from typing import Any

from bcibench.errors import InputError
from bcibench.tracking.leaderboard import LISTED
from bcibench.tracking.mlflow_model import log_model
from bcibench.tracking.records import log_dataset, named_settings, titles
from bcibench.tracking.runs import Run, flatten
from bcibench.tracking.store import Store
from bcibench.workflows.decoder_lookup import download_decoder
from bcibench.workflows.stored_runs import stored_run

_OLD = (
    "tags.`bcibench.kind` = 'run' and tags.`bcibench.format_version` = '1' and attributes.status = "
    f"'FINISHED' and tags.`{LISTED}` IS NULL"
)
log = logging.getLogger(__name__)


def migrate_runs(store: Store, experiment_id: str) -> None:
    old = store.client.search_runs([experiment_id], _OLD, max_results=50_000)
    if old:
        log.info("Adding %d runs of an earlier bcibench to the leaderboard.", len(old))
    for found in old:
        with tempfile.TemporaryDirectory() as scratch:
            try:
                _migrate(store, found, Path(scratch))
            except InputError as error:
                log.warning("Run %s is not on the leaderboard: %s", found.info.run_id, error)


def _migrate(store: Store, found: Any, scratch: Path) -> None:
    """The tag comes last, so a run that was interrupted here is taken up again."""
    run = Run(store, found.info.experiment_id, found.info.run_id)
    stored = stored_run(run.id)
    result = stored.result
    config, parent = result["config"], found.data.tags.get("mlflow.parentRunId")
    in_audit = parent and store.run(parent).data.tags.get("bcibench.kind") == "audit"
    listed = config["protocol"]["kind"] != "InnerFolds" and not (in_audit and found.info.run_name != "full")
    if listed:
        settings = flatten(named_settings(config, stored.step_names) | titles(config))
        run.params({key: value for key, value in settings.items() if key not in found.data.params})
        run.metrics({"score": result.get("score", result["accuracy"])})
        log_dataset(run, config, result)
        if not (found.outputs and found.outputs.model_outputs):
            fold = None if "final" in result else 0
            log_model(
                run, download_decoder(run.id, fold, scratch), "all trials" if fold is None else "fold 0"
            )
    run.tags({"metric": result.get("metric", "accuracy"), LISTED: str(listed).lower()})
