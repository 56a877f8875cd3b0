"""The leaderboard as a saved view of MLflow's interface, and the addresses that open it and a run."""

import json
from typing import Any

LISTED = "bcibench.listed"
"""The tag of the runs that have a row: experiments, but no folds, trials of a search or controls."""
_KEY = "leaderboard"
_WORKFLOW = "workflowType=machine_learning"
_COLUMNS = {  # with their widths
    "attributes.`Run Name`": 430,
    "runDateAndNestInfo": 140,
    "metrics.`score`": 90,
    "tags.`metric`": 90,
    "params.`dataset`": 110,
    "params.`model`": 120,
    "params.`protocol`": 150,
    "params.`preprocessing`": 130,
    "params.`seed`": 70,
    "attributes.`Dataset`": 170,
    "attributes.`Models`": 100,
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
        "selectedColumns": list(_COLUMNS)[2:],
        "columnOrder": list(_COLUMNS),
        "columnWidths": _COLUMNS,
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
