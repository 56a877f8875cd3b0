"""The leaderboard as a saved view of MLflow's interface, and the addresses that open it and a run."""

import json
from typing import Any

LISTED = "bcibench.listed"
"""The tag of the runs that have a row: experiments, but no folds, trials of a search or controls."""
_KEY = "leaderboard"
_WORKFLOW = "workflowType=machine_learning"
_COLUMNS = {
    "metrics.`score`": 90,
    "tags.`metric`": 110,
    "params.`dataset`": 130,
    "params.`model`": 130,
    "params.`protocol`": 170,
    "params.`preprocessing`": 150,
    "params.`seed`": 70,
    "attributes.`Dataset`": 210,
    "attributes.`Models`": 130,
}


def _state() -> dict[str, Any]:
    charts: list[dict[str, Any]] = [
        {"type": "BAR", "metricKey": "score"},
        {
            "type": "SCATTER",
            "xaxis": {"key": "train_accuracy", "type": "METRIC"},
            "yaxis": {"key": "accuracy", "type": "METRIC"},
        },
        {
            "type": "PARALLEL",
            "selectedParams": ["dataset", "protocol", "preprocessing", "model"],
            "selectedMetrics": ["score"],
        },
    ]
    common = {"metricSectionId": _KEY, "runsCountToCompare": 100, "deleted": False, "isGenerated": False}
    return {
        # With a filter and an order, the interface lists a grid's jobs beside other runs, not under it.
        "searchFilter": f"tags.`{LISTED}` = 'true'",
        "orderByKey": "metrics.`score`",
        "orderByAsc": False,
        "selectedColumns": list(_COLUMNS),
        "columnOrder": list(_COLUMNS),
        "columnWidths": {**_COLUMNS, "attributes.`Run Name`": 420},
        "runsHiddenMode": "FIRST_20_RUNS",
        "isAccordionReordered": True,
        "compareRunSections": [{"uuid": _KEY, "name": "Leaderboard", "display": True, "isReordered": True}],
        "compareRunCharts": [{**common, **chart, "uuid": f"{_KEY}-{n}"} for n, chart in enumerate(charts)],
    }


def experiment_tags() -> dict[str, str]:
    view = {"name": "Leaderboard", "createdAt": 1_700_000_000_000, "state": json.dumps(_state())}
    return {
        "mlflow.experimentKind": "custom_model_development",
        f"mlflow.sharedViewState.{_KEY}": json.dumps(view),
    }


def leaderboard_path(experiment_id: str) -> str:
    return f"/#/experiments/{experiment_id}/runs?{_WORKFLOW}&viewStateShareKey={_KEY}"


def run_path(experiment_id: str, run_id: str) -> str:
    return f"/#/experiments/{experiment_id}/runs/{run_id}?{_WORKFLOW}"
