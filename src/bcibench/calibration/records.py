"""The keys of the dictionaries that a calibration stores, in session.json and result.json.

A calibration records cued trials from one person, trains a decoder (a model with its preprocessing) on
them, and then tests it on new cues while the person sees its output as feedback. session.json is written as
the session goes on, and result.json at its end. The scores here are also sent to the web page.
"""

from typing import TypedDict


class AccuracyAgainstChance(TypedDict):
    """An accuracy, and whether guessing could have reached it."""

    n_trials: int
    accuracy: float
    chance: float
    """The accuracy of always guessing the commonest class."""
    p_value: float
    """The p-value of a one-sided binomial test of `accuracy` against `chance`."""
    at_chance: bool
    """True if `p_value` is above 0.05."""


class EyeChannelScore(AccuracyAgainstChance):
    """How well the classes can be told apart using only the electrodes beside the eyes.

    Those are the decoder's electrodes that pick up eye movements most, such as Fp1, Fp2, F7 and F8.
    """

    channels: list[str]
    """The names of those electrodes."""


class TrainingVerdict(TypedDict):
    """What a trained decoder's score is worth: whether chance or eye movements could explain it."""

    rests_on_eyes: bool
    """Whether the score is above chance, but eye movements may explain it."""
    eyes: EyeChannelScore | None
    """None if the decoder has no electrode beside the eyes."""
    verdict: str
    """The conclusion, in a sentence or two for the person."""
    notes: list[str]
    """Further sentences for the person, such as which electrodes went unused."""


class TrainingScore(AccuracyAgainstChance, TrainingVerdict):
    """A decoder's score on the trials that were recorded for it."""

    how: str
    """How it was scored, as the end of a sentence, such as "in cross-validation"."""
    overrides: list[str]
    """The settings of the training, such as "model=tangent_space"."""


class FeedbackTrial(TypedDict):
    """One cue that the trained decoder predicted live."""

    label: str
    """The class that was cued."""
    predicted: str
    """The likeliest class. It is empty if the decoder gave NaN or inf, so that the trial counts as wrong."""
    probabilities: list[float]
    """In the order of the decoder's classes. They are all 0 if `predicted` is empty."""


class FeedbackScore(AccuracyAgainstChance):
    """A decoder's score on the cues that came after its training."""

    verdict: str
    """A sentence for the person: better than guessing, chance, or too few cues to tell."""


class ReplacedDecoderNotes(TypedDict):
    """What session.json keeps of a decoder once the person has trained again."""

    training: TrainingScore
    feedback: list[FeedbackTrial]


class SessionNotes(TypedDict, total=False):
    """session.json: what is needed, besides the recordings and the decoder, to go on with a session."""

    format_version: int
    classes: list[str]
    window: list[float]
    """The start and end of a trial, in seconds from the cue."""
    synthetic: bool
    """Whether the signal is simulated."""
    channels: list[str]
    sfreq: float
    trials: int
    """The option `trials` (cues to record of each class), as it was when the session was last started. It is
    kept to notice a change: going on with another value sets `wanted` to that value."""
    wanted: int
    """The cues to record of each class. It begins as `trials`, and grows if the person asks for more."""
    training: TrainingScore
    """The score of the present decoder. It is missing until one has been trained."""
    feedback: list[FeedbackTrial]
    """The cues that the present decoder has predicted."""
    earlier: list[ReplacedDecoderNotes]
    """The earlier decoders that had any feedback trials."""


class DecoderScores(TypedDict):
    """One decoder's scores in result.json. Each is None if the session ended before that step."""

    training: TrainingScore | None
    feedback: FeedbackScore | None


class CalibrationSummary(DecoderScores):
    """result.json. Its own `training` and `feedback` are those of the last decoder."""

    run_id: str | None
    """The session's MLflow run."""
    config: dict[str, str]
    """Always {"command": "calibrate"}. It does not hold the options."""
    classes: list[str]
    synthetic: bool
    n_cues: int
    """The number of trials recorded without feedback, of all classes together. A cue counts only if its
    trial can be cut out, with no samples lost."""
    earlier: list[DecoderScores]
    """The scores of the decoders that were replaced by training again, if they had any feedback trials."""
    n_drawn: int
    """The number of delays behind the next two figures. The page reports them as it draws the feedback. Only
    the latest 100,000 are kept, and none from before the session was last started."""
    delay_p50_ms: float | None
    """The median time from a sample's arrival until the page had drawn the feedback that used it."""
    delay_p99_ms: float | None
    """The 99th percentile of that time. Both are None if `n_drawn` is 0."""
