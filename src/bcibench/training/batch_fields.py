"""Numbering a fold's subjects, sessions and datasets, for the option `training.batch_fields`.

Those that the fold trains on count from 0, in the order of their names. So a user's training step can use the
numbers as the classes of a domain-adversarial classifier, or as the rows of an embedding. Any other, such as
a subject who is only validated on, is -1. `trained_rows` are the training trials' row numbers in `table`.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bcibench.data.identifiers import sort_identifiers

_FIELDS = ("subject", "session", "dataset")


def number_fields(table: pd.DataFrame, trained_rows: np.ndarray, fields: Sequence[str]) -> np.ndarray:
    """Give the numbers (trials, fields) of all trials in a `Trials.table`, of which some are trained on."""
    numbers = np.empty((len(table), len(fields)), np.int64)
    for column, field in enumerate(fields):
        ranks = _rank_trials(table, field)
        # `get_indexer` gives each rank's position among the trained ones, or -1 if it is not among them.
        numbers[:, column] = pd.Index(np.unique(ranks[trained_rows])).get_indexer(pd.Index(ranks))
    return numbers


def count_fields(table: pd.DataFrame, trained_rows: np.ndarray) -> dict[str, int]:
    """Count what is trained on, under the keys "n_subjects", "n_sessions" and "n_datasets"."""
    trained = table.iloc[trained_rows]
    return {f"n_{field}s": len(np.unique(_rank_trials(trained, field))) for field in _FIELDS}


def _rank_trials(table: pd.DataFrame, field: str) -> np.ndarray:
    """Give each trial an integer that sorts as its subject, session or dataset does."""
    if field not in table:  # only combined datasets have the column `dataset`
        return np.zeros(len(table), np.int64)
    ranks = pd.Index(sort_identifiers(table[field])).get_indexer(pd.Index(table[field]))
    if field == "session":  # two subjects' first sessions are different sessions
        return _rank_trials(table, "subject") * len(table) + ranks
    return ranks
