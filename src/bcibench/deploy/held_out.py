"""Finding the trials on which a Decoder was tested. It stores their digests, never their signal."""

from pathlib import Path

import numpy as np

from bcibench.data.datasets.base import Dataset
from bcibench.data.loading import load_trials
from bcibench.data.trials import Trials
from bcibench.decoder.decoder import Decoder
from bcibench.errors import InputError, MissingDataError
from bcibench.utils.moved_paths import update_dataset_roots


def held_out_trials(decoder: Decoder, root: Path | None = None) -> tuple[Trials, np.ndarray]:
    """Load the dataset that trained the decoder, from `root` if it has moved, and find the tested rows.

    A final decoder was tested on none, so its rows are the ones that it was trained on.
    """
    remedy = "Give root=DIR if the data has moved, or input=FILE with other trials."
    described = update_dataset_roots(decoder.provenance.dataset)
    # Its resampling is already the first of the decoder's signal steps.
    changes = {"resample": None, **({"root": root} if root else {})}
    try:
        trials = load_trials(Dataset.restore({**described, **changes}), decoder.steps)
    except InputError as error:
        raise MissingDataError(f"The decoder's held-out trials cannot be loaded: {error} {remedy}") from None
    if decoder.provenance.cross_validation:
        rows = np.flatnonzero(trials.table["recording"].isin(decoder.provenance.recordings))
    else:
        rows = np.flatnonzero(trials.table["digest"].isin(decoder.provenance.held_out))
    if not len(rows) or trials.source.channels != decoder.source.channels:
        raise MissingDataError(f"The decoder's held-out trials are not in its dataset. {remedy}")
    return trials, rows
