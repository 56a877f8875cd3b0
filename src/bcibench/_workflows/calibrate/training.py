"""Training on a session's recordings, and saying in plain words what came of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcibench._config.building import build_dataset, build_experiment
from bcibench._config.composition import composed_run
from bcibench._config.overrides import key_of, parse_override
from bcibench._workflows.calibrate.folder import SessionFolder
from bcibench._workflows.finetune import FinetuneOptions, _training
from bcibench._workflows.run import run_config
from bcibench.data.channels import in_region
from bcibench.data.dataset import Dataset
from bcibench.data.loading import load_trials
from bcibench.data.trials import Trials
from bcibench.decoder._online import check_learns, probabilities_in_order
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import NetworkPredictor
from bcibench.decoder.storage import load_decoder, save_decoder
from bcibench.errors import InputError, listing
from bcibench.evaluation.fitting import Fitter
from bcibench.evaluation.metrics import _LEVEL, chance_p_value, correct
from bcibench.evaluation.predictions import prediction_rows, read_predictions
from bcibench.live._contact import contacts
from bcibench.preprocessing.examples import Crops
from bcibench.preprocessing.filters import BandFilter
from bcibench.preprocessing.steps import Step
from bcibench.protocols._all_trials import AllTrials
from bcibench.protocols.base import Fold
from bcibench.protocols.folds import make_folds
from bcibench.protocols.within import WithinSubjectKFold
from bcibench.reports.run_report import link_decoder
from bcibench.training.devices import computing

OF_RUN = ("model", "preprocessing", "training", "augmentation", "experiment")
"""The groups of `run` that `calibrate` passes on."""
_RECIPE = ("model=tangent_space", "preprocessing=bandpass")
_EYES_LEVEL, _EYES_SHARE = 0.01, 2 / 3  # their p-value, and their share of the margin over chance


@dataclass(frozen=True)
class Trained:
    decoder: Decoder
    facts: dict[str, Any]
    """Its score and verdicts, as result.json and the page have them."""


class Trainer:
    """Its settings are checked when it is made, so that nobody records in vain."""

    def __init__(
        self, given: Decoder | None, overrides: Sequence[str], config_dirs: Sequence[Path], lr: float | None
    ) -> None:
        self.given, self.config_dirs = given, config_dirs
        if given:
            self._take_decoder(given, overrides)
            model, steps = getattr(given.predictor, "model", None), given.steps
        else:
            named = {key_of(line) for line in overrides}
            recipe = [] if "experiment" in named else [line for line in _RECIPE if key_of(line) not in named]
            self.overrides = [*recipe, *overrides]
            fixed = ["dataset=synthetic", "protocol=within_subject", "final=true"]
            self.config = composed_run([*self.overrides, *fixed], config_dirs)
            experiment = build_experiment(self.config)[0]
            model, steps = experiment.model, experiment.preprocessing
        self._model, self._steps = model, steps
        if ahead := [type(step).__name__ for step in steps if not step.causal]:
            raise InputError(
                f"Feedback cannot wait for later samples, as {listing(ahead)} does. Use causal filters, and "
                "running_align or running_centre, as experiment=online has."
            )
        if lr:
            check_learns(model, steps, "online_lr")

    def _take_decoder(self, given: Decoder, overrides: Sequence[str]) -> None:
        is_network = isinstance(given.predictor, NetworkPredictor)
        for line in (line for line in overrides if not (is_network and line.startswith("training."))):
            raise InputError(f"{line} does not go with decoder=, which has its own. Leave one of them out.")
        changes = {key_of(line).removeprefix("training."): parse_override(line).value() for line in overrides}
        options = FinetuneOptions(decoder="", input=("",), training=changes)
        self.training = _training(given, options) if is_network else None

    def load(self, folder: Path) -> Decoder:
        own: list[Any] = [*self.config_dirs, *map(type, self._steps)]
        return load_decoder(folder, model=self._model, own=own)

    def train(self, folder: SessionFolder, parent: Mapping[str, Any]) -> Trained:
        """Cross-validate, then train on all trials into OUT/decoder. `parent` is where to track it."""
        bad, values = _bad_electrodes(folder), folder.dataset()
        if self.given:
            dataset = build_dataset({"dataset": {**values, "channels": list(self.given.source.channels)}})
            decoder, rows, how = self._from_decoder(self.given, dataset)
            bad = [name for name in bad if name in decoder.source.channels]
            notes = [f"The decoder uses {listing(bad)}, which had no contact."] if bad else []
            run_id = parent["parent"]
        else:
            region = (
                {"region": self.config["dataset"]["region"]} if self.config["dataset"].get("region") else {}
            )
            values |= {"exclude_channels": bad, **region}
            dataset, out = build_dataset({"dataset": values}), folder.out / "training"
            config = {**self.config, "dataset": values, "out": str(out), "tracking": dict(parent)}
            run_id = run_config(config, self.overrides)[0]["run_id"]
            decoder = self.load(out / "decoder")
            rows, how = read_predictions(out / "predictions.csv"), "in cross-validation"
            notes = [f"{listing(bad)} had no contact, and so went unused."] if bad else []
        facts = judged(rows) | {"how": how}
        eyes = _eyes(dataset.changed(region=None), decoder)
        facts |= _verdict(facts, eyes)
        save_decoder(decoder, folder.out / "decoder")
        link_decoder(folder.out / "decoder", run_id)
        return Trained(decoder, facts | {"notes": [*facts["notes"], *notes]})

    def _from_decoder(self, given: Decoder, dataset: Dataset) -> tuple[Decoder, pd.DataFrame, str]:
        trials = load_trials(dataset.changed(classes=given.classes), given.signal_steps)
        everything = np.arange(len(trials))
        if self.training is None:
            scored = probabilities_in_order(given, trials, everything, None)
            rows = prediction_rows(trials, everything, given.crops, scored)
            return given, rows, "as it is; only a network can be trained further"
        training, tested = self.training, []

        def tuned(fold: Fold) -> Decoder:
            sides = Fold(fold.name, np.empty(0, int), fold.test, tune=fold.train, tune_valid=fold.valid)
            return Fitter(0).tune(given, trials, sides, training)

        with computing(1):
            for fold in make_folds(
                WithinSubjectKFold(), trials.table, trials.classes, 0, training.validation
            ):
                scored = probabilities_in_order(tuned(fold), trials, fold.test, None)
                tested.append(prediction_rows(trials, fold.test, given.crops, scored))
            final = tuned(make_folds(AllTrials(), trials.table, trials.classes, 0, training.validation)[0])
        rows = pd.concat(tested, ignore_index=True)
        accuracy = float(correct(rows).mean())
        note = "It has no test of its own: this is the score of fine-tuning in cross-validation (5 folds)."
        estimate = {"accuracy": accuracy, "metric": "accuracy", "score": accuracy, "note": note}
        synthetic = final.provenance.synthetic or dataset.synthetic
        known = replace(final.provenance, cross_validation=estimate, held_out=[], synthetic=synthetic)
        return final.changed(provenance=known), rows, "after fine-tuning, in cross-validation"


def judged(rows: pd.DataFrame) -> dict[str, Any]:
    """The accuracy of some predictions, and whether guessing could give it."""
    p = chance_p_value(rows)
    return {
        "n_trials": len(rows.drop_duplicates(["run", "onset"])),
        "accuracy": float(correct(rows).mean()),
        "chance": float(rows["label"].value_counts(normalize=True).max()),
        "p_value": p,
        "at_chance": p > _LEVEL,
    }


def _bad_electrodes(folder: SessionFolder) -> list[str]:
    """Those that were flat or railed for most of the time."""
    recordings = folder.read()
    size = round(2 * recordings[0].sfreq)
    pieces = [each.signal[:, at : at + size] for each in recordings for at in range(0, each.n_samples, size)]
    dead = np.isin([contacts(piece, recordings[0].sfreq) for piece in pieces], ["flat", "railed"])
    return [
        name for name, share in zip(recordings[0].channels, dead.mean(axis=0), strict=True) if share > 0.5
    ]


def _eyes(dataset: Dataset, decoder: Decoder) -> dict[str, Any] | None:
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


def _verdict(facts: dict[str, Any], eyes: dict[str, Any] | None) -> dict[str, Any]:
    margin = facts["accuracy"] - facts["chance"]
    by_eyes = bool(
        eyes and eyes["p_value"] < _EYES_LEVEL and eyes["accuracy"] - eyes["chance"] >= _EYES_SHARE * margin
    )
    if facts["at_chance"]:
        verdict = (
            "This is chance: guessing could do as well. Check the electrodes and record more cues. Many "
            "people need several sessions."
        )
    elif by_eyes:
        verdict = "This may rest on your eyes. Keep them on the centre and your face relaxed, and start anew."
    else:
        verdict = "This is better than guessing."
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
