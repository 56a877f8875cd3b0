"""Adding the MLflow runs of an earlier release of bcibench to the leaderboard.

The leaderboard is the table of runs that `bcibench ui` opens, and that command calls `migrate_runs` first.
Runs in version 1 of bcibench's format lack the tag, the parameters and the metric that the table shows. These
are worked out from each run's stored files and added to the run. None of its earlier parameters or files is
changed or removed.
"""

import logging
import tempfile
from pathlib import Path
from typing import Any

from bcibench.errors import InputError
from bcibench.tracking.leaderboard import LISTED_TAG
from bcibench.tracking.mlflow_model import log_model
from bcibench.tracking.records import key_steps_by_name, log_dataset, make_short_titles
from bcibench.tracking.runs import Run, flatten
from bcibench.tracking.store import Store
from bcibench.workflows.decoder_lookup import download_decoder
from bcibench.workflows.stored_runs import StoredRun, download_stored_run

# An MLflow query for the finished runs of `bcibench run` in version 1 that do not yet have the leaderboard's
# tag.
_UNMIGRATED_RUNS_FILTER = (
    "tags.`bcibench.kind` = 'run' and tags.`bcibench.format_version` = '1' and attributes.status = "
    f"'FINISHED' and tags.`{LISTED_TAG}` IS NULL"
)
_MAX_SEARCH_RESULTS = 50_000  # the most that MLflow allows

log = logging.getLogger(__name__)


def migrate_runs(store: Store, experiment_id: str) -> None:
    """Migrate the old runs of one MLflow experiment. A run with unreadable files gets only a warning."""
    old_records = store.client.search_runs(
        [experiment_id], _UNMIGRATED_RUNS_FILTER, max_results=_MAX_SEARCH_RESULTS
    )
    if old_records:
        log.info("Adding %d runs of an earlier bcibench to the leaderboard.", len(old_records))
    for record in old_records:
        try:
            _migrate_run(store, record)
        except InputError as error:
            log.warning("Run %s is not on the leaderboard: %s", record.info.run_id, error)


def _migrate_run(store: Store, record: Any) -> None:
    """Migrate one run. `record` is MLflow's own description of it, an `mlflow.entities.Run`."""
    run = Run(store, record.info.experiment_id, record.info.run_id)
    stored = download_stored_run(run.id)
    is_listed = _belongs_on_leaderboard(store, record, stored)
    if is_listed:
        _add_leaderboard_columns(run, record, stored)
    # The tag marks the run as migrated. It comes last, so that an interrupted migration is taken up again.
    run.tags({"metric": stored.result.get("metric", "accuracy"), LISTED_TAG: str(is_listed).lower()})


def _belongs_on_leaderboard(store: Store, record: Any, stored: StoredRun) -> bool:
    """Whether a run is an experiment of the user's, and not a search's candidate or an audit's control."""
    parent_id = record.data.tags.get("mlflow.parentRunId")
    is_in_audit = parent_id and store.run(parent_id).data.tags.get("bcibench.kind") == "audit"
    if is_in_audit and record.info.run_name != "full":  # "full" is the user's experiment, unchanged
        return False
    # A hyperparameter search gives its candidates this protocol, which scores them on validation folds.
    return stored.result["config"]["protocol"]["kind"] != "InnerFolds"


def _add_leaderboard_columns(run: Run, record: Any, stored: StoredRun) -> None:
    """Log what the leaderboard shows of a run: its settings, score, dataset and model."""
    summary = stored.result  # the run's result.json
    config = summary["config"]
    settings = flatten(key_steps_by_name(config, stored.step_names) | make_short_titles(config))
    # MLflow does not allow a parameter to be changed once it is logged.
    run.params({key: value for key, value in settings.items() if key not in record.data.params})
    run.metrics({"score": summary.get("score", summary["accuracy"])})
    log_dataset(run, config, summary)

    if record.outputs and record.outputs.model_outputs:  # it has a model already
        return
    # The run's MLflow model is a decoder (a trained model with its preprocessing): the one that final=true
    # trained on all trials, or else the first fold's.
    with tempfile.TemporaryDirectory() as download_folder:
        folder = Path(download_folder)
        if "final" in summary:
            log_model(run, download_decoder(run.id, fold=None, folder=folder), trained_on="all trials")
        else:
            log_model(run, download_decoder(run.id, fold=0, folder=folder), trained_on="fold 0")
