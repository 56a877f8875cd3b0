"""The split behind `final=true` and `Classifier.fit`."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bcibench.protocols.base import Fold, Protocol


class AllTrials(Protocol):
    """One fold that trains on everything, less a validation part if the training needs one."""

    new_subjects: bool = False
    """Validate on whole subjects, as a protocol that tests on new ones does."""

    def split(self, table: pd.DataFrame, rng: np.random.Generator) -> Iterable[Fold]:
        by_subject = self.new_subjects and table["subject"].nunique() > 1
        yield Fold(
            "all trials", table.index.to_numpy(), np.empty(0, int), new_subjects=by_subject, final=True
        )
