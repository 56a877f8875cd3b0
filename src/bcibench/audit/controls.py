"""The control experiments that `bcibench audit` runs.

A control is the user's experiment with one thing changed: its labels are shuffled, or it gets only some of
the electrodes, one frequency band, or the time before the cue. If the model still scores well, then what
was left suffices to tell the classes apart. `findings.py` draws the conclusions.

Each function in `CONTROLS` takes the `Plan` of the user's experiment, which is that experiment with its
loaded trials and its folds. It returns the changed `Experiment`, and trains nothing. If the control makes no
sense, it raises an InputError whose message is shown after "skipped:". To add a control, add it to `CONTROLS`
and `CONTROL_DESCRIPTIONS`.
"""

from collections.abc import Callable, Sequence

from bcibench.data.channels import Region, select_in_region
from bcibench.errors import InputError
from bcibench.evaluation.experiment import Experiment, Plan
from bcibench.preprocessing.filters import BandFilter, Butterworth, FilterBank
from bcibench.preprocessing.steps import Step

PRE_CUE_WINDOW = (-1.0, 0.0)
"""The window of the control `pre_cue`: its start and end, in seconds from the cue."""

# The band controls use steep filters, so that little leaks in from outside the band.
_FILTER_ORDER = 6

CONTROL_DESCRIPTIONS = {
    "full": "the experiment as given",
    "shuffled_labels": "training labels permuted",
    "pre_cue": "only the second before the cue",
    "eye_channels": "only the electrodes beside the eyes",
    "motor_channels": "only the electrodes over the motor strip",
    "slow_band": "only activity under 4 Hz",
    "mu_beta_band": "only 8 to 30 Hz",
}
"""What each control is, in the words that the log and the audit's page show."""

SKIPPED_BY_PARADIGM = {
    "evoked": ("motor_channels", "mu_beta_band"),
    "ssvep": ("motor_channels", "mu_beta_band", "slow_band"),
}
"""By paradigm, the controls that run only if `controls=` names them, since they ask about motor imagery.

`Plan.eeg_paradigm` guesses the paradigm from the model and from the length of the trials.
"""


def _shuffle_labels(plan: Plan) -> Experiment:
    """Train on shuffled labels, which should bring the score down to chance."""
    if not plan.experiment.model.learns_from_labels:
        raise InputError(f"{plan.experiment.model.title} learns nothing from labels")
    return plan.experiment.changed(shuffle_labels=True)


def _keep_only_pre_cue(plan: Plan) -> Experiment:
    """Move the trials' window to the second before the cue, and do not cut it into shorter pieces."""
    experiment = plan.experiment
    if getattr(experiment.dataset, "is_labelled_by_file_name", False):
        # Each file is then of one class, and is cut into windows from its start to its end.
        raise InputError("whole files have no cue")
    augmentation = experiment.augmentation.changed(crops=1, crop_seconds=None)
    dataset = experiment.dataset.changed(window=PRE_CUE_WINDOW, slices=1)
    return experiment.changed(dataset=dataset, augmentation=augmentation)


def _keep_only_region(plan: Plan, region: Region) -> Experiment:
    """Keep only those of the experiment's EEG electrodes that lie in one region of the head."""
    recorded_layout = plan.trials.source  # the channels before any preprocessing
    eeg_channels = [recorded_layout.channels[row] for row in recorded_layout.rows("eeg")]
    region_channels = select_in_region(eeg_channels, region)
    if not region_channels:
        raise InputError("no electrode with a 10-05 name is there")
    if len(region_channels) == len(eeg_channels):
        raise InputError("every electrode is there already")
    # If the user set `dataset.region`, the list has been narrowed by it already.
    dataset = plan.experiment.dataset.changed(channels=region_channels, region=None)
    return plan.experiment.changed(dataset=dataset)


def _keep_only_band(plan: Plan, low: float | None, high: float) -> Experiment:
    """Put a filter from `low` to `high` Hz before the preprocessing. Without `low`, it is a low-pass."""
    steps = plan.experiment.preprocessing
    if any(removes_band(step, low, high) for step in steps):
        raise InputError("the preprocessing removes that band")
    band_filter = Butterworth(low=low, high=high, order=_FILTER_ORDER)
    return plan.experiment.changed(preprocessing=(band_filter, *steps))


def removes_band(step: Step, low: float | None, high: float) -> bool:
    """Whether a preprocessing step is a filter whose passbands all lie outside `low` to `high` Hz."""
    passbands = _get_passbands(step)
    if not passbands:
        return False
    for pass_low, pass_high in passbands:
        # An edge of None means that the band is open on that side.
        starts_below_high = (pass_low or 0) < high
        ends_above_low = (pass_high or float("inf")) > (low or 0)
        if starts_below_high and ends_above_low:
            return False
    return True


def _get_passbands(step: Step) -> Sequence[tuple[float | None, float | None]]:
    """The (low, high) edges in Hz of each band that a step passes; none if it is not a band filter."""
    if isinstance(step, FilterBank):
        return step.bands
    if isinstance(step, BandFilter):
        return [(step.low, step.high)]
    return []


CONTROLS: dict[str, Callable[[Plan], Experiment]] = {
    "full": lambda plan: plan.experiment,
    "shuffled_labels": _shuffle_labels,
    "pre_cue": _keep_only_pre_cue,
    "eye_channels": lambda plan: _keep_only_region(plan, "eyes"),
    "motor_channels": lambda plan: _keep_only_region(plan, "motor"),
    "slow_band": lambda plan: _keep_only_band(plan, low=None, high=4),
    "mu_beta_band": lambda plan: _keep_only_band(plan, low=8, high=30),
}
"""By name, the function that makes each control's experiment. `full` is the user's experiment, unchanged."""
