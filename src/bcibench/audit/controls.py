"""The control experiments, each one change to the user's."""

from collections.abc import Callable

from bcibench.data.channels import Region, in_region
from bcibench.errors import InputError
from bcibench.evaluation.experiment import Experiment, Plan
from bcibench.preprocessing.filters import BandFilter, Butterworth, FilterBank

PRE_CUE = (-1.0, 0.0)
_STEEP = 6  # the filters' order

MEANINGS = {
    "full": "the experiment as given",
    "shuffled_labels": "training labels permuted",
    "pre_cue": "only the second before the cue",
    "eye_channels": "only the electrodes beside the eyes",
    "motor_channels": "only the electrodes over the motor strip",
    "slow_band": "only activity under 4 Hz",
    "mu_beta_band": "only 8 to 30 Hz",
}


def _region(plan: Plan, region: Region) -> Experiment:
    source, experiment = plan.trials.source, plan.experiment
    eeg = [source.channels[row] for row in source.rows("eeg")]
    names = in_region(eeg, region)
    if len(names) in (0, len(eeg)):
        raise InputError(
            "every electrode is there already" if names else "no electrode with a 10-05 name is there"
        )
    return experiment.changed(dataset=experiment.dataset.changed(channels=names, region=None))


def _band(plan: Plan, low: float | None, high: float) -> Experiment:
    steps = plan.experiment.preprocessing
    for step in steps:
        bands = (
            step.bands
            if isinstance(step, FilterBank)
            else [(step.low, step.high)]
            if isinstance(step, BandFilter)
            else []
        )
        if bands and not any((a or 0) < high and (b or float("inf")) > (low or 0) for a, b in bands):
            raise InputError("the preprocessing removes that band")
    return plan.experiment.changed(preprocessing=(Butterworth(low=low, high=high, order=_STEEP), *steps))


def _pre_cue(plan: Plan) -> Experiment:
    experiment = plan.experiment
    if getattr(experiment.dataset, "is_labelled_by_file_name", False):
        raise InputError("whole files have no cue")
    whole = experiment.augmentation.changed(crops=1, crop_seconds=None)
    return experiment.changed(
        dataset=experiment.dataset.changed(window=PRE_CUE, slices=1), augmentation=whole
    )


def _shuffled(plan: Plan) -> Experiment:
    if not plan.experiment.model.learns_from_labels:
        raise InputError(f"{plan.experiment.model.title} learns nothing from labels")
    return plan.experiment.changed(shuffle_labels=True)


SKIPPED_BY_PARADIGM = {
    "evoked": ("motor_channels", "mu_beta_band"),
    "ssvep": ("motor_channels", "mu_beta_band", "slow_band"),
}
"""Controls that ask about motor imagery. For these paradigms they run only if named."""

CONTROLS: dict[str, Callable[[Plan], Experiment]] = {
    "full": lambda plan: plan.experiment,
    "shuffled_labels": _shuffled,
    "pre_cue": _pre_cue,
    "eye_channels": lambda plan: _region(plan, "eyes"),
    "motor_channels": lambda plan: _region(plan, "motor"),
    "slow_band": lambda plan: _band(plan, None, 4),
    "mu_beta_band": lambda plan: _band(plan, 8, 30),
}
"""Each raises InputError, with the reason, if the data cannot support it."""
