"""Calibrating from a decoder that is already trained, which the user names with `decoder=`.

A decoder is a trained model together with its preprocessing. If the model is a PyTorch network, it is
fine-tuned on the person's new trials, and that is scored by cross-validation. Any other model, including a
network that was loaded only as an ONNX graph, is just scored on those trials. `training.py` calls this file.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bcibench.config.overrides import get_override_key, parse_override
from bcibench.data.datasets.base import Dataset
from bcibench.data.loading import load_trials
from bcibench.data.trials import Trials
from bcibench.decoder.adaptation import predict_in_recorded_order
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import NetworkPredictor
from bcibench.errors import InputError
from bcibench.evaluation.fitting import Fitter
from bcibench.evaluation.predictions import make_prediction_table
from bcibench.metrics.scoring import is_correct
from bcibench.protocols.all_trials import AllTrials
from bcibench.protocols.base import Fold
from bcibench.protocols.folds import make_folds
from bcibench.protocols.within import WithinSubjectKFold
from bcibench.training.devices import configure_computation
from bcibench.training.settings import Training
from bcibench.workflows.finetune import FinetuneOptions, make_finetuning_settings

_SEED = 0  # of the folds and of the fine-tuning


class DecoderWithPredictions(NamedTuple):
    """The decoder that a calibration will use, and the predictions from which its score is computed."""

    decoder: Decoder
    predictions: pd.DataFrame
    """The `label` and the `predicted` class of each trial, from a decoder that was not trained on it."""
    how: str
    """How they were made, as the end of the sentence "80% of 40 trials correct ..."."""


def choose_finetuning_settings(decoder: Decoder, overrides: Sequence[str]) -> Training | None:
    """Combine a network's own training settings with the user's, or return None if it is no network.

    `overrides` are the user's settings, each as "KEY=VALUE". The decoder fixes the model and the
    preprocessing. So the only ones allowed are those such as "training.epochs=20", and only for a network.
    """
    is_network = isinstance(decoder.predictor, NetworkPredictor)
    for override in overrides:
        if not (is_network and override.startswith("training.")):
            raise InputError(
                f"{override} does not go with decoder=, since a trained decoder keeps its own settings. Only "
                "a network's training.OPTION=VALUE can change. Leave out either that setting or decoder=."
            )
    if not is_network:
        return None
    changes = {
        get_override_key(override).removeprefix("training."): parse_override(override).value()
        for override in overrides
    }
    # These are the options of `bcibench finetune`. It requires a decoder and an input, which go unused here.
    options = FinetuneOptions(decoder="", input=("",), training=changes)
    return make_finetuning_settings(decoder, options)


def calibrate_starting_decoder(
    decoder: Decoder, dataset: Dataset, training: Training | None
) -> DecoderWithPredictions:
    """Fine-tune a copy of `decoder` on the session's `dataset`. If `training` is None, only test it."""
    trials = load_trials(dataset.changed(classes=decoder.classes), decoder.signal_steps)
    # A digest is a hash that identifies a trial. `provenance.trials` has those of the training trials.
    n_trained_on = trials.table["digest"].isin(decoder.provenance.trials).sum()
    if n_trained_on:
        raise InputError(
            f"The given decoder was trained on {n_trained_on} of these trials, so no score on them would be "
            "honest. Leave decoder= out, or record new trials in another folder with out=."
        )
    if training is None:
        all_rows = np.arange(len(trials))
        probabilities = predict_in_recorded_order(decoder, trials, all_rows, lr=None)
        predictions = make_prediction_table(trials, all_rows, decoder.crops, probabilities)
        return DecoderWithPredictions(decoder, predictions, "with the given decoder, unchanged")

    with configure_computation(threads=1):
        predictions = _cross_validate_finetuning(decoder, trials, training)
        # `AllTrials` makes one fold, without test trials. `training.validation` is a share to validate on.
        all_trials = make_folds(AllTrials(), trials.table, trials.classes, _SEED, training.validation)[0]
        final_decoder = _finetune(decoder, trials, all_trials, training)

    accuracy = float(is_correct(predictions).mean())
    note = "It has no test of its own: this is the score of fine-tuning in cross-validation (5 folds)."
    # The provenance is the decoder's record of its training. `held_out` would list its test trials.
    provenance = replace(
        final_decoder.provenance,
        cross_validation={"accuracy": accuracy, "metric": "accuracy", "score": accuracy, "note": note},
        held_out=[],
        synthetic=final_decoder.provenance.synthetic or dataset.synthetic,
    )
    return DecoderWithPredictions(
        final_decoder.changed(provenance=provenance), predictions, "after fine-tuning, in cross-validation"
    )


def _cross_validate_finetuning(decoder: Decoder, trials: Trials, training: Training) -> pd.DataFrame:
    """Predict each fold's test trials with a copy of `decoder` that was fine-tuned on the other trials."""
    fold_predictions = []
    for fold in make_folds(WithinSubjectKFold(), trials.table, trials.classes, _SEED, training.validation):
        finetuned = _finetune(decoder, trials, fold, training)
        probabilities = predict_in_recorded_order(finetuned, trials, fold.test, lr=None)
        fold_predictions.append(make_prediction_table(trials, fold.test, decoder.crops, probabilities))
    return pd.concat(fold_predictions, ignore_index=True)


def _finetune(decoder: Decoder, trials: Trials, fold: Fold, training: Training) -> Decoder:
    """Train a copy of `decoder` further on the training trials of `fold`."""
    # `Fitter.tune` takes its trials from a fold's `tune` and `tune_valid`, not from `train` and `valid`.
    no_trials = np.empty(0, int)
    tuning_fold = Fold(fold.name, no_trials, fold.test, tune=fold.train, tune_valid=fold.valid)
    return Fitter(_SEED).tune(decoder, trials, tuning_fold, training)
