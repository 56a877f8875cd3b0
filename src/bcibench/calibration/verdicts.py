"""Saying in plain words what a score is worth."""

from typing import Any

import numpy as np
import pandas as pd

from bcibench.calibration.folder import SessionFolder
from bcibench.data.channels import in_region
from bcibench.data.datasets.base import Dataset
from bcibench.data.loading import load_trials
from bcibench.data.trials import Trials
from bcibench.decoder.decoder import Decoder
from bcibench.errors import listing
from bcibench.evaluation.predictions import prediction_rows
from bcibench.live.contact import contacts
from bcibench.metrics.chance import SIGNIFICANCE_LEVEL, binomial_p_value
from bcibench.metrics.scoring import is_correct
from bcibench.preprocessing.examples import Crops
from bcibench.preprocessing.filters import BandFilter
from bcibench.preprocessing.steps import Step
from bcibench.protocols.folds import make_folds
from bcibench.protocols.within import WithinSubjectKFold

_CHANCE, _BETTER = "This is chance: guessing could do as well.", "This is better than guessing."
_EYES_LEVEL, _EYES_SHARE = 0.01, 2 / 3  # their p-value, and their share of the margin over chance


def judged(rows: pd.DataFrame) -> dict[str, Any]:
    """The accuracy of some predictions, and whether guessing could give it."""
    p = binomial_p_value(rows)
    return {
        "n_trials": len(rows.drop_duplicates(["run", "onset"])),
        "accuracy": float(is_correct(rows).mean()),
        "chance": float(rows["label"].value_counts(normalize=True).max()),
        "p_value": p,
        "at_chance": p > SIGNIFICANCE_LEVEL,
    }


def judged_feedback(scored: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The score on the cues that came after a decoder's training."""
    if not scored:
        return None
    facts = judged(pd.DataFrame(scored).assign(subject="", session="", run="", onset=range(len(scored))))
    if facts["chance"] ** len(scored) > SIGNIFICANCE_LEVEL:
        return facts | {"verdict": "These are too few cues to tell."}
    return facts | {"verdict": _CHANCE if facts["at_chance"] else _BETTER}


def bad_electrodes(folder: SessionFolder) -> list[str]:
    """Those that were flat or railed for most of the time."""
    recordings = folder.read()
    size = round(2 * recordings[0].sfreq)
    pieces = [each.signal[:, at : at + size] for each in recordings for at in range(0, each.n_samples, size)]
    dead = np.isin([contacts(piece, recordings[0].sfreq) for piece in pieces], ["flat", "railed"])
    return [
        name for name, share in zip(recordings[0].channels, dead.mean(axis=0), strict=True) if share > 0.5
    ]


def eyes_alone(dataset: Dataset, decoder: Decoder) -> dict[str, Any] | None:
    """What the decoder's electrodes beside the eyes tell alone, in its band: by their level and power."""
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    if not (names := in_region(decoder.source.channels, "eyes")):
        return None
    filters: list[Step] = [step for step in decoder.signal_steps if isinstance(step, BandFilter)]
    trials: Trials = load_trials(dataset.changed(channels=tuple(names), exclude_channels=()), filters)
    x = 1e6 * np.asarray(trials.data)
    levels = [part.mean(axis=2) for part in np.array_split(x, 3, axis=2)]
    features, tested = np.hstack([*levels, np.log(x.var(axis=2) + 1e-6)]), []
    for fold in make_folds(WithinSubjectKFold(), trials.table, trials.classes, 0):
        model = LinearDiscriminantAnalysis("lsqr", "auto").fit(
            features[fold.train], trials.labels[fold.train]
        )
        scored = model.predict_proba(features[fold.test])
        tested.append(prediction_rows(trials, fold.test, Crops((0,), x.shape[2]), scored))
    return judged(pd.concat(tested, ignore_index=True)) | {"channels": names}


def verdict_on(facts: dict[str, Any], eyes: dict[str, Any] | None) -> dict[str, Any]:
    margin = facts["accuracy"] - facts["chance"]
    by_eyes = bool(
        eyes and eyes["p_value"] < _EYES_LEVEL and eyes["accuracy"] - eyes["chance"] >= _EYES_SHARE * margin
    )
    if facts["at_chance"]:
        verdict = f"{_CHANCE} Check the electrodes and record more cues. Many people need several sessions."
    elif by_eyes:
        verdict = "This may rest on your eyes. Keep them on the centre and your face relaxed, and start anew."
    else:
        verdict = _BETTER
    if eyes:
        note = (
            f"The electrodes beside the eyes ({listing(eyes['channels'])}) alone get {eyes['accuracy']:.0%}."
        )
    else:
        note = "The decoder has no electrode beside the eyes, so their part could not be checked."
    return {
        "rests_on_eyes": by_eyes and not facts["at_chance"],
        "eyes": eyes,
        "verdict": verdict,
        "notes": [note],
    }
