"""Making the table of predictions, and reading it back from predictions.csv.

The test scores that `bcibench run` reports are computed from this table. It has a row for each time that a
trial was tested, which is usually once:

    fold                           the index of the fold that tested it
    subject, session, run, onset   which trial it is: its recording, and its cue's time there in seconds
    label, predicted               the names of its true and its predicted class
    p_CLASS                        for each class, its predicted probability
    piece                          only if the pieces of a trial have a row each: their index
    predicted_before               only with protocol=finetune: the predicted class before fine-tuning

A trial's pieces have a row each with the option `dataset.slices`, or with `augmentation.crops` if
`augmentation.vote=false` turns off the averaging of their probabilities.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bcibench.data.trials import Trials
from bcibench.errors import InputError
from bcibench.metrics.scoring import TRIAL_COLUMNS
from bcibench.preprocessing.crops import Crops
from bcibench.utils.files import unescape_cell

_TEXT_COLUMNS = ["subject", "session", "run", "label", "predicted", "predicted_before"]
_REQUIRED_COLUMNS = ["fold", *TRIAL_COLUMNS, "label", "predicted"]


def make_prediction_table(
    trials: Trials, rows: np.ndarray, crops: Crops, probabilities: np.ndarray
) -> pd.DataFrame:
    """Make the table for the trials with the indices `rows`, without `fold` and `predicted_before`.

    `probabilities` is (predictions, classes). There is one prediction for each trial, unless `crops` cuts
    the trials into pieces that are scored alone. Then a trial has consecutive predictions, one per piece.
    """
    rows_per_trial = crops.scored_per_trial
    table = trials.table.iloc[rows.repeat(rows_per_trial)][[*TRIAL_COLUMNS, "label"]].reset_index(drop=True)
    table["predicted"] = pick_predicted_classes(probabilities, trials.classes)
    table[[f"p_{name}" for name in trials.classes]] = probabilities
    if rows_per_trial > 1:
        table["piece"] = np.tile(np.arange(rows_per_trial), len(rows))
    return table


def pick_predicted_classes(probabilities: np.ndarray, classes: Sequence[str]) -> list[str]:
    """Name the most probable class for each row of `probabilities` (predictions, classes). NaN is refused."""
    if not np.isfinite(probabilities).all():
        raise InputError(
            "The model's probabilities are NaN. Lower training.lr, or scale the input with "
            "preprocessing=zscore."
        )
    return [classes[index] for index in probabilities.argmax(axis=1)]


def read_predictions(path: Path) -> pd.DataFrame:
    """Read a predictions.csv. Names stay text, so a subject "01" or a class "NA" comes back unchanged."""
    # `write_csv` put an apostrophe before names that a spreadsheet would take for a formula. It is removed.
    converters = dict.fromkeys(_TEXT_COLUMNS, unescape_cell)
    try:
        table = pd.read_csv(path, converters=converters, keep_default_na=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}). Repeat the run that wrote it.") from None
    for column in _REQUIRED_COLUMNS:
        if column not in table:
            raise InputError(f"{path} has no column {column}. Give the predictions of `bcibench run`.")
    return table
