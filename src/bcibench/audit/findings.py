"""From the controls' scores to findings that claim no more than the controls show."""

from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from bcibench.errors import listing
from bcibench.metrics.formatting import format_score
from bcibench.metrics.statistics import Interval

_SUBSTANTIAL = 1 / 3  # of the full experiment's margin over chance
_SHARE_OF_A_CLASS = 0.9


@dataclass(frozen=True)
class Control:
    accuracy: float
    """The mean over folds, as `run` reports it."""
    interval: Interval
    chance: float
    channels: list[str]
    run_id: str | None = None
    score: float | None = None
    """By the audit's measure, to which `interval` and `chance` refer too."""

    @property
    def margin(self) -> float:
        return self.interval.mean - self.chance

    @property
    def above_chance(self) -> bool:
        return self.interval.low > self.chance


_CLAIMS = {
    "pre_cue": (
        "warning",
        "The class can be decoded before the cue",
        "Something other than the response tells the classes apart: a zero-phase filter that carries the "
        "response backwards, a predictable order of cues, or a class with runs of its own. This control "
        "cannot say which. Distrust claims about timing or live use from this data.",
    ),
    "eye_channels": (
        "warning",
        "The electrodes beside the eyes suffice for much of the accuracy",
        "Gaze towards the cue is the usual cause, though this control cannot exclude frontal brain "
        "activity. Do not take the score as evidence of motor imagery; experiment=motor avoids these "
        "signals.",
    ),
    "slow_band": (
        "note",
        "Activity under 4 Hz suffices for much of the accuracy",
        "That band holds evoked responses, movement potentials and artefacts, not the mu or beta rhythm.",
    ),
    "motor_channels": (
        "note",
        "The electrodes over the motor strip carry class information",
        "They also pick up distant sources, so this alone does not show a motor origin.",
    ),
    "mu_beta_band": (
        "note",
        "The 8 to 30 Hz band carries class information",
        "That fits motor imagery, but also visual alpha and muscle activity.",
    ),
}


_EYES = "The electrodes beside the eyes suffice for much of the score"
_CLAIMS_FOR = {
    "evoked": {
        "eye_channels": (
            "warning",
            _EYES,
            "Blinks or glances that follow one kind of stimulus are the usual cause, though an evoked "
            "response "
            "reaches these electrodes too. See whether the score holds with dataset.region=away_from_eyes.",
        ),
        "slow_band": (
            "note",
            "Activity under 4 Hz suffices for much of the score",
            "That is as expected: an evoked response such as the P300 is slow by nature.",
        ),
    },
    "ssvep": {
        "eye_channels": (
            "warning",
            _EYES,
            "The response to flicker is strongest at the back of the head. Here it may come from the retina, "
            "from the reference, or electrically from the lights themselves.",
        ),
    },
}
_OVERLAP = (
    "note",
    "The second before the stimulus tells something of its class",
    "The stimuli follow each other so fast that this second holds the responses to earlier ones, and their "
    "order is seldom quite random: a target rarely follows a target. That is no leak, but a decoder may lean "
    "on it.",
)


def _is_rapid(table: pd.DataFrame) -> bool:
    """Whether the second before a cue usually holds the response to another."""
    return bool(table.groupby("recording")["onset"].diff().median() < 1.5)


def _finding(
    name: str, level: str, title: str, evidence: str, meaning: str, control: Control | None = None
) -> dict[str, Any]:
    interval = asdict(control.interval) if control else None
    return {
        "control": name,
        "level": level,
        "title": title,
        "evidence": evidence,
        "meaning": meaning,
        "interval": interval,
    }


def findings(controls: dict[str, Control], table: pd.DataFrame, paradigm: str = "") -> list[dict[str, Any]]:
    """Warnings first. A control counts if its interval excludes chance and it keeps a third of the margin."""
    full, found = controls["full"], _told_by_run(table)

    claims = _CLAIMS | _CLAIMS_FOR.get(paradigm, {})
    pre_cue = controls.get("pre_cue")
    # Earlier responses cannot tell as much as the response itself, and a leak can.
    if (
        paradigm == "evoked"
        and _is_rapid(table)
        and pre_cue
        and pre_cue.margin < 2 * _SUBSTANTIAL * full.margin
    ):
        claims["pre_cue"] = _OVERLAP

    def said(value: float) -> str:
        return format_score(full.interval.metric, value, unit="%")

    def evidence(control: Control) -> str:
        return f"{control.interval}, where chance is {said(control.chance)}."

    if not full.above_chance:
        meaning = "There is no reliable score here for the controls to explain."
        found.append(
            _finding(
                "full",
                "warning",
                "The experiment is not reliably above chance",
                evidence(full),
                meaning,
                full,
            )
        )
    if (
        (shuffled := controls.get("shuffled_labels"))
        and shuffled.above_chance
        and shuffled.margin >= _SUBSTANTIAL * full.margin
    ):
        meaning = (
            "Labels may reach the model by another way. With few folds and well-separated classes it also "
            "happens by luck: repeat with another seed."
        )
        found.append(
            _finding(
                "shuffled_labels",
                "warning",
                "Shuffled labels score above chance",
                evidence(shuffled),
                meaning,
                shuffled,
            )
        )
    for name, (level, title, meaning) in claims.items():
        control = controls.get(name)
        if control and control.above_chance and control.margin >= _SUBSTANTIAL * full.margin:
            where = f"{listing(control.channels, 21)} alone: " if name.endswith("channels") else ""
            text = f"{where}{evidence(control)} The full experiment scores {said(full.interval.mean)}."
            found.append(_finding(name, level, title, text, meaning, control))
    return sorted(found, key=lambda finding: finding["level"] != "warning")


def _told_by_run(table: pd.DataFrame) -> list[dict[str, Any]]:
    alone = table.groupby("recording")["label"].transform("nunique") == 1
    return [
        _finding(
            "run_confound",
            "warning",
            f"The class '{label}' can be told by its run alone",
            f"{share:.0%} of its trials come from recordings that hold no other class. This is a count, "
            "not an estimate.",
            "Any difference between recordings, such as drift or alertness, then passes for the class. "
            "Record classes interleaved; for PhysioNet's rest, set dataset.rest=task.",
        )
        for label, share in alone.groupby(table["label"]).mean().items()
        if share >= _SHARE_OF_A_CLASS
    ]
