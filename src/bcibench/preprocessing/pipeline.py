"""Steps in order: the signal chain, and the trial steps with what they learnt."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcibench.errors import InputError
from bcibench.layout import Layout
from bcibench.preprocessing.steps import ChunkProcessor, SignalStep, State, Step, TrialStep

_CHUNK = 128  # trials at a time, to bound float64 temporaries


def split_steps(steps: Sequence[Step]) -> tuple[tuple[SignalStep, ...], tuple[TrialStep, ...]]:
    """Part the signal steps from the trial steps, which must follow them."""
    signal = tuple(step for step in steps if isinstance(step, SignalStep))
    trial = tuple(step for step in steps if isinstance(step, TrialStep))
    if (*signal, *trial) != tuple(steps):
        raise InputError(
            f"preprocessing: {type(signal[-1]).__name__} works on the continuous recording, so it "
            f"must come before {type(trial[0]).__name__}, which works on trials. Reorder the list."
        )
    return signal, trial


def layouts(steps: Sequence[Step], layout: Layout) -> list[Layout]:
    """The layout before each step, and last the one after them all."""
    found = [layout]
    for step in steps:
        found.append(step.output(found[-1]))
    return found


def start_chain(steps: Sequence[SignalStep], layout: Layout) -> ChunkProcessor:
    """One stream through all signal steps: (channels, samples) in, float32 out."""
    *before, after = layouts(steps, layout)
    streams = [step.start(seen) for step, seen in zip(steps, before, strict=True)]

    def stream(chunk: np.ndarray) -> np.ndarray:
        for step in streams:
            if chunk.shape[1] == 0:
                return np.empty((after.n_channels, 0), np.float32)
            chunk = step(np.asarray(chunk, np.float64))
        return np.asarray(chunk, np.float32)

    return stream


@dataclass(frozen=True)
class FittedSteps:
    """Trial steps with their states. `layout` describes their input."""

    steps: tuple[TrialStep, ...]
    states: tuple[State, ...]
    layout: Layout

    @property
    def output(self) -> Layout:
        return layouts(self.steps, self.layout)[-1]

    def apply(self, x: np.ndarray, sessions: np.ndarray | None = None) -> np.ndarray:
        """Transform (trials, channels, samples); `sessions` (trials,) groups them for alignment."""
        for step, state, layout in self.stages():
            x = apply_trial_step(step, state, layout, x, sessions)
        return x

    def apply_for_training(
        self, x: np.ndarray, y: np.ndarray, sessions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Transform trials to train on further. Returns those that no step rejects, and which they are."""
        kept = np.arange(len(x))
        for step, state, layout in self.stages():
            x, kept = _reject(step, x, y, kept)
            x = apply_trial_step(step, state, layout, x, sessions[kept])
        return x, kept

    def stages(self) -> list[tuple[TrialStep, State, Layout]]:
        return list(zip(self.steps, self.states, layouts(self.steps, self.layout), strict=False))


def fit_steps(
    steps: Sequence[TrialStep], layout: Layout, x: np.ndarray, y: np.ndarray, sessions: np.ndarray
) -> tuple[FittedSteps, np.ndarray, np.ndarray]:
    """Fit on training trials. Returns the steps, the transformed trials, and which were kept."""
    states = []
    kept = np.arange(len(x))
    for step, seen in zip(steps, layouts(steps, layout), strict=False):
        x, kept = _reject(step, x, y, kept)
        states.append(step.fit(x, y[kept], seen))
        x = apply_trial_step(step, states[-1], seen, x, sessions[kept])
    return FittedSteps(tuple(steps), tuple(states), layout), x, kept


def _reject(step: TrialStep, x: np.ndarray, y: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Drop the trials that a step rejects. `kept` holds the row in `y` of each trial in `x`."""
    mask = step.keeps(x)
    if mask is None:
        return x, kept
    if set(y[kept[mask]]) != set(y):
        raise InputError(
            f"preprocessing: rejection keeps {mask.sum()} of {len(mask)} training trials and loses a whole "
            "class. Raise its peak_to_peak, which is in the unit that the steps before it leave."
        )
    return x[mask], kept[mask]


def apply_trial_step(
    step: TrialStep, state: State, layout: Layout, x: np.ndarray, sessions: np.ndarray | None
) -> np.ndarray:
    after = step.output(layout)
    result = np.empty((len(x), after.n_channels, after.n_samples), np.float32)
    parts: list[np.ndarray | slice]
    if not step.adapts:
        parts = [slice(start, start + _CHUNK) for start in range(0, len(x), _CHUNK)]
    elif sessions is None:
        parts = [slice(None)]
    else:
        parts = [sessions == session for session in np.unique(sessions)]
    for part in parts:
        result[part] = step.apply(x[part], state, layout)
    return result
