"""Training on a session's recordings, from scratch or from a given decoder."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcibench.calibration.folder import SessionFolder, dataset_config
from bcibench.calibration.verdicts import bad_electrodes, eyes_alone, judged, verdict_on
from bcibench.config.building import build_dataset, build_experiment
from bcibench.config.composition import composed_run
from bcibench.config.overrides import key_of, parse_override
from bcibench.data.cutting import COLUMNS, cut_trials
from bcibench.data.datasets.base import Dataset
from bcibench.data.loading import load_trials, pick_channels
from bcibench.data.recording import Event, Recording
from bcibench.data.trials import Trials
from bcibench.decoder.adaptation import check_learns, probabilities_in_order
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import NetworkPredictor
from bcibench.decoder.storage import load_decoder, save_decoder
from bcibench.errors import InputError, listing
from bcibench.evaluation.experiment import make_plan
from bcibench.evaluation.fitting import Fitter
from bcibench.evaluation.predictions import prediction_rows, read_predictions
from bcibench.layout import Layout
from bcibench.metrics.scoring import is_correct
from bcibench.preprocessing.pipeline import split_steps
from bcibench.protocols.all_trials import AllTrials
from bcibench.protocols.base import Fold
from bcibench.protocols.folds import make_folds
from bcibench.protocols.within import WithinSubjectKFold
from bcibench.reports.run_report import link_decoder
from bcibench.training.devices import computing
from bcibench.workflows.finetune import FinetuneOptions, finetuning_settings
from bcibench.workflows.run import run_config

OF_RUN = ("model", "preprocessing", "training", "augmentation", "experiment")
"""The groups of `run` that `calibrate` passes on."""
_RECIPE = ("model=tangent_space", "preprocessing=bandpass")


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
        self.given, self.config_dirs, self.overrides = given, config_dirs, list(overrides)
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
        self.training = finetuning_settings(given, options) if is_network else None

    def check(self, layout: Layout, classes: Sequence[str], window: tuple[float, float]) -> None:
        """Plan the training on noise of the source's shape, which raises what it would raise later."""
        if self.given:
            return
        values = {**dataset_config(Path(), classes, window, False), **self._region}
        experiment = build_experiment({**self.config, "dataset": values})[0]
        apart = round((abs(window[0]) + window[1] + 2) * layout.sfreq)
        cues = [Event((index + 2) * apart, name) for index, name in enumerate(list(classes) * 5)]
        noise = np.random.default_rng(0).normal(0, 1e-5, (layout.n_channels, (len(cues) + 3) * apart))
        heard = Recording(noise, layout.channels, layout.types, layout.sfreq, origin="The source")
        signal, trial = split_steps(experiment.preprocessing)
        heard = pick_channels(experiment.dataset, heard, any(step.needs_eog for step in trial))
        cut = cut_trials(heard, cues, window, signal)
        table = pd.DataFrame(cut.rows, columns=COLUMNS)
        make_plan(experiment, Trials(cut.data, table, tuple(classes), cut.layout, heard.layout))

    @property
    def _region(self) -> dict[str, str]:
        """What a recipe says of the electrodes."""
        region = self.config["dataset"].get("region")
        return {"region": region} if region else {}

    def resumed(self, folder: SessionFolder) -> Trained:
        """The session's decoder, as far as it had adapted."""
        facts, adapted = folder.notes["training"], folder.out / "adapted"
        if facts["overrides"] != self.overrides:
            note = "It was trained with other settings than those given now. Train again to use these."
            facts = facts | {"notes": [*facts["notes"], note]}
        return Trained(self._load(adapted if adapted.exists() else folder.out / "decoder"), facts)

    def _load(self, folder: Path) -> Decoder:
        own: list[Any] = [*self.config_dirs, *map(type, self._steps)]
        with suppress(InputError):  # if the model is another than was trained
            return load_decoder(folder, model=self._model, own=own)
        return load_decoder(folder, own=own)

    def train(self, folder: SessionFolder, parent: Mapping[str, Any]) -> Trained:
        """Cross-validate, then train on all trials into OUT/decoder. `parent` is where to track it."""
        bad, values = bad_electrodes(folder), folder.dataset()
        if self.given:
            dataset = build_dataset({"dataset": {**values, "channels": list(self.given.source.channels)}})
            decoder, rows, how = self._from_decoder(self.given, dataset)
            bad = [name for name in bad if name in decoder.source.channels]
            notes = [f"The decoder uses {listing(bad)}, which had no contact."] if bad else []
            run_id = parent["parent"]
        else:
            values |= {"exclude_channels": bad, **self._region}
            dataset, out = build_dataset({"dataset": values}), folder.out / "training"
            config = {**self.config, "dataset": values, "out": str(out), "tracking": dict(parent)}
            run_id = run_config(config, self.overrides)[0]["run_id"]
            decoder = self._load(out / "decoder")
            rows, how = read_predictions(out / "predictions.csv"), "in cross-validation"
            notes = [f"{listing(bad)} had no contact, and so went unused."] if bad else []
        facts = judged(rows) | {"how": how, "overrides": self.overrides}
        eyes = eyes_alone(dataset.changed(region=None), decoder)
        facts |= verdict_on(facts, eyes)
        save_decoder(decoder, folder.out / "decoder")
        if (folder.out / "adapted").exists():  # it was the earlier decoder's
            save_decoder(decoder, folder.out / "adapted")
        link_decoder(folder.out / "decoder", run_id)
        return Trained(decoder, facts | {"notes": [*facts["notes"], *notes]})

    def _from_decoder(self, given: Decoder, dataset: Dataset) -> tuple[Decoder, pd.DataFrame, str]:
        trials = load_trials(dataset.changed(classes=given.classes), given.signal_steps)
        if seen := trials.table["digest"].isin(given.provenance.trials).sum():
            raise InputError(
                f"The given decoder was trained on {seen} of these trials, so no score on them would be "
                "honest. Leave decoder= out, or choose another out."
            )
        everything = np.arange(len(trials))
        if self.training is None:
            scored = probabilities_in_order(given, trials, everything, None)
            rows = prediction_rows(trials, everything, given.crops, scored)
            return given, rows, "with the given decoder, unchanged"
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
        accuracy = float(is_correct(rows).mean())
        note = "It has no test of its own: this is the score of fine-tuning in cross-validation (5 folds)."
        estimate = {"accuracy": accuracy, "metric": "accuracy", "score": accuracy, "note": note}
        synthetic = final.provenance.synthetic or dataset.synthetic
        known = replace(final.provenance, cross_validation=estimate, held_out=[], synthetic=synthetic)
        return final.changed(provenance=known), rows, "after fine-tuning, in cross-validation"
