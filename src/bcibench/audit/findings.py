"""Turning the scores of an audit's control experiments into warnings and notes in plain words.

A control is the user's experiment with something taken away, such as all but the electrodes beside the
eyes (see `controls.py`). The control named `full` is the experiment itself. A control's "margin" is how far
its score lies above chance.

A control leads to a finding if its confidence interval lies above chance, and it keeps at least a third of
the full experiment's margin. The texts claim no more than that shows: that some part of the signal suffices
to decode the class, but not where that part comes from.

Two warnings have other rules: that the full experiment is itself at chance, and that a class has recordings
of its own. Some texts call a recording a "run", as EEG datasets do. `run_id` is that of an MLflow run.
"""

from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple, TypedDict

import pandas as pd

from bcibench.errors import listing
from bcibench.metrics.formatting import format_score
from bcibench.metrics.statistics import Interval

# A control is worth reporting if it keeps this share of the full experiment's margin over chance.
_SUBSTANTIAL_SHARE = 1 / 3
# A class is confounded with its recordings if this share of its trials is in recordings of that class alone.
_CONFOUNDED_SHARE = 0.9
# If cues come closer together than this, the second before a cue holds the response to an earlier one.
_RAPID_CUE_SECONDS = 1.5
_MAX_LISTED_CHANNELS = 21


@dataclass(frozen=True)
class ControlScore:
    """How well the model scored in one control experiment. Scores are fractions, not percentages."""

    accuracy: float
    """The mean accuracy over folds, as `bcibench run` reports it."""
    interval: Interval
    """The mean over subjects of the score in the audit's metric, with its 95% confidence interval.

    With fewer than three subjects, both are over the trials. The findings go by this, and not by `score`.
    """
    chance: float
    """The score that guessing would reach, in the audit's metric."""
    channels: list[str]
    """The channels that the control used."""
    run_id: str | None = None
    """The id of the control's MLflow run."""
    score: float | None = None
    """The score in the audit's metric, as `bcibench run` reports it."""

    @property
    def margin(self) -> float:
        """How far the mean score lies above chance."""
        return self.interval.mean - self.chance

    @property
    def above_chance(self) -> bool:
        """Whether the whole confidence interval lies above chance."""
        return self.interval.low > self.chance


class Finding(TypedDict):
    """One entry of `findings` in an audit's result.json."""

    control: str
    """The name of the control that led to it, or "run_confound", which comes from counting trials."""
    level: Literal["warning", "note"]
    """A warning casts doubt on the experiment's score. A note only describes where it comes from."""
    title: str
    """What was found, as a headline."""
    evidence: str
    """The numbers that show it, in a sentence or two."""
    meaning: str
    """What may and may not be concluded from it."""
    interval: dict[str, Any] | None
    """The control's score with its confidence interval; None for "run_confound"."""


class _Claim(NamedTuple):
    """The fixed wording of a finding, to which the evidence is added. The fields are as in `Finding`."""

    level: Literal["warning", "note"]
    title: str
    meaning: str


_FULL_AT_CHANCE = _Claim(
    "warning",
    "The experiment is not reliably above chance",
    "There is no reliable score here for the controls to explain.",
)

_SHUFFLED_ABOVE_CHANCE = _Claim(
    "warning",
    "Shuffled labels score above chance",
    "Labels may reach the model by another way. With few folds and well-separated classes it also "
    "happens by luck: repeat with another seed.",
)

# By control, what to say if it keeps much of the score. The wording is for motor imagery.
_DEFAULT_CLAIMS = {
    "pre_cue": _Claim(
        "warning",
        "The class can be decoded before the cue",
        "Something other than the response tells the classes apart: a zero-phase filter that carries the "
        "response backwards, a predictable order of cues, or a class with runs of its own. This control "
        "cannot say which. Distrust claims about timing or live use from this data.",
    ),
    "eye_channels": _Claim(
        "warning",
        "The electrodes beside the eyes suffice for much of the accuracy",
        "Gaze towards the cue is the usual cause, though this control cannot exclude frontal brain "
        "activity. Do not take the score as evidence of motor imagery; experiment=motor avoids these "
        "signals.",
    ),
    "slow_band": _Claim(
        "note",
        "Activity under 4 Hz suffices for much of the accuracy",
        "That band holds evoked responses, movement potentials and artefacts, not the mu or beta rhythm.",
    ),
    "motor_channels": _Claim(
        "note",
        "The electrodes over the motor strip carry class information",
        "They also pick up distant sources, so this alone does not show a motor origin.",
    ),
    "mu_beta_band": _Claim(
        "note",
        "The 8 to 30 Hz band carries class information",
        "That fits motor imagery, but also visual alpha and muscle activity.",
    ),
}

# By paradigm and then by control, the wording that takes the place of the default.
_CLAIMS_BY_PARADIGM = {
    "evoked": {
        "eye_channels": _Claim(
            "warning",
            "The electrodes beside the eyes suffice for much of the score",
            "Blinks or glances that follow one kind of stimulus are the usual cause, though an evoked "
            "response reaches these electrodes too. See whether the score holds with "
            "dataset.region=away_from_eyes.",
        ),
        "slow_band": _Claim(
            "note",
            "Activity under 4 Hz suffices for much of the score",
            "That is as expected: an evoked response such as the P300 is slow by nature.",
        ),
    },
    "ssvep": {
        "eye_channels": _Claim(
            "warning",
            "The electrodes beside the eyes suffice for much of the score",
            "The response to flicker is strongest at the back of the head. Here it may come from the retina, "
            "from the reference, or electrically from the lights themselves.",
        ),
    },
}

# The milder wording for `pre_cue`, where the stimuli are so rapid that their responses overlap.
_RESPONSES_OVERLAP = _Claim(
    "note",
    "The second before the stimulus tells something of its class",
    "The stimuli follow each other so fast that this second holds the responses to earlier ones, and their "
    "order is seldom quite random: a target rarely follows a target. That is no leak, but a decoder may lean "
    "on it.",
)


def list_findings(
    controls: dict[str, ControlScore], table: pd.DataFrame, paradigm: str = ""
) -> list[Finding]:
    """List what an audit has found, with the warnings before the notes.

    `controls` has the scores of the controls that ran, by name, and must include "full". `table` has a row
    for each trial, with the columns `recording`, `onset` (in seconds) and `label`. A `paradigm` of "evoked"
    or "ssvep" changes the wording, which is otherwise for motor imagery.
    """
    full = controls["full"]
    metric = full.interval.metric
    audit_findings = _find_classes_confounded_with_runs(table)

    if not full.above_chance:
        audit_findings.append(_make_finding("full", _FULL_AT_CHANCE, _describe_score(full, metric), full))

    shuffled = controls.get("shuffled_labels")
    if shuffled is not None and _keeps_much_of_score(shuffled, full):
        evidence = _describe_score(shuffled, metric)
        audit_findings.append(_make_finding("shuffled_labels", _SHUFFLED_ABOVE_CHANCE, evidence, shuffled))

    for name, claim in _choose_claims(controls, table, paradigm).items():
        control = controls.get(name)
        if control is None or not _keeps_much_of_score(control, full):
            continue
        full_score = format_score(metric, full.interval.mean, unit="%")
        evidence = f"{_describe_score(control, metric)} The full experiment scores {full_score}."
        if name.endswith("channels"):
            evidence = f"{listing(control.channels, _MAX_LISTED_CHANNELS)} alone: {evidence}"
        audit_findings.append(_make_finding(name, claim, evidence, control))

    warnings = [finding for finding in audit_findings if finding["level"] == "warning"]
    notes = [finding for finding in audit_findings if finding["level"] == "note"]
    return warnings + notes


def _keeps_much_of_score(control: ControlScore, full: ControlScore) -> bool:
    """Whether a control is reliably above chance, by a substantial share of the full experiment's margin."""
    return control.above_chance and control.margin >= _SUBSTANTIAL_SHARE * full.margin


def _choose_claims(
    controls: dict[str, ControlScore], table: pd.DataFrame, paradigm: str
) -> dict[str, _Claim]:
    """Choose, for each control, the wording that suits this paradigm and the timing of these trials."""
    claims = _DEFAULT_CLAIMS | _CLAIMS_BY_PARADIGM.get(paradigm, {})
    if paradigm == "evoked" and _has_rapid_cues(table) and "pre_cue" in controls:
        # The responses to earlier stimuli cannot tell as much about a class as its own response does, but
        # a leak can. So a score before the cue that keeps two thirds of the full margin remains a warning.
        leak_margin = 2 * _SUBSTANTIAL_SHARE * controls["full"].margin
        if controls["pre_cue"].margin < leak_margin:
            claims["pre_cue"] = _RESPONSES_OVERLAP
    return claims


def _has_rapid_cues(table: pd.DataFrame) -> bool:
    """Whether the cues are typically so close that the second before one holds an earlier one's response."""
    seconds_between_cues = table.groupby("recording")["onset"].diff()
    return bool(seconds_between_cues.median() < _RAPID_CUE_SECONDS)


def _find_classes_confounded_with_runs(table: pd.DataFrame) -> list[Finding]:
    """Warn of each class whose trials nearly all come from recordings that hold no other class."""
    in_one_class_recording = table.groupby("recording")["label"].transform("nunique") == 1
    share_by_class = in_one_class_recording.groupby(table["label"]).mean()
    warnings = []
    for label, share in share_by_class.items():
        if share >= _CONFOUNDED_SHARE:
            claim = _Claim(
                "warning",
                f"The class '{label}' can be told by its run alone",
                "Any difference between recordings, such as drift or alertness, then passes for the class. "
                "Record classes interleaved; for PhysioNet's rest, set dataset.rest=task.",
            )
            evidence = (
                f"{share:.0%} of its trials come from recordings that hold no other class. This is a count, "
                "not an estimate."
            )
            warnings.append(_make_finding("run_confound", claim, evidence, control=None))
    return warnings


def _describe_score(control: ControlScore, metric: str) -> str:
    """A sentence with a control's score, its confidence interval and the chance level."""
    chance = format_score(metric, control.chance, unit="%")
    return f"{control.interval}, where chance is {chance}."


def _make_finding(name: str, claim: _Claim, evidence: str, control: ControlScore | None) -> Finding:
    """Join a claim and its evidence into an entry of result.json."""
    return {
        "control": name,
        "level": claim.level,
        "title": claim.title,
        "evidence": evidence,
        "meaning": claim.meaning,
        "interval": None if control is None else asdict(control.interval),
    }
