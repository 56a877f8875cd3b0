"""Loading finished runs in the form that `bcibench compare` ranks.

That form is a `ScoredRun`: a name, the run's predictions, and its settings as one flat dictionary with keys
such as "training.lr". The settings let `compare` show how the runs differ, and recognise those that differ
only in their seed.

A run here is one finished experiment, or the output of `bcibench predict` on a dataset.
"""

import re

from bcibench.metrics.ranking import ScoredRun
from bcibench.tracking.records import key_steps_by_name
from bcibench.tracking.runs import flatten
from bcibench.workflows.stored_runs import StoredRun, load_stored_runs

# The name of an output folder that the user did not choose, such as 2025-01-31_14-05-09_123456-run.
_AUTOMATIC_FOLDER_NAME = re.compile(r"\d{4}-\d\d-\d\d_[\d_-]+-(run|rerun|sweep)")


def load_scored_runs(reference: str) -> list[ScoredRun]:
    """Load the runs that an MLflow id or an output folder refers to.

    That is a single run, all finished runs of a grid, a reproduced table or an audit, or the run in which a
    hyperparameter search tested its best settings.
    """
    return [convert_to_scored_run(stored) for stored in load_stored_runs(reference)]


def convert_to_scored_run(stored: StoredRun) -> ScoredRun:
    """Gather what a comparison needs from a run's stored files."""
    summary = stored.result  # the run's result.json
    settings = {}
    if "config" in summary:  # the output of `predict` has none
        # Preprocessing steps go by their names in the keys, as in "preprocessing.notch.frequency".
        settings = flatten(key_steps_by_name(summary["config"], stored.step_names))

    # A date and time would mean little in a ranking, so such a run goes by its model's `name` if it has one,
    # and otherwise by the model's class (`kind`).
    name = stored.name
    if _AUTOMATIC_FOLDER_NAME.fullmatch(name):
        name = settings.get("model.name") or settings.get("model.kind", name)

    # The user's own code counts as a setting: two runs differ if their network was edited in between.
    # `own_code` has a hash of each of the user's modules, and its first characters are enough to show.
    code_digests = summary.get("environment", {}).get("own_code") or {}
    for module, digest in code_digests.items():
        settings[f"code of {module}"] = digest[:8]

    return ScoredRun(
        name=name,
        run_id=summary.get("run_id"),
        settings=settings,
        predictions=stored.predictions,
        metric=summary.get("metric", "auto"),
        synthetic=summary.get("synthetic", False),
        summary=summary,
    )
