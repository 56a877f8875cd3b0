"""Finding and describing what differs between a stored run and its repeat by `bcibench rerun`.

A "run" is one execution of `bcibench run`. The two runs are compared in their settings, code, installed
packages and data, and then prediction by prediction. So if a result does not come out the same again, the
user sees what may have caused that.

`evaluation/summary.py` explains the keys of a run's result.json. Its `environment` has the versions of the
packages, and digests (hashes) of the code.
"""

from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from bcibench.errors import listing
from bcibench.evaluation.summary import RunSummary
from bcibench.metrics.formatting import headline_score
from bcibench.metrics.scoring import TRIAL_COLUMNS, probability_columns
from bcibench.reports.result import Report, TextTable

EarlierAndLater = tuple[Mapping[str, Any], Mapping[str, Any]]
"""The same kind of dictionary from both runs: the earlier run's, and then the rerun's."""

_Changes = dict[str, list[Any]]
"""For each thing that changed, by its name: [the earlier value, the later value]."""

# The keys of a run's `environment` that identify the code, each with the name that the user is shown.
_CODE_NAMES = {"bcibench.code": "bcibench's source", "mlflow.source.git.commit": "git commit"}
# The keys of result.json that describe the trials.
_DATA_KEYS = ("n_trials", "n_subjects", "classes", "channels", "sfreq", "data_fingerprint")
# Text of at least this many letters and digits is taken to be a digest, and only its start is shown.
_MIN_DIGEST_LENGTH = 32
_SHORT_DIGEST_LENGTH = 8
_MAX_LISTED_VALUES = 4


class PredictionDifferences(TypedDict):
    """How the predictions of a rerun compare with those of the earlier run."""

    same_predictions: bool
    """Whether both tested the same trials in the same folds, with exactly the same probabilities."""
    n_compared: int
    """The number of trials that both tested in the same fold. A piece that is scored alone counts as one."""
    n_changed: int
    """How many of those have another predicted class."""
    largest_difference: float
    """The most by which any probability of those trials differs."""


class RerunDifferences(PredictionDifferences):
    """`rerun` in a rerun's result.json. The workflow adds the key `of`, which names the earlier run."""

    settings: _Changes
    """The options that both runs have, but with different values."""
    code: _Changes | None
    """The changes to bcibench's code and the user's; None if the earlier run did not record its code."""
    packages: _Changes | None
    """The changes to the packages' versions and the platform; None if the earlier run did not record them."""
    data: _Changes
    """The changes to the trials, such as their number."""
    earlier_score: str
    """The earlier run's metric and score, such as "accuracy 81.3 %"."""


def find_rerun_differences(
    results: EarlierAndLater, settings: EarlierAndLater, predictions: tuple[pd.DataFrame, pd.DataFrame]
) -> RerunDifferences:
    """Compare a run with its rerun. Each argument is a pair: the earlier run's, and then the rerun's.

    `results` are the contents of their result.json, `settings` are their options under flat keys such as
    "training.epochs", and `predictions` are their tables from predictions.csv.
    """
    earlier_result, later_result = results
    earlier_settings, later_settings = settings
    earlier_environment = earlier_result["environment"]
    later_environment = later_result["environment"]
    code_changes = None
    package_changes = None
    if earlier_environment:  # it is empty if the earlier run did not record it
        code_changes = _compare_code(earlier_environment, later_environment)
        package_changes = _compare_packages(earlier_environment, later_environment)
    return {
        "settings": _find_changes(earlier_settings, later_settings, {key: key for key in earlier_settings}),
        "code": code_changes,
        "packages": package_changes,
        "data": _find_changes(earlier_result, later_result, {key: key for key in _DATA_KEYS}),
        "earlier_score": " ".join(headline_score(earlier_result)),
        **_compare_predictions(*predictions),
    }


def _find_changes(earlier: Mapping[str, Any], later: Mapping[str, Any], names: Mapping[str, str]) -> _Changes:
    """Find the values that differ between two dictionaries. A key that either of them lacks is passed over.

    `names` has the keys to compare, each with the name under which its change is returned.
    """
    changes = {}
    for key, name in names.items():
        if key in earlier and key in later and earlier[key] != later[key]:
            changes[name] = [earlier[key], later[key]]
    return changes


def _compare_code(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> _Changes:
    """Find the changes between two environments in bcibench's source, the git commit and the user's code."""
    changes = _find_changes(earlier, later, _CODE_NAMES)
    if "own_code" in earlier:
        # `own_code` has digests of the user's code, by name. One that only one run has is a change too.
        earlier_digests = earlier["own_code"]
        later_digests = later.get("own_code", {})
        for name in earlier_digests | later_digests:
            if earlier_digests.get(name) != later_digests.get(name):
                changes[name] = [earlier_digests.get(name), later_digests.get(name)]
    return changes


def _compare_packages(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> _Changes:
    """Find the changes between two environments in the platform and the keys such as "version.torch"."""
    names = {key: key.removeprefix("version.") for key in later if key.startswith("version.")}
    names["platform"] = "platform"
    return _find_changes(earlier, later, names)


def _compare_predictions(earlier: pd.DataFrame, later: pd.DataFrame) -> PredictionDifferences:
    """Match the trials that two runs tested in the same fold, and compare what they predicted for them."""
    identifying_columns = ("fold", *TRIAL_COLUMNS, "piece", "label")  # `piece` numbers a trial's parts
    merge_columns = [name for name in identifying_columns if name in earlier and name in later]
    # Onsets are matched to the millisecond. The rerun's columns get the suffix " now".
    matched = earlier.round({"onset": 3}).merge(
        later.round({"onset": 3}), on=merge_columns, suffixes=("", " now")
    )

    shared_columns = [name for name in probability_columns(earlier) if name in later]
    earlier_probabilities = matched[shared_columns].to_numpy(float)
    later_probabilities = matched[[f"{name} now" for name in shared_columns]].to_numpy(float)
    # `initial` is the result if no trial or no class is shared.
    largest_difference = float(np.abs(earlier_probabilities - later_probabilities).max(initial=0))
    n_changed = int((matched["predicted"] != matched["predicted now"]).sum())
    all_trials_matched = len(matched) == len(earlier) == len(later)
    return {
        "same_predictions": all_trials_matched and largest_difference == 0 and n_changed == 0,
        "n_compared": len(matched),
        "n_changed": n_changed,
        "largest_difference": largest_difference,
    }


def build_rerun_report(summary: RunSummary) -> Report:
    """Make a table of what changed, and a verdict on the predictions, from a rerun's result.json."""
    rerun = summary["rerun"]  # the keys of RerunDifferences, and `of`
    rows = []
    for topic in ("settings", "code", "packages", "data"):
        first_line, *further_lines = _describe_changes(rerun[topic])
        rows.append([topic, first_line])
        rows += [["", line] for line in further_lines]
    return ["", TextTable(["against", rerun["of"]], rows), _describe_predictions(summary)]


def _describe_changes(changes: _Changes | None) -> list[str]:
    """Write a line for each change, or one line to say that there is none or that it is not known."""
    if changes is None:
        return ["not recorded by the earlier run"]
    if not changes:
        return ["the same"]
    return [f"{name}: {_shorten(earlier)} -> {_shorten(later)}" for name, (earlier, later) in changes.items()]


def _shorten(value: Any) -> str:
    """Write a value so that it fits into a table: a long list is cut short, and so is a digest."""
    text = listing(value, _MAX_LISTED_VALUES) if isinstance(value, list) else str(value)
    if len(text) >= _MIN_DIGEST_LENGTH and text.isalnum():
        return text[:_SHORT_DIGEST_LENGTH]
    return text


def _describe_predictions(summary: RunSummary) -> str:
    """Say whether a rerun's predictions equal those of the earlier run, and if not, how far they differ."""
    rerun = summary["rerun"]
    if rerun["same_predictions"]:
        n_tested = sum(fold["n_test"] for fold in summary["folds"])
        verdict = f"The predictions are identical, on all {n_tested} trials."
    elif rerun["n_compared"] == 0:
        verdict = f"No trial was tested in the same fold. The earlier run had {rerun['earlier_score']}."
    else:
        verdict = (
            f"The predictions differ: of the {rerun['n_compared']} trials that both tested, "
            f"{rerun['n_changed']} have another class, and probabilities differ by up to "
            f"{rerun['largest_difference']:.2g}. The earlier run had {rerun['earlier_score']}."
        )
    if all(fold["reused"] for fold in summary["folds"]):
        verdict += " The folds came from the cache; fresh=true trains them again."
    return verdict
