"""The training step of a calibration: making a decoder from the trials that the person has recorded.

A decoder is a trained model together with its preprocessing. By default a new one is trained from scratch,
by the same code as `bcibench run`: it is cross-validated for its score, and then trained on all trials. If
the user names a trained decoder to start from, `starting_decoder.py` fine-tunes or only tests that one
instead.

"Overrides" are the user's settings for the training, such as "model=csp_lda" or "training.epochs=20". One
such as "experiment=online" picks a ready-made set of them from conf/experiment/. A decoder's "score" is a
dict, `TrainingScore` in records.py. OUT is the session's output folder, `folder.out`.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcibench.calibration.folder import SessionFolder, make_dataset_config
from bcibench.calibration.records import TrainingScore
from bcibench.calibration.starting_decoder import (
    DecoderWithPredictions,
    calibrate_starting_decoder,
    choose_finetuning_settings,
)
from bcibench.calibration.verdicts import (
    find_dead_electrodes,
    give_verdict,
    score_against_chance,
    score_eye_channels,
)
from bcibench.config.building import build_dataset, build_experiment
from bcibench.config.composition import compose_single_run
from bcibench.config.overrides import get_override_key
from bcibench.data.cutting import TRIAL_TABLE_COLUMNS, cut_trials
from bcibench.data.datasets.base import Dataset
from bcibench.data.datasets.channel_picking import pick_channels
from bcibench.data.recording import Event, Recording
from bcibench.data.trials import Trials
from bcibench.decoder.adaptation import check_can_learn_online
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.loading import load_decoder
from bcibench.decoder.saving import save_decoder
from bcibench.errors import InputError, listing
from bcibench.evaluation.experiment import make_plan
from bcibench.evaluation.predictions import read_predictions
from bcibench.layout import Layout
from bcibench.preprocessing.pipeline import split_steps
from bcibench.reports.run_report import link_decoder
from bcibench.workflows.run import run_tracked_experiment

GROUPS_SHARED_WITH_RUN = ("model", "preprocessing", "training", "augmentation", "experiment")
"""The groups of options that `calibrate` shares with `run`, and passes on to the training as overrides."""
MIN_TRIALS_PER_CLASS = 5
"""The fewest trials of each class to train on: one for each of five folds. page.js states it too."""

_DEFAULT_OVERRIDES = ("model=tangent_space", "preprocessing=bandpass")
# The dataset here only fills that place in the config, and the session's recordings replace it later. The
# protocol cross-validates in five folds, and `final=true` then trains on all trials.
_FIXED_OVERRIDES = ("dataset=synthetic", "protocol=within_subject", "final=true")


@dataclass(frozen=True)
class CalibratedDecoder:
    """A decoder that is ready to give feedback, with its score as the page and result.json show it."""

    decoder: Decoder
    score: TrainingScore


class CalibrationTrainer:
    """Trains a session's decoder, as often as the person asks for it.

    It is made before anything is recorded, and checks its settings then, so that nobody records in vain.
    `starting_decoder` is the decoder to start from, or None to train from scratch. `config_dirs` are the
    user's own folders of configs. `online_lr` is the learning rate that will be used during feedback.
    """

    def __init__(
        self,
        starting_decoder: Decoder | None,
        overrides: Sequence[str],
        config_dirs: Sequence[Path],
        online_lr: float | None,
    ) -> None:
        self._starting_decoder = starting_decoder
        self._config_dirs = config_dirs
        if starting_decoder:
            self._overrides = list(overrides)
            self._finetuning = choose_finetuning_settings(starting_decoder, overrides)
            # The model's options. A network that was loaded as an ONNX graph has none.
            self._model = getattr(starting_decoder.predictor, "model", None)
            self._steps = starting_decoder.steps
        else:
            self._overrides = _add_default_overrides(overrides)
            self._config = compose_single_run([*self._overrides, *_FIXED_OVERRIDES], config_dirs)
            experiment, _options, _tracking = build_experiment(self._config)
            self._model = experiment.model
            self._steps = experiment.preprocessing

        noncausal_names = [type(step).__name__ for step in self._steps if not step.causal]
        if noncausal_names:
            raise InputError(
                f"The preprocessing ({listing(noncausal_names)}) needs later samples, so it cannot give live "
                "feedback. Use causal filters, and running_align or running_centre in place of align or "
                "centre, as experiment=online does."
            )
        if online_lr:
            check_can_learn_online(self._model, self._steps, "online_lr")

    def check_fits_source(self, layout: Layout, classes: Sequence[str], window: tuple[float, float]) -> None:
        """Raise InputError if the settings do not fit the live signal, as with too short a window.

        For that, a training is planned, but not run, on noise with the signal's channels and rate (`layout`).
        A starting decoder needs no such check, since workflow.py checks its channels on opening the source.
        """
        if self._starting_decoder:
            return
        unread_folder = Path()
        dataset_options = make_dataset_config(unread_folder, classes, window, synthetic=False)
        dataset_options |= self._region_option()
        experiment, _options, _tracking = build_experiment({**self._config, "dataset": dataset_options})
        recording, cues = _make_noise_with_cues(layout, classes, window)
        signal_steps, trial_steps = split_steps(experiment.preprocessing)
        needs_eog = any(step.needs_eog for step in trial_steps)
        recording = pick_channels(experiment.dataset, recording, needs_eog, signal_steps)
        cut = cut_trials(recording, cues, window, signal_steps)
        table = pd.DataFrame(cut.rows, columns=TRIAL_TABLE_COLUMNS)
        make_plan(experiment, Trials(cut.data, table, tuple(classes), cut.layout, recording.layout))

    def _region_option(self) -> dict[str, str]:
        """The dataset's option `region`, if the user's `experiment=` keeps to one region of the head."""
        region = self._config["dataset"].get("region")
        return {"region": region} if region else {}

    def load_earlier_decoder(self, folder: SessionFolder) -> CalibratedDecoder:
        """Load the decoder of a session that is being continued, as far as it had adapted in feedback."""
        score = folder.notes["training"]  # from session.json
        if score["overrides"] != self._overrides:
            note = "It was trained with other settings than those given now. Train again to use these."
            score = {**score, "notes": [*score["notes"], note]}
        adapted_folder = folder.out / "adapted"
        decoder_folder = adapted_folder if adapted_folder.exists() else folder.out / "decoder"
        return CalibratedDecoder(self._load_decoder(decoder_folder), score)

    def _load_decoder(self, decoder_folder: Path) -> Decoder:
        """Load a decoder that may contain a network or preprocessing steps of the user's own."""
        user_folders_and_classes: list[Any] = [*self._config_dirs, *(type(step) for step in self._steps)]
        # `model=` hands the user's own network back, since a saved decoder does not hold its Python class.
        # That fails if the decoder was trained with another model than the present settings name. `own=`
        # says where else the user's classes may be found.
        with suppress(InputError):
            return load_decoder(decoder_folder, model=self._model, own=user_folders_and_classes)
        return load_decoder(decoder_folder, own=user_folders_and_classes)

    def train(self, folder: SessionFolder, tracking: Mapping[str, Any]) -> CalibratedDecoder:
        """Make a decoder from all the session's recordings, judge its score, and save it as OUT/decoder.

        The recordings with feedback are used too. `tracking` holds the name of the MLflow `experiment`, and
        as `parent` the id of the session's own MLflow run.
        """
        dead_channels = find_dead_electrodes(folder)
        dataset_options = folder.as_dataset_config()
        contact_notes = []
        if self._starting_decoder:
            # A decoder's `source` has the channels and the rate that it expects.
            dataset_options["channels"] = list(self._starting_decoder.source.channels)
            dataset = build_dataset({"dataset": dataset_options})
            tested = calibrate_starting_decoder(self._starting_decoder, dataset, self._finetuning)
            run_id = tracking["parent"]
            used_dead_channels = [name for name in dead_channels if name in tested.decoder.source.channels]
            if used_dead_channels:
                contact_notes.append(f"The decoder uses {listing(used_dead_channels)}, which had no contact.")
        else:
            dataset_options |= {"exclude_channels": dead_channels, **self._region_option()}
            dataset = build_dataset({"dataset": dataset_options})
            tested, run_id = self._train_from_scratch(dataset_options, folder.out / "training", tracking)
            if dead_channels:
                contact_notes.append(f"{listing(dead_channels)} had no contact, and so went unused.")

        score = self._judge(tested, dataset)
        score["notes"] += contact_notes
        save_decoder(tested.decoder, folder.out / "decoder")
        # OUT/adapted holds the previous decoder, as it adapted during feedback. `load_earlier_decoder`
        # prefers that folder, so without this a continued session would get the previous decoder back.
        if (folder.out / "adapted").exists():
            save_decoder(tested.decoder, folder.out / "adapted")
        link_decoder(folder.out / "decoder", run_id)  # notes there which MLflow run trained it
        return CalibratedDecoder(tested.decoder, score)

    def _train_from_scratch(
        self, dataset_options: dict[str, Any], out: Path, tracking: Mapping[str, Any]
    ) -> tuple[DecoderWithPredictions, str | None]:
        """Do what `bcibench run` does, into the folder `out`. Returns the outcome and the MLflow run's id."""
        config = {**self._config, "dataset": dataset_options, "out": str(out), "tracking": dict(tracking)}
        result_json, _out = run_tracked_experiment(config, self._overrides)
        run_id = result_json["run_id"]
        decoder = self._load_decoder(out / "decoder")
        predictions = read_predictions(out / "predictions.csv")
        return DecoderWithPredictions(decoder, predictions, "in cross-validation"), run_id

    def _judge(self, tested: DecoderWithPredictions, dataset: Dataset) -> TrainingScore:
        """Score the predictions, and say whether chance or eye movements could explain that score."""
        accuracy = score_against_chance(tested.predictions)
        # `score_eye_channels` chooses the channels itself, and a `region` would narrow its choice further.
        eyes = score_eye_channels(dataset.changed(region=None), tested.decoder)
        return {**accuracy, "how": tested.how, "overrides": self._overrides, **give_verdict(accuracy, eyes)}


def _add_default_overrides(overrides: Sequence[str]) -> list[str]:
    """Add the default model and preprocessing, each unless the user has chosen one or an `experiment=`."""
    chosen_keys = {get_override_key(override) for override in overrides}
    if "experiment" in chosen_keys:
        return list(overrides)
    defaults = [default for default in _DEFAULT_OVERRIDES if get_override_key(default) not in chosen_keys]
    return [*defaults, *overrides]


def _make_noise_with_cues(
    layout: Layout, classes: Sequence[str], window: tuple[float, float]
) -> tuple[Recording, list[Event]]:
    """Make a stand-in for the shortest session: 10 µV of noise, and cues whose windows do not overlap."""
    cue_spacing = round((abs(window[0]) + window[1] + 2) * layout.sfreq)  # samples
    cue_names = list(classes) * MIN_TRIALS_PER_CLASS
    cues = [Event((index + 2) * cue_spacing, name) for index, name in enumerate(cue_names)]
    n_samples = (len(cues) + 3) * cue_spacing  # with room before the first cue and after the last
    noise = np.random.default_rng(0).normal(0, 1e-5, (layout.n_channels, n_samples))
    return Recording(noise, layout.channels, layout.types, layout.sfreq, origin="The source"), cues
