"""Telling the person at a calibration, in plain words, what their decoder's score is worth.

The decoder is the model, with its preprocessing, that was trained on the person's cued trials. This file
checks for two ways in which its score can mislead. With few trials, guessing may reach it. And the decoder
may have learnt eye movements that follow the cues, rather than activity of the brain. It also finds the
electrodes that had no contact. records.py lists the keys of the dictionaries that are returned.

A table of predictions has a row for each trial, with its true `label` and its `predicted` class. The columns
`subject`, `session`, `run` (the recording) and `onset` say which trial it is.
"""

import numpy as np
import pandas as pd

from bcibench.calibration.folder import SessionFolder
from bcibench.calibration.records import (
    AccuracyAgainstChance,
    EyeChannelScore,
    FeedbackScore,
    FeedbackTrial,
    TrainingVerdict,
)
from bcibench.data.channels import select_in_region
from bcibench.data.datasets.base import Dataset
from bcibench.data.loading import load_trials
from bcibench.data.trials import Trials
from bcibench.decoder.decoder import Decoder
from bcibench.errors import listing
from bcibench.evaluation.predictions import make_prediction_table
from bcibench.live.contact import classify_contacts
from bcibench.metrics.chance import SIGNIFICANCE_LEVEL, binomial_p_value
from bcibench.metrics.scoring import is_correct
from bcibench.preprocessing.crops import Crops
from bcibench.preprocessing.filters import BandFilter
from bcibench.preprocessing.steps import Step
from bcibench.protocols.folds import make_folds
from bcibench.protocols.within import WithinSubjectKFold

_AT_CHANCE = "This is chance: guessing could do as well."
_ABOVE_CHANCE = "This is better than guessing."

# A rule of thumb: eye movements may explain a score if the electrodes beside the eyes, used alone, beat
# chance at this significance level, and reach this share of the decoder's own margin over chance.
_EYES_SIGNIFICANCE_LEVEL = 0.01
_EYES_SHARE_OF_MARGIN = 2 / 3

_CONTACT_PIECE_SECONDS = 2  # contact is judged on pieces of this length


def score_against_chance(predictions: pd.DataFrame) -> AccuracyAgainstChance:
    """Compute the accuracy of a table of predictions, and test whether guessing could reach it."""
    p_value = binomial_p_value(predictions)
    return {
        # A decoder that predicts several pieces of a trial separately has a row for each piece.
        "n_trials": len(predictions.drop_duplicates(["run", "onset"])),
        "accuracy": float(is_correct(predictions).mean()),
        "chance": float(predictions["label"].value_counts(normalize=True).max()),
        "p_value": p_value,
        "at_chance": p_value > SIGNIFICANCE_LEVEL,
    }


def score_feedback(trials: list[FeedbackTrial]) -> FeedbackScore | None:
    """Score the cues that a decoder predicted live, after its training. None if there are none yet."""
    if not trials:
        return None
    # Make a table of predictions. Its trials need only be told apart, so their numbers serve as onsets.
    predictions = pd.DataFrame(trials).assign(subject="", session="", run="", onset=range(len(trials)))
    score = score_against_chance(predictions)
    p_value_if_all_correct = score["chance"] ** len(trials)
    if p_value_if_all_correct > SIGNIFICANCE_LEVEL:
        verdict = "These are too few cues to tell."
    elif score["at_chance"]:
        verdict = _AT_CHANCE
    else:
        verdict = _ABOVE_CHANCE
    return {**score, "verdict": verdict}


def find_dead_electrodes(folder: SessionFolder) -> list[str]:
    """Name the channels that were flat or railed (at the amplifier's limit) for most of the recorded time."""
    recordings = folder.read_recordings()
    channels = recordings[0].channels
    sfreq = recordings[0].sfreq
    piece_length = round(_CONTACT_PIECE_SECONDS * sfreq)
    contacts_by_piece = []
    for recording in recordings:
        for start in range(0, recording.n_samples, piece_length):
            contacts_by_piece.append(
                classify_contacts(recording.signal[:, start : start + piece_length], sfreq)
            )
    is_dead = np.isin(contacts_by_piece, ["flat", "railed"])  # (pieces, channels)
    return [name for name, share in zip(channels, is_dead.mean(axis=0), strict=True) if share > 0.5]


def score_eye_channels(dataset: Dataset, decoder: Decoder) -> EyeChannelScore | None:
    """Cross-validate a linear classifier on only those of the decoder's electrodes that are beside the eyes.

    `dataset` is the session's recordings. The signal passes through the decoder's Butterworth and FIR
    filters first, so that frequencies which those remove do not count. Its other preprocessing is not
    applied. Returns None if the decoder has no electrode beside the eyes.
    """
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    decoder_channels = decoder.source.channels
    eye_channels = select_in_region(decoder_channels, "eyes")  # by the positions of standard names
    if not eye_channels:
        return None
    filters: list[Step] = [step for step in decoder.signal_steps if isinstance(step, BandFilter)]
    trials: Trials = load_trials(dataset.changed(channels=tuple(eye_channels), exclude_channels=()), filters)
    microvolts = 1e6 * np.asarray(trials.data)
    features = _compute_eye_features(microvolts)
    whole_trial = Crops(starts=(0,), length=microvolts.shape[2])  # one prediction for each trial

    fold_predictions = []
    for fold in make_folds(WithinSubjectKFold(), trials.table, trials.classes, seed=0):
        classifier = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
        classifier.fit(features[fold.train], trials.labels[fold.train])
        probabilities = classifier.predict_proba(features[fold.test])
        fold_predictions.append(make_prediction_table(trials, fold.test, whole_trial, probabilities))
    score = score_against_chance(pd.concat(fold_predictions, ignore_index=True))
    return {**score, "channels": eye_channels}


def _compute_eye_features(microvolts: np.ndarray) -> np.ndarray:
    """Describe trials (trials, channels, samples) by four numbers per channel: (trials, 4 * channels).

    Three are the mean of each third of the trial, which a turn of the eyes shifts. The fourth is the log
    power, which blinks and muscles raise.
    """
    means = [third.mean(axis=2) for third in np.array_split(microvolts, 3, axis=2)]
    log_power = np.log(microvolts.var(axis=2) + 1e-6)  # the constant keeps it finite for a flat channel
    return np.hstack([*means, log_power])


def give_verdict(score: AccuracyAgainstChance, eyes: EyeChannelScore | None) -> TrainingVerdict:
    """Say whether a decoder's `score` is chance, may come from eye movements, or is better than guessing.

    `eyes` is the score of the electrodes beside the eyes alone, if the decoder has any.
    """
    rests_on_eyes = not score["at_chance"] and _eyes_explain(score, eyes)
    if score["at_chance"]:
        verdict = (
            f"{_AT_CHANCE} Check the electrodes and record more cues. Many people need several sessions."
        )
    elif rests_on_eyes:
        verdict = "This may rest on your eyes. Keep them on the centre and your face relaxed, and start anew."
    else:
        verdict = _ABOVE_CHANCE
    if eyes:
        note = (
            f"The electrodes beside the eyes ({listing(eyes['channels'])}) alone get {eyes['accuracy']:.0%}."
        )
    else:
        note = "The decoder has no electrode beside the eyes, so their part could not be checked."
    return {"rests_on_eyes": rests_on_eyes, "eyes": eyes, "verdict": verdict, "notes": [note]}


def _eyes_explain(score: AccuracyAgainstChance, eyes: EyeChannelScore | None) -> bool:
    """Whether the electrodes beside the eyes are clearly above chance, and nearly as good as the decoder."""
    if not eyes:
        return False
    decoder_margin = score["accuracy"] - score["chance"]
    eyes_margin = eyes["accuracy"] - eyes["chance"]
    is_significant = eyes["p_value"] < _EYES_SIGNIFICANCE_LEVEL
    return is_significant and eyes_margin >= _EYES_SHARE_OF_MARGIN * decoder_margin
