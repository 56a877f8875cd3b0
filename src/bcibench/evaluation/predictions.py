"""Predictions: one row per tested trial. Every metric, table and plot is computed from these."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bcibench.data.trials import Trials
from bcibench.errors import InputError
from bcibench.metrics.scoring import TRIAL_COLUMNS
from bcibench.preprocessing.examples import Crops
from bcibench.utils.files import unescape_cell

_TEXT = ["subject", "session", "run", "label", "predicted", "predicted_before"]


def prediction_rows(
    trials: Trials, rows: np.ndarray, crops: Crops, probabilities: np.ndarray
) -> pd.DataFrame:
    """Rows for trials `rows`. Slices and unvoted crops get a row each, with their `piece` number."""
    each = crops.scored_per_trial
    table = trials.table.iloc[rows.repeat(each)][[*TRIAL_COLUMNS, "label"]].reset_index(drop=True)
    table["predicted"] = winners(probabilities, trials.classes)
    table[[f"p_{name}" for name in trials.classes]] = probabilities
    if each > 1:
        table["piece"] = np.tile(np.arange(each), len(rows))
    return table


def winners(probabilities: np.ndarray, classes: Sequence[str]) -> list[str]:
    if not np.isfinite(probabilities).all():
        raise InputError(
            "The model's probabilities are NaN. Lower training.lr, or scale the input with "
            "preprocessing=zscore."
        )
    return [classes[index] for index in probabilities.argmax(axis=1)]


def read_predictions(path: Path) -> pd.DataFrame:
    """Read predictions.csv back, with names as the text that they were."""
    try:
        table = pd.read_csv(path, converters=dict.fromkeys(_TEXT, unescape_cell), keep_default_na=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}). Repeat the run that wrote it.") from None
    if missing := [name for name in ["fold", *TRIAL_COLUMNS, "label", "predicted"] if name not in table]:
        raise InputError(f"{path} has no column {missing[0]}. Give the predictions of `bcibench run`.")
    return table
