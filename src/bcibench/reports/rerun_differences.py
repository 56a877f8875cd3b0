"""What differs between a run and its rerun. Each argument is a pair: the earlier, then the later."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bcibench.errors import listing
from bcibench.evaluation.summary import RunSummary
from bcibench.metrics.formatting import headline_score
from bcibench.metrics.scoring import TRIAL_COLUMNS, probability_columns
from bcibench.reports.result import Report, TextTable

Pair = tuple[Mapping[str, Any], Mapping[str, Any]]
_CODE = {"bcibench.code": "bcibench's source", "mlflow.source.git.commit": "git commit"}
_DATA = ("n_trials", "n_subjects", "classes", "channels", "sfreq", "data_fingerprint")


def _changes(pair: Pair, names: Mapping[str, str] | None = None) -> dict[str, list[Any]]:
    """Of the keys that both have, those whose values differ, under their `names` if given."""
    old, new = pair
    names = names or {key: key for key in old}
    return {
        name: [old[key], new[key]]
        for key, name in names.items()
        if key in old and key in new and old[key] != new[key]
    }


def differences(
    results: Pair, settings: Pair, predictions: tuple[pd.DataFrame, pd.DataFrame]
) -> dict[str, Any]:
    """`rerun` of result.json. `code` and `packages` are None if the earlier run did not record them."""
    old, new = (result["environment"] for result in results)
    own = [each.get("own_code", {}) for each in (old, new)]
    code = _changes((old, new), _CODE)
    if "own_code" in old:
        code |= {
            name: [each.get(name) for each in own]
            for name in own[0] | own[1]
            if own[0].get(name) != own[1].get(name)
        }
    packages = {key: key.removeprefix("version.") for key in new if key.startswith("version.")}
    return {
        "settings": _changes(settings),
        "code": code if old else None,
        "packages": _changes((old, new), packages | {"platform": "platform"}) if old else None,
        "data": _changes(results, {key: key for key in _DATA}),
        "earlier_score": " ".join(headline_score(results[0])),
        **_compared(*predictions),
    }


def _compared(old: pd.DataFrame, new: pd.DataFrame) -> dict[str, Any]:
    keys = [key for key in ("fold", *TRIAL_COLUMNS, "piece", "label") if key in old and key in new]
    both = old.round({"onset": 3}).merge(new.round({"onset": 3}), on=keys, suffixes=("", " now"))
    columns = [name for name in probability_columns(old) if name in new]
    gaps = np.abs(both[columns].to_numpy(float) - both[[f"{name} now" for name in columns]].to_numpy(float))
    largest, other = float(gaps.max(initial=0)), int((both["predicted"] != both["predicted now"]).sum())
    return {
        "same_predictions": len(both) == len(old) == len(new) and not largest and not other,
        "n_compared": len(both),
        "n_changed": other,
        "largest_difference": largest,
    }


def _short(value: Any) -> str:
    text = listing(value, 4) if isinstance(value, list) else str(value)
    return text[:8] if len(text) >= 32 and text.isalnum() else text


def differences_report(summary: RunSummary) -> Report:
    found, rows = summary["rerun"], []
    for part in ("settings", "code", "packages", "data"):
        changes = [
            f"{name}: {_short(old)} -> {_short(new)}" for name, (old, new) in (found[part] or {}).items()
        ]
        changes = changes or ["not recorded then" if found[part] is None else "the same"]
        rows += [[part if not number else "", text] for number, text in enumerate(changes)]
    n_tested = sum(fold["n_test"] for fold in summary["folds"])
    if found["same_predictions"]:
        verdict = f"The predictions are identical, on all {n_tested} trials."
    elif not found["n_compared"]:
        verdict = f"No trial was tested in the same fold. The earlier run had {found['earlier_score']}."
    else:
        verdict = (
            f"The predictions differ: of the {found['n_compared']} trials that both tested, "
            f"{found['n_changed']} "
            f"have another class, and probabilities differ by up to {found['largest_difference']:.2g}. The "
            f"earlier run had {found['earlier_score']}."
        )
    if all(fold["reused"] for fold in summary["folds"]):
        verdict += " The folds came from the cache; fresh=true trains them again."
    return ["", TextTable(["against", found["of"]], rows), verdict]
