"""Running a list of preprocessing steps in order.

The signal steps come first, and work on the continuous recording: `start_signal_steps` joins them into one
function. The trial steps follow, and work on cut trials: `fit_steps` fits them on training trials, and the
`FittedSteps` that it returns transforms any other trials.

Throughout, `x` holds trials of shape (trials, channels, samples), `y` the index of each trial's class, and
`sessions` a number for each trial that is the same within one session of one subject. A `Layout` describes
the data's channels, sampling rate and length, and a step's "state" is the arrays that it learnt in `fit`. A
step "adapts" if it transforms a trial by other trials of the same session, as Euclidean alignment does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing.signal_chain import SignalChain
from bcibench.preprocessing.steps import SignalStep, State, Step, TrialStep

# A step that does not adapt is applied to this many trials at a time, which bounds the size of its temporary
# float64 arrays.
_TRIALS_PER_BATCH = 128


def split_steps(steps: Sequence[Step]) -> tuple[tuple[SignalStep, ...], tuple[TrialStep, ...]]:
    """Separate the signal steps from the trial steps. Raise unless all signal steps come first."""
    signal_steps = tuple(step for step in steps if isinstance(step, SignalStep))
    trial_steps = tuple(step for step in steps if isinstance(step, TrialStep))
    if (*signal_steps, *trial_steps) != tuple(steps):
        raise InputError(
            f"preprocessing: {type(signal_steps[-1]).__name__} works on the continuous recording, so it "
            f"must come before {type(trial_steps[0]).__name__}, which works on trials. Reorder the list."
        )
    return signal_steps, trial_steps


def list_layouts(steps: Sequence[Step], layout: Layout) -> list[Layout]:
    """List the layout of each step's input, followed by the layout of the last step's output.

    `layout` describes the first step's input. A step that cannot take its input raises InputError.
    """
    all_layouts = [layout]
    for step in steps:
        all_layouts.append(step.output(all_layouts[-1]))  # `output` gives a layout, and touches no data
    return all_layouts


def start_signal_steps(steps: Sequence[SignalStep], layout: Layout) -> SignalChain:
    """Make one function that passes an unbroken signal through all the signal steps, chunk by chunk.

    The function takes the next chunk (channels, samples), and returns the next piece of the output in
    float32. Each step is given float64.
    """
    return SignalChain(steps, layout)


@dataclass(frozen=True)
class FittedSteps:
    """Trial steps together with what they learnt from the training trials."""

    steps: tuple[TrialStep, ...]
    states: tuple[State, ...]
    """What each step's `fit` returned, in the order of `steps`."""
    layout: Layout
    """The layout of the first step's input."""

    @property
    def output(self) -> Layout:
        """The layout of the last step's output, which is what the model is given."""
        return list_layouts(self.steps, self.layout)[-1]

    def apply(self, x: np.ndarray, sessions: np.ndarray | None = None) -> np.ndarray:
        """Pass trials through all the steps. No trial is dropped, not even by a step such as `reject`.

        `sessions` matters only to steps that adapt to a session. Without it, all trials count as one session.
        """
        for step, state, layout in self.stages():
            x = apply_trial_step(step, state, layout, x, sessions)
        return x

    def apply_for_training(
        self, x: np.ndarray, y: np.ndarray, sessions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pass trials for fine-tuning through the steps, which may reject some but are not fitted again.

        Returns the transformed trials that no step rejected, and their indices in `x`.
        """
        kept_rows = np.arange(len(x))
        for step, state, layout in self.stages():
            x, kept_rows = _drop_rejected_trials(step, x, y, kept_rows)
            x = apply_trial_step(step, state, layout, x, sessions[kept_rows])
        return x, kept_rows

    def stages(self) -> list[tuple[TrialStep, State, Layout]]:
        """List each step with its state and the layout of its input. Steps without a state are left out."""
        input_layouts = list_layouts(self.steps, self.layout)[:-1]
        return list(zip(self.steps, self.states, input_layouts, strict=False))


def fit_steps(
    steps: Sequence[TrialStep], layout: Layout, x: np.ndarray, y: np.ndarray, sessions: np.ndarray
) -> tuple[FittedSteps, np.ndarray, np.ndarray]:
    """Fit trial steps on training trials, each step on the output of the one before.

    Returns the fitted steps, the transformed trials that no step rejected, and those trials' indices in `x`.
    """
    states = []
    kept_rows = np.arange(len(x))
    input_layouts = list_layouts(steps, layout)[:-1]
    for step, input_layout in zip(steps, input_layouts, strict=True):
        x, kept_rows = _drop_rejected_trials(step, x, y, kept_rows)
        state = step.fit(x, y[kept_rows], input_layout)
        _check_state(step, state)
        states.append(state)
        x = apply_trial_step(step, state, input_layout, x, sessions[kept_rows])
    return FittedSteps(tuple(steps), tuple(states), layout), x, kept_rows


def _check_state(step: TrialStep, state: object) -> None:
    """Raise unless what a step's `fit` returned can be saved with a decoder."""
    if isinstance(state, Mapping):
        faults = [
            f"a {type(value).__name__} under the key {name!r}"
            for name, value in state.items()
            if not isinstance(name, str) or not _holds_numbers(value)
        ]
    else:
        faults = ["None" if state is None else f"a {type(state).__name__}"]
    if faults:
        raise InputError(
            f"preprocessing: {type(step).__name__}.fit returned {faults[0]}. It must return a dict from "
            "names to arrays of real numbers, since a decoder is saved without pickle. Return the arrays "
            "that `apply` needs, as in {'mean': scaler.mean_}, or {} if there are none."
        )


def _holds_numbers(value: object) -> bool:
    """Whether a value converts to an array of a type that the format safetensors can store."""
    try:
        dtype = np.asarray(value).dtype
    except (ValueError, TypeError, RuntimeError):  # such as a list of arrays of different lengths
        return False
    return dtype.kind in "biuf" or dtype == np.complex64


def _drop_rejected_trials(
    step: TrialStep, x: np.ndarray, all_labels: np.ndarray, kept_rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Remove the trials that a step rejects from both `x` and `kept_rows`. Raise if a whole class is lost.

    Earlier steps may have removed trials from `x` already. `all_labels` still has an entry for every trial,
    and `kept_rows` says which entry belongs to each trial in `x`.
    """
    is_kept = step.keeps(x)  # a boolean for each trial, or None from a step that keeps all
    if is_kept is None:
        return x, kept_rows
    if set(all_labels[kept_rows[is_kept]]) != set(all_labels):
        raise InputError(
            f"preprocessing: rejection keeps {is_kept.sum()} of {len(is_kept)} training trials and loses a "
            "whole class. Raise its peak_to_peak, which is in the unit of the previous step's output."
        )
    return x[is_kept], kept_rows[is_kept]


def apply_trial_step(
    step: TrialStep, state: State, layout: Layout, x: np.ndarray, sessions: np.ndarray | None
) -> np.ndarray:
    """Transform trials by one fitted step, and return them in float32 and in the same order.

    A step that adapts to a session is given one session at a time, or all trials at once if `sessions` is
    None. Any other step is given the trials in batches.
    """
    output_layout = step.output(layout)
    transformed = np.empty((len(x), output_layout.n_channels, output_layout.n_samples), np.float32)
    groups: list[np.ndarray | slice]
    if not step.adapts:
        groups = [slice(start, start + _TRIALS_PER_BATCH) for start in range(0, len(x), _TRIALS_PER_BATCH)]
    elif sessions is None:
        groups = [slice(None)]
    else:
        groups = [sessions == session for session in np.unique(sessions)]
    for group in groups:
        transformed[group] = step.apply(x[group], state, layout)
    return transformed
