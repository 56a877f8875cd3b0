"""Read BCI2000's recordings that were saved from MATLAB. They come in three forms:

- `signal`, `states` and `parameters`, as BCI2000's function load_bcidat returns them
- `signal` with a variable for each state, as in BCI Competition II, sets IIa and IIb
- `Signal` of shape (characters, samples, channels), with states of shape (characters, samples), as in BCI
  Competition III, set II

The competitions' files state neither their rate nor their gains.
"""

import numpy as np

from bcibench.data.readers.array_structs import ArrayFile, find_structs
from bcibench.data.readers.array_variables import (
    Variables,
    convert_to_numbers,
    convert_to_texts,
    find_channel_names,
    find_sampling_rate,
    get_field_name,
    get_struct_name,
)
from bcibench.data.readers.continuous_arrays import get_signal, make_recording
from bcibench.data.readers.toolboxes.bci2000_states import (
    CODE_STATES,
    Parameters,
    States,
    add_state_events,
    calibrate,
    list_channel_names,
    parse_sampling_rate,
    warn_of_missing_gains,
)
from bcibench.data.recording import Recording

_USED_PARAMETERS = ("SamplingRate", "ChannelNames", "SourceChGain", "SourceChOffset")
_RATE_EXAMPLE = "and the unit too. The spellers of BCI Competitions II and III need sfreq=240 unit=arbitrary"


def recognises(file: ArrayFile) -> bool:
    """Whether the file has BCI2000's states, and a signal with as many samples."""
    states = _find_states(file.variables)
    label_key = file.options.label_key
    if label_key and label_key.rpartition(".")[2] not in states:
        return False
    return _find_signal_key(file, states) is not None


def read(file: ArrayFile) -> Recording:
    """Read the signal, with an event for each stimulus. Each character or run is a stretch of its own."""
    states = _find_states(file.variables)
    data_key = _find_signal_key(file, states) or ""
    stored = convert_to_numbers(file.variables[data_key])
    if stored.ndim == 3:
        characters = file.arrange_axes(data_key, stored, ("trials", "samples", "channels"))
        data = np.concatenate(list(characters), axis=1)
        breaks = np.arange(1, len(characters)) * characters.shape[2]
    else:
        data = get_signal(file, data_key)
        run_numbers = states.get("runnr", states.get("run", np.zeros(1)))
        breaks = np.flatnonzero(np.diff(run_numbers.ravel().astype(float))) + 1
    if any(values.size != data.shape[1] for values in states.values()):
        raise file.make_error(
            f"Its states do not have the {data.shape[1]} samples of `{data_key}`. Check axes."
        )

    parameters = _find_parameters(file.variables)
    sfreq = parse_sampling_rate(parameters) or find_sampling_rate(file.variables)
    names = list_channel_names(parameters, len(data)) if parameters else find_channel_names(file.variables)
    recording = make_recording(file, data, sfreq, names, rate_example=_RATE_EXAMPLE)
    recording = _calibrate_if_raw(recording, stored, parameters, file).changed(breaks=tuple(breaks.tolist()))
    flat_states = {name: np.nan_to_num(values).ravel().astype(np.int64) for name, values in states.items()}
    return add_state_events(recording, flat_states, file.options.label_key, file.path)


def _find_states(variables: Variables) -> States:
    """Return the variables that lie beside one of BCI2000's usual states, and have the same shape."""
    for usual_state in (*CODE_STATES, "SourceTime"):
        for fields, *_ in find_structs(variables, [usual_state]).values():
            shape = convert_to_numbers(fields[usual_state]).shape
            arrays = {name: convert_to_numbers(value) for name, value in fields.items()}
            if np.prod(shape) > 1:
                return {name: array for name, array in arrays.items() if array.shape == shape}
    return {}


def _find_signal_key(file: ArrayFile, states: States) -> str | None:
    """Among the arrays that have the states' axes and one more, find `signal`, or else the largest."""
    if not states:
        return None
    state_shape = next(iter(states.values())).shape
    sizes = {}
    for key, value in file.variables.items():
        shape = getattr(value, "shape", ())
        if len(shape) == len(state_shape) + 1 and set(state_shape) <= set(shape) and file.allows_signal(key):
            sizes[key] = (get_field_name(key) == "signal", value.size)
    return max(sizes, key=lambda key: sizes[key], default=None)


def _find_parameters(variables: Variables) -> Parameters:
    """Return the parameters that are needed, from fields such as parameters.SourceChGain.Value.

    `Value` holds texts, which may have units. `NumericValue` is used only where it is missing.
    """
    parameters = {}
    for field in ("numericvalue", "value"):
        for key, value in variables.items():
            name = get_struct_name(key).rpartition(".")[2]
            if name in _USED_PARAMETERS and get_field_name(key) == field:
                texts = convert_to_texts(value) or [str(number) for number in convert_to_numbers(value).flat]
                if texts and (field == "value" or name != "ChannelNames"):
                    parameters[name] = texts
    return parameters


def _calibrate_if_raw(
    recording: Recording, stored: np.ndarray, parameters: Parameters, file: ArrayFile
) -> Recording:
    """Apply the gains, unless load_bcidat has done so.

    With its option -calibrated it gives doubles in microvolts, and otherwise the numbers as they were stored.
    """
    is_whole = stored.dtype.kind != "f" or bool(np.all(stored == np.round(stored)))
    if "SourceChGain" not in parameters:
        return warn_of_missing_gains(recording, file.options) if is_whole else recording
    if is_whole or stored.dtype == np.float32:
        return calibrate(recording, parameters, file.options)
    if file.options.unit:
        return recording
    return recording.warned(
        "its signal has fractions, so it is taken as already calibrated, in µV, and SourceChGain is not "
        "applied. If that is so, unit=uV says it."
    )
