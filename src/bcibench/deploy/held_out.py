"""Loading again the trials on which a decoder was tested, so that its ONNX export can be checked on them.

A decoder (a trained model with its preprocessing) is saved without those "held-out" trials. Its `provenance`,
the record of its training, has the options of its dataset, and a digest (a hash) of each test trial and of
each training recording. So the dataset is loaded again, and the trials are recognised by their digests.
"""

import logging
from pathlib import Path

import numpy as np

from bcibench.data.datasets.base import Dataset
from bcibench.data.loading import load_trials
from bcibench.data.trials import Trials
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.rates import starts_with_delay
from bcibench.errors import InputError, MissingDataError
from bcibench.utils.moved_paths import update_dataset_roots

_REMEDY = "Give root=DIR if the data has moved, or input=FILE with other trials."

log = logging.getLogger(__name__)


def load_held_out_trials(decoder: Decoder, root: Path | None = None) -> tuple[Trials, np.ndarray]:
    """Load the dataset that a decoder was trained from, and find the decoder's test trials in it.

    Returns all trials of the dataset, and the row numbers of the test trials. The trials have been through
    the decoder's steps on the continuous signal, such as filters, but not yet its steps on cut trials. A
    decoder that `final=true` or `bcibench calibrate` trained on all trials was tested on none, so the rows of
    the trials in its training recordings are returned instead.

    `root` is the dataset's folder, if that has moved. It works only for a dataset that has the option `root`,
    which several datasets joined by `dataset=[a,b]` do not.

    Raises MissingDataError if the dataset cannot be loaded, has other channels than the decoder, or holds
    none of those trials. If it holds only some of them, those are returned.
    """
    provenance = decoder.provenance
    dataset_options = dict(update_dataset_roots(provenance.dataset))
    if starts_with_delay(decoder.signal_steps):
        # `dataset.resample` is also the decoder's first step, and would leave that step nothing to delay.
        dataset_options["resample"] = None
    if root and "root" not in dataset_options:
        raise InputError(
            "root: the decoder's dataset is not one folder, as with dataset=[a,b]. Leave root out, or give "
            "input=FILE with other trials."
        )
    if root:
        dataset_options["root"] = root
    try:
        trials = load_trials(Dataset.restore(dataset_options), decoder.steps)
    except InputError as error:
        raise MissingDataError(f"The decoder's held-out trials cannot be loaded: {error} {_REMEDY}") from None

    if provenance.cross_validation:  # only a decoder that was trained on all trials has this
        recording_digests = trials.table["recording"]
        is_wanted = recording_digests.isin(provenance.recordings)
    else:
        trial_digests = trials.table["digest"]
        is_wanted = trial_digests.isin(provenance.held_out)
    rows = np.flatnonzero(is_wanted)
    has_same_channels = trials.source.channels == decoder.source.channels  # both before any preprocessing
    if len(rows) == 0 or not has_same_channels:
        raise MissingDataError(f"The decoder's held-out trials are not in its dataset. {_REMEDY}")
    n_missing = len(set(provenance.held_out) - set(trials.table["digest"]))
    if n_missing:
        log.warning(
            "%d of the decoder's %d held-out trials are not in its dataset; the others are used.",
            n_missing,
            len(set(provenance.held_out)),
        )
    return trials, rows
