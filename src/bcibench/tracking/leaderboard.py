"""The leaderboard that `bcibench ui` opens: a table of runs by dataset and score, with three charts.

It is a "saved view" of MLflow's own web interface. MLflow keeps such a view as JSON in a tag of the MLflow
experiment, which is the named collection that runs are filed in. The keys in camelCase below are therefore
those of MLflow's interface, as of MLflow 3.18. This file also forms the addresses that open the view, and a
single run.

A run's `score` is its test score in the metric that its tag `metric` names, such as accuracy or roc_auc. Rows
of one dataset are sorted together, even if their metrics differ.
"""

import json
from typing import Any

LISTED_TAG = "bcibench.listed"
"""The tag that is "true" on each run with a row on the leaderboard.

A row goes to each finished `bcibench run`, each job of a grid or of a published table, the best settings of a
search, and an audit's unchanged experiment (its control `full`). Single folds, the other settings that a
search tries, and the other controls get none. `workflows/tracked_evaluation.py` sets the tag.
"""

# The id of the saved view, which also serves as that of its section of charts. A store of an earlier release
# has a view "leaderboard", which is not grouped. That stays, since the user may have changed it.
_VIEW_KEY = "leaderboard-by-dataset"
# MLflow wants a view's time of creation, in milliseconds since 1970. Any fixed time will do.
_VIEW_CREATED_AT = 1_700_000_000_000
# Selects MLflow's pages for training models, rather than those for generative AI.
_WORKFLOW_QUERY = "workflowType=machine_learning"

# The table's columns in their order, with their widths in pixels. On a screen of 1366 pixels, MLflow's menu
# and its assistant leave 689 for them. The first five fill that, so that none of those is cut off.
_COLUMN_WIDTHS = {
    "attributes.`Run Name`": 265,  # it begins with the model
    "runDateAndNestInfo": 135,  # the interface always puts this one second
    "metrics.`score`": 85,
    "tags.`metric`": 85,
    "params.`protocol`": 119,
    "params.`seed`": 55,  # what a screen of 1440 pixels adds
    "params.`model`": 120,
    "params.`preprocessing`": 130,
    "attributes.`Dataset`": 170,  # MLflow's own record of the data, with a digest of the trials
    "attributes.`Models`": 100,  # the link to the trained decoder, stored as an MLflow model
}
# The title alone would not do: it is "physionet" for any copy of that dataset, and "own data" for any arrays.
_GROUPING_PARAMS = ("dataset", "dataset.root")
# The interface always shows these, and the others only if the view selects them.
_PERMANENT_COLUMNS = ("attributes.`Run Name`", "runDateAndNestInfo")


def make_experiment_tags() -> dict[str, str]:
    """Make the tags that give an MLflow experiment the leaderboard, and mark it as one of trained models."""
    view = {
        "name": "Leaderboard by dataset",
        "createdAt": _VIEW_CREATED_AT,
        "state": json.dumps(_view_state()),
    }
    return {
        "mlflow.experimentKind": "custom_model_development",  # relocation.py looks for this value
        f"mlflow.sharedViewState.{_VIEW_KEY}": json.dumps(view),
    }


def _view_state() -> dict[str, Any]:
    """The view's filter, order, columns and charts, as MLflow's interface would save them.

    Flags such as `isReordered` and `isGenerated` are part of that format. Only the interface reads them.
    """
    chart_section = {"uuid": _VIEW_KEY, "name": "Leaderboard", "display": True, "isReordered": True}
    return {
        # With a filter and an order, the interface shows a flat list. Otherwise it would collapse a grid's
        # jobs under the grid's own run.
        "searchFilter": f"tags.`{LISTED_TAG}` = 'true'",
        # Each dataset's runs are listed under a row that shows the best of their scores.
        "groupBy": {
            "aggregateFunction": "max",
            "groupByKeys": [{"mode": "param", "groupByData": name} for name in _GROUPING_PARAMS],
        },
        "useGroupedValuesInCharts": False,
        "orderByKey": "metrics.`score`",
        "orderByAsc": False,
        "selectedColumns": [column for column in _COLUMN_WIDTHS if column not in _PERMANENT_COLUMNS],
        "columnOrder": list(_COLUMN_WIDTHS),
        "columnWidths": _COLUMN_WIDTHS,
        "runsHiddenMode": "FIRST_20_RUNS",  # the charts show the first 20 rows
        "isAccordionReordered": True,
        "compareRunSections": [chart_section],
        "compareRunCharts": _charts(),
    }


def _charts() -> list[dict[str, Any]]:
    """Bars of the scores, test against training accuracy, and the score by dataset, model and so on."""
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
    shared_settings = {
        "metricSectionId": _VIEW_KEY,
        "runsCountToCompare": 100,
        "deleted": False,
        "isGenerated": False,
    }
    return [
        {**shared_settings, **chart, "uuid": f"{_VIEW_KEY}-{index}"} for index, chart in enumerate(charts)
    ]


def make_leaderboard_url_path(experiment_id: str) -> str:
    """Form the part of the leaderboard's address that follows the host and port."""
    return f"/#/experiments/{experiment_id}/runs?{_WORKFLOW_QUERY}&viewStateShareKey={_VIEW_KEY}"


def make_run_url_path(experiment_id: str, run_id: str) -> str:
    """Form the part of a run's address that follows the host and port."""
    return f"/#/experiments/{experiment_id}/runs/{run_id}?{_WORKFLOW_QUERY}"
