"""The protocol for training a model on all trials, when it is to be used rather than scored.

A protocol divides the table of trials into folds, each with the row numbers of its training and test trials.
This one is not among the choices of `protocol=`. bcibench uses it for the option `final=true`, for
`Classifier.fit` and in `bcibench calibrate`, so that these can train with the same code as any other fold.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bcibench.protocols.base import Fold, Protocol


class AllTrials(Protocol):
    """One fold that trains on all trials and tests on none.

    If the training needs validation trials, `make_folds` takes them out of the training trials afterwards.
    """

    new_subjects: bool = False
    """Whether to validate on whole subjects, if there are several, as protocols that test new people do."""

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        validate_on_subjects = self.new_subjects and table["subject"].nunique() > 1
        yield Fold(
            "all trials",
            train=table.index.to_numpy(),
            test=np.empty(0, int),
            new_subjects=validate_on_subjects,
            final=True,  # which allows a fold to have no test trials
        )
