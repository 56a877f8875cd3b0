"""Finding the results and predictions of runs, from ids or output folders."""

import re

from bcibench.metrics.ranking import ScoredRun
from bcibench.tracking.records import named_settings
from bcibench.tracking.runs import flatten
from bcibench.workflows.stored_runs import StoredRun, stored_runs

_AUTOMATIC_NAME = re.compile(r"\d{4}-\d\d-\d\d_[\d_-]+-(run|rerun|sweep)")  # of a folder under ./outputs


def _as_scored_run(run: StoredRun) -> ScoredRun:
    result, name = run.result, run.name
    settings = flatten(named_settings(result["config"], run.step_names)) if "config" in result else {}
    if _AUTOMATIC_NAME.fullmatch(name):
        name = settings.get("model.name") or settings.get("model.kind", name)
    if own := result.get("environment", {}).get("own_code"):
        settings |= {f"code of {module}": digest[:8] for module, digest in own.items()}
    metric, synthetic = result.get("metric", "auto"), result.get("synthetic", False)
    return ScoredRun(name, result.get("run_id"), settings, run.predictions, metric, synthetic)


def find_results(reference: str) -> list[ScoredRun]:
    """A run; the finished runs of a grid, table or audit; or a search's winner."""
    return [_as_scored_run(run) for run in stored_runs(reference)]
