"""The phrases of a methods paragraph for a run's preprocessing, model, training and protocol.

Each function takes a part of the `config` in a run's result.json: its options, with the name of its class
under "kind". A class that has no phrase here, such as a user's, is named with all its options, so that what
is written is true for any run. A citation is written as its key in `references.py`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from bcibench.metrics.benchmark import BenchmarkCell

Options = Mapping[str, Any]

# For each class: what it is called, and the work to cite, if any.
_TITLES = {
    "AverageReference": ("the common average reference", ""),
    "Baseline": ("baseline correction by the start of each trial", ""),
    "CSP": ("common spatial patterns", "Ramoser et al. 2000"),
    "CSD": ("the current source density by spherical splines", "Perrin et al. 1989"),
    "EOGRegression": ("regression on the EOG channels", "Schlögl et al. 2007"),
    "EuclideanAlignment": ("Euclidean alignment of each session", "He and Wu 2020"),
    "FilterBank": ("a bank of Butterworth band-pass filters", ""),
    "MovingStandardise": ("exponential moving standardisation", "Schirrmeister et al. 2017"),
    "Notch": ("a notch filter", ""),
    "PercentileScale": ("division by a percentile of the training trials", ""),
    "RunningAlignment": ("Euclidean alignment by a session's trials so far", "He and Wu 2020"),
    "RunningCentre": ("centring by a session's trials so far", ""),
    "STFT": ("a short-time Fourier transform", ""),
    "Scale": ("multiplication by a constant", ""),
    "SessionCentre": ("centring of each session", ""),
    "SigmaClip": ("clipping", ""),
    "TimeBins": ("averaging in bins of time", ""),
    "Xdawn": ("xDAWN spatial filters", "Rivet et al. 2009"),
    "ZScore": ("z-scoring of each channel by the training trials", ""),
    "Braindecode": ("a network of the braindecode library", "Schirrmeister et al. 2017"),
    "CCA": ("canonical correlation analysis", "Lin et al. 2006"),
    "CSPLDA": ("common spatial patterns with linear discriminant analysis", "Ramoser et al. 2000"),
    "DeepConvNet": ("the Deep ConvNet", "Schirrmeister et al. 2017"),
    "EEGNet": ("EEGNet", "Lawhern et al. 2018"),
    "EEGTCNet": ("EEG-TCNet", "Ingolfsson et al. 2020"),
    "FilterBankCCA": ("filter-bank canonical correlation analysis", "Chen et al. 2015"),
    "FilterBankCSP": ("filter-bank common spatial patterns", "Ang et al. 2008"),
    "FilterBankTangentSpace": ("a Riemannian classifier on a filter bank", "after Kalunga et al. 2016"),
    "KNN": ("a k-nearest-neighbours classifier", "Cover and Hart 1967"),
    "LDA": ("linear discriminant analysis", ""),
    "LSTM": ("an LSTM network", "Hochreiter and Schmidhuber 1997"),
    "MLP": ("a multilayer perceptron", ""),
    "SMLR": ("sparse multinomial logistic regression", "Krishnapuram et al. 2005"),
    "SVM": ("a support vector machine", "Cortes and Vapnik 1995"),
    "ShallowConvNet": ("the Shallow ConvNet", "Schirrmeister et al. 2017"),
    "TangentSpace": (
        "logistic regression in the tangent space of covariance matrices",
        "Barachant et al. 2012",
    ),
    "XdawnTangentSpace": ("logistic regression on xDAWN covariances", "Barachant and Congedo 2014"),
    "Chronological": ("training on the first trials of each session and testing on its last", ""),
    "DatasetTransfer": ("testing on one dataset after training on the others", ""),
    "FineTune": ("leaving one subject out, and fine-tuning on other trials of theirs than those tested", ""),
    "LeaveOneRunOut": ("leave-one-run-out cross-validation", ""),
    "LeaveOneSubjectOut": ("leave-one-subject-out cross-validation", ""),
    "RandomSplits": ("random splits of each subject's trials", ""),
    "RunTransfer": ("training and testing on different runs of a subject", ""),
    "SessionTransfer": ("training and testing on different sessions of a subject", ""),
    "SubjectHoldout": ("testing on held-out subjects", ""),
}
# After any other step, the signal may be in another unit.
_STEPS_THAT_KEEP_VOLTS = {
    *("Butterworth", "FIR", "FilterBank", "Notch", "Resample", "Baseline", "SigmaClip", "TimeBins"),
    *("AverageReference", "Reference", "Interpolate", "EOGRegression", "ICA"),
}
# A larger limit of rejection is for an uncalibrated signal, which the config of arrays does not record.
_LARGEST_LIMIT_IN_VOLTS = 0.01
_OPTIONS_NOT_SAID = ("kind", "path", "digest")
_OPTIMISERS = {"adam": "Adam", "adamw": "AdamW", "sgd": "SGD"}
# Options of `training` that are named as they are, unless they have this value, at which they do nothing.
_FURTHER_TRAINING_OPTIONS = {
    "freeze": 0,
    "second_phase": False,
    "average_last": 0,
    "precision": "32",
    "gradient_clip": None,
    "callbacks": {},
}
_AUGMENTATION_CITATIONS = {"recombine": "Lotte 2015", "mixup": "Zhang et al. 2018"}


def join_words(words: Sequence[str]) -> str:
    """Join words as in a sentence: "a", "a and b", or "a, b and c"."""
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def count(number: int, noun: str) -> str:
    """Write "1 fold" or "2,478 trials"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def _format_value(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, list):
        return f"[{', '.join(_format_value(item) for item in value)}]"
    if isinstance(value, dict):  # a user's class or function, with its arguments
        arguments = {key: item for key, item in value.items() if key != "_target_"}
        return _add_details(str(value.get("_target_", "")), _list_options(arguments)).strip()
    return str(value)


def _list_options(options: Options) -> str:
    """Write options as "a=1, b=2". Those that are null or empty are left out."""
    said = {
        key: value
        for key, value in options.items()
        if key not in _OPTIONS_NOT_SAID and value not in (None, {}, [])
    }
    return ", ".join(f"{key}={_format_value(value)}" for key, value in said.items())


def _add_details(phrase: str, *details: str) -> str:
    return f"{phrase} ({'; '.join(filter(None, details))})" if any(details) else phrase


def _describe_by_title(part: Options) -> str:
    title, citation = _TITLES.get(part["kind"], (part["kind"].removeprefix("own "), ""))
    return _add_details(title, citation, _list_options(part))


def describe_steps(steps: Sequence[Options], is_in_volts: bool) -> list[str]:
    """Describe each preprocessing step. `is_in_volts` says whether the first one gets a signal in volts."""
    phrases = []
    for step in steps:
        if step["kind"] == "Reject":
            phrases.append(_describe_rejection(step, is_in_volts))
        else:
            phrases.append(_describe_step(step))
            is_in_volts = is_in_volts and step["kind"] in _STEPS_THAT_KEEP_VOLTS
    return phrases


def _describe_step(step: Options) -> str:
    kind = step["kind"]
    if kind in ("Butterworth", "FIR"):
        return _describe_filter(step)
    if kind == "Resample":
        return f"{_name_phase(step)} resampling to {step['sfreq']:g} Hz"
    if kind == "Reference":
        return _describe_reference(step)
    if kind == "Interpolate":
        return _describe_interpolation(step)
    if kind == "ICA":
        return _describe_ica(step)
    return _describe_by_title(step)


def _describe_rejection(step: Options, is_in_volts: bool) -> str:
    limit = step["peak_to_peak"]
    if is_in_volts and limit < _LARGEST_LIMIT_IN_VOLTS:
        amount = f"{limit * 1e6:g} µV"
    else:
        amount = f"{limit:g} in the signal's unit at that step"
    return f"rejection of training trials in which a channel's peak-to-peak amplitude exceeded {amount}"


def _describe_reference(step: Options) -> str:
    channels = step["channels"]
    if not channels:  # the step takes the first pair that it finds, and the config does not say which
        return "re-referencing to the mastoids' mean [say which: M1 and M2, A1 and A2, or TP9 and TP10]"
    return f"re-referencing to {'the mean of ' if len(channels) > 1 else ''}{join_words(channels)}"


def _describe_interpolation(step: Options) -> str:
    bad = ["those marked as bad in a recording"]
    if step["flat"]:
        bad.append("those that were flat or missing throughout one")
    if step["channels"]:
        bad.append(f"{join_words(step['channels'])} in all recordings")
    for recording, channels in step["by_subject"].items():
        if channels:
            parts = zip(("subject", "session", "run"), recording.split("/"), strict=False)
            bad.append(f"{join_words(channels)} in {', '.join(f'{word} {name}' for word, name in parts)}")
    return _add_details("interpolation of bad electrodes by spherical splines", "Perrin et al. 1989", *bad)


def _describe_ica(step: Options) -> str:
    return _add_details(
        "removal of eye artefacts by independent component analysis",
        "Jung et al. 2000",
        f"FastICA, Hyvärinen 1999, with at most {step['n_components']} components and the seed "
        f"{step['seed']}, fitted on each fold's training trials",
        f"a component was removed if its absolute correlation with an EOG channel reached "
        f"{step['threshold']:g}, or, without EOG channels, if that with the frontal electrodes did and it "
        "was strongest beside the eyes and not Gaussian",
    )


def _name_phase(step: Options) -> str:
    return "zero-phase" if step.get("phase") == "zero" else "causal"


def _describe_filter(step: Options) -> str:
    """Describe a filter, as in "a causal Butterworth band-pass filter from 8 to 30 Hz (order 4)"."""
    kind, phase = step["kind"], _name_phase(step)
    if step["low"] and step["high"]:
        band = f"band-pass filter from {step['low']:g} to {step['high']:g} Hz"
    elif step["low"]:
        band = f"high-pass filter at {step['low']:g} Hz"
    else:
        band = f"low-pass filter at {step['high']:g} Hz"
    size = f"order {step['order']}" if kind == "Butterworth" else f"{step['seconds']:g} s long"
    if kind == "Butterworth" and phase == "zero-phase":
        size += ", applied forwards and backwards"
    return f"a {phase} {kind} {band} ({size})"


def describe_model(model: Options) -> str:
    """Describe a model with its options."""
    if model["kind"] == "CustomNetwork":
        options = {**model.get("arguments", {}), "weights": model.get("weights")}
        return _add_details(f"the network {model['name']} [describe it]", _list_options(options))
    if model["kind"] == "Estimator":
        return f"the scikit-learn estimator {model['name']} [give its settings]"
    if model["kind"] == "FilterBankCCA":
        return _describe_filter_bank_cca(model)
    return _describe_by_title({**model, "balance_classes": model.get("balance_classes") or None})


def _describe_filter_bank_cca(model: Options) -> str:
    """Describe `model=fbcca`. Its whitening is no part of the cited method, and so is said apart from it."""
    options = dict(model)
    seconds = options.pop("whiten", 0)
    unwhitened_share = options.pop("unwhitened_share", 0)  # a run of an earlier release has no such option
    phrase = _describe_by_title(options)
    if seconds:
        phrase += (
            ", to which we added a whitening of each trial by an autoregressive filter of "
            f"{1000 * seconds:g} ms"
        )
    if seconds and unwhitened_share:
        phrase += (
            "; the squared correlations of the whitened and the unwhitened trial were averaged with the "
            f"weights {1 - unwhitened_share:g} and {unwhitened_share:g}"
        )
    return phrase


def describe_protocol(protocol: Options) -> str:
    """Describe how the trials were split, in words that can follow "by"."""
    kind = protocol["kind"]
    if "outer" in protocol:  # a search has wrapped the user's protocol
        part = "set aside during" if kind == "SetAside" else "used for validation in"
        return f"the folds of {describe_protocol(protocol['outer'])} that were {part} a hyperparameter search"
    options = {key: value for key, value in protocol.items() if key != "pooled"}
    if kind == "SubjectKFold":
        blocks = "subjects drawn at random" if protocol["shuffle"] else "consecutive subjects"
        phrase = f"{protocol['k']}-fold cross-validation over blocks of {blocks}"
        phrase = _add_details(phrase, _list_options({"n_train_subjects": protocol.get("n_train_subjects")}))
    elif kind == "WithinSubjectKFold":
        parts = "trials drawn at random" if protocol["shuffle"] else "blocks of trials in their stored order"
        phrase = f"{protocol['k']}-fold cross-validation within each subject, over {parts}"
    else:
        if kind == "FineTune" and protocol.get("test_runs"):  # which then decide the split
            del options["test"], options["valid"]
        phrase = _describe_by_title(options)
    if "pooled" in protocol:
        phrase += (
            ", with one model for all subjects" if protocol["pooled"] else ", with a model for each subject"
        )
    return phrase


def describe_training(cell: BenchmarkCell) -> str:
    """Describe how a network was trained, in words that can follow its name; "" for other models."""
    if not cell.is_network:
        return ""
    config = cell.summary["config"]
    training = config["training"]
    length = count(training["steps"], "step") if training["steps"] else count(training["epochs"], "epoch")
    phrase = (
        f"for {'at most ' if training['patience'] else ''}{length} in batches of {training['batch_size']}"
    )
    if cell.trains_itself:
        phrase += ", by its own training step and optimiser"
    else:
        phrase += f", {_describe_optimisation(training)}"
        if cell.trains_itself is None and config["model"]["kind"] == "CustomNetwork":
            phrase += " (unless its class defines its own)"
    if training["patience"]:
        patience = count(training["patience"], "epoch")
        phrase += f", stopping after {patience} without a better validation {training['monitor']}"
    if training["ensemble"] > 1:
        phrase += f", as an ensemble of {training['ensemble']}"
    further = {
        key: training[key] for key, off in _FURTHER_TRAINING_OPTIONS.items() if training.get(key, off) != off
    }
    return _add_details(phrase, _list_options(further))


def _describe_optimisation(training: Options) -> str:
    """Describe the loss, the optimiser and the schedule of the learning rate."""
    optimiser, schedule, loss = training["optimizer"], training["schedule"], training["loss"]
    if isinstance(optimiser, str) and optimiser in _OPTIMISERS:
        details = [f"learning rate {training['lr']:g}"]
        if optimiser == "sgd":
            details.append(f"momentum {training['momentum']:g}")
        if training["weight_decay"]:
            details.append(f"weight decay {training['weight_decay']:g}")
        optimiser_phrase = f"{_OPTIMISERS[optimiser]} ({', '.join(details)})"
    else:
        offered = _list_options({"lr": training["lr"], "weight_decay": training["weight_decay"] or None})
        optimiser_phrase = f"the optimiser {_format_value(optimiser)}, given {offered} unless it sets its own"

    milestones = [
        str(epoch) for epoch in training["milestones"] if training["steps"] or epoch < training["epochs"]
    ]
    if schedule == "step" and milestones:
        schedule_phrase = f"a rate multiplied by {training['gamma']:g} after epoch {join_words(milestones)}"
    elif schedule in ("step", "constant"):
        schedule_phrase = "a constant rate"
    elif schedule == "cosine":
        schedule_phrase = "a cosine schedule"
    else:
        schedule_phrase = f"the schedule {_format_value(schedule)}"

    if loss in ("cross_entropy", "squared_error", "relu_squared_error"):
        options = {key: training[key] or None for key in ("label_smoothing", "balance_classes")}
        loss_phrase = _add_details(f"the {loss.replace('_', '-')} loss", _list_options(options))
    else:
        loss_phrase = f"the loss {_format_value(loss)}"
    return f"with {optimiser_phrase}, {schedule_phrase} and {loss_phrase}"


def describe_augmentation(cell: BenchmarkCell) -> str:
    """Describe the crops and the augmentation, as a list of options; "" if there are none."""
    augmentation = cell.summary["config"]["augmentation"]
    used = {key: value for key, value in augmentation.items() if value and key != "vote"}
    for key in ("crops", "recombine"):
        if used.get(key) == 1:
            del used[key]
    if not cell.is_network:  # the others change a network's batches
        used = {key: value for key, value in used.items() if key in ("crops", "crop_seconds", "copies")}
    if "crops" in used:
        used["vote"] = augmentation["vote"]
    citations = [citation for key, citation in _AUGMENTATION_CITATIONS.items() if key in used]
    return _add_details(_list_options(used), *citations)
