"""Read the widespread copy of BCI Competition IV, set 2a, as .npz files.

The signal is `s`. The events' codes, samples and lengths are `etyp`, `epos` and `edur`, with the same codes
as in the original GDF files. `artifacts` flags the trials that an expert rejected. The rate is not stated.
"""

import numpy as np

from bcibench.data.readers.array_labels import make_events, mark_flagged_trials
from bcibench.data.readers.array_structs import ArrayFile
from bcibench.data.readers.array_variables import (
    convert_to_numbers,
    convert_to_samples,
    find_artefact_flags,
    find_channel_names,
    find_sampling_rate,
    get_first_index,
)
from bcibench.data.readers.continuous_arrays import get_signal, make_recording
from bcibench.data.readers.graz_codes import (
    CUES,
    ELECTRODES_OF_2A,
    HIDDEN_CUE,
    NEW_RUN,
    REJECTED_TRIAL,
    TRIAL_START,
    warn_of_hidden_classes,
)
from bcibench.data.recording import Recording

_CHANNELS_OF_2A = [*ELECTRODES_OF_2A, "EOG-left", "EOG-central", "EOG-right"]


def recognises(file: ArrayFile) -> bool:
    """Whether the file has `s`, `etyp` and `epos`."""
    has_variables = {"s", "etyp", "epos"} <= file.variables.keys()
    return has_variables and file.allows_signal("s") and file.options.label_key in (None, "etyp")


def read(file: ArrayFile) -> Recording:
    """Read the signal and its events. A new run is a break, and a rejected trial is marked as bad."""
    variables = file.variables
    data = get_signal(file, "s")
    names = find_channel_names(variables) or (_CHANNELS_OF_2A if len(data) == len(_CHANNELS_OF_2A) else None)
    example = "as in sfreq=250, which is the rate of BCI Competition IV 2a and 2b"
    recording = make_recording(file, data, find_sampling_rate(variables), names, rate_example=example)

    codes = convert_to_numbers(variables["etyp"]).astype(float)
    positions = convert_to_numbers(variables["epos"])
    if codes.ndim != 1 or codes.shape != positions.shape:
        raise file.make_error("`etyp` and `epos` must have one value for each event. Export it again.")
    # Positions that were taken from MATLAB count from 1. The first run's start then shows it.
    is_from_matlab = bool(np.any((codes == NEW_RUN) & (positions == 1)))
    samples = convert_to_samples(positions, 1 if is_from_matlab else get_first_index(file.path))

    is_cue = np.isin(codes, CUES)
    trial_starts = samples[codes == TRIAL_START] if TRIAL_START in codes else samples[is_cue]
    is_rejected = np.isin(trial_starts, samples[codes == REJECTED_TRIAL])
    is_rejected |= find_artefact_flags(variables, len(trial_starts))
    recording = mark_flagged_trials(recording, trial_starts, is_rejected)

    if file.true_labels is not None:
        # The cues of the classes 1 to 4 are the four codes after that of a trial's start.
        codes[is_cue] = TRIAL_START + file.reveal_labels(None, int(is_cue.sum())).astype(float)
    elif HIDDEN_CUE in codes:
        recording = warn_of_hidden_classes(recording)
    events = make_events(samples, codes)
    lengths = np.nan_to_num(convert_to_numbers(variables.get("edur")))
    if len(lengths) == len(events):
        events = [event._replace(length=int(length)) for event, length in zip(events, lengths, strict=True)]
    run_starts = sorted({sample for sample in samples[codes == NEW_RUN].tolist() if sample > 0})
    return recording.changed(events=tuple(events), breaks=tuple(run_starts))
