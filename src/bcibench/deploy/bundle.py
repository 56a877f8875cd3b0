"""Writing a bundle: the folder that is copied to a device, such as a Jetson, to run a trained decoder there.

`bcibench export` and `bcibench bench` both call `write_bundle`. A bundle holds:

    model.onnx           the network as an ONNX graph in 32-bit floats (fp32)
    model.fp16.onnx      the same in 16-bit floats (fp16), if such a graph could be made
    model.scaled.onnx    along with that, an fp32 graph from which TensorRT makes its own fp16 version
    trials.npz           inputs for the graphs, and the probabilities that PyTorch computed from them
    runner.py            the script that times the graphs and checks them against those probabilities
    bundle.json          a description of the graphs and the trials, with their checksums

A decoder is a trained model together with its preprocessing, and a graph does not start from the raw signal.
`fold_decoder` in folding.py merges ("folds") what it can of the preprocessing into the network, which then
becomes the graph. Its result is the argument `folded`: `folded.inside` names the merged steps, and
`folded.outside` has the steps that must still be applied to each trial. Signal steps, such as filters on the
continuous recording, always stay outside.

Some decoders cut each trial into several pieces, called crops, and may average their predictions, which is
called voting. The argument `sample` is a selection of inputs, a `CheckSample`, and not one sample of EEG.
"""

import hashlib
import shutil
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import onnx

from bcibench.data.trials import Trials
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import NetworkPredictor
from bcibench.deploy import runner
from bcibench.deploy.folding import FoldedDecoder, fold_decoder
from bcibench.deploy.graphs import export_graph, find_oldest_tensorrt, list_operators, list_tensorrt_caveats
from bcibench.deploy.half_precision import convert_to_fp16, rescale_for_fp16
from bcibench.errors import InputError
from bcibench.preprocessing.crops import Examples
from bcibench.preprocessing.pipeline import start_signal_steps
from bcibench.utils.files import atomic_folder, write_json

EXPORT_TOLERANCE = 1e-4
"""By default, no probability of the fp32 graph may differ from PyTorch's by more than this."""

_CHECK_BATCH_SIZE = 32
_MAX_ERROR_CHARACTERS = 200

# The noise that stands in for missing data. Its first seconds are thrown away, so that the filters settle.
_NOISE_TRIALS = 8
_NOISE_VOLTS = 2e-5
_NOISE_SETTLING_SECONDS = 10


@dataclass(frozen=True)
class CheckSample:
    """The inputs on which an exported graph is checked, with the outputs that it should give.

    An input is a whole trial, or one crop of it if the decoder cuts its trials into several crops.
    """

    x: np.ndarray
    """The inputs (inputs, channels, samples), after all preprocessing that stays outside the graph."""
    expected: np.ndarray
    """The probabilities (inputs, classes) that the decoder computes for them in PyTorch, in fp32."""
    labels: np.ndarray
    """The true class's index for each prediction: for each input, or for each trial if its crops vote.

    It is empty if no accuracy is to be reported: for noise, and for the training trials that stand in for
    test trials if the decoder was trained on all trials.
    """
    origin: str
    """Where the inputs come from, in words such as "held-out trials"."""


class _GraphCheck(TypedDict):
    """How closely a graph's outputs match PyTorch's. It is an entry of `checks` in bundle.json."""

    max_difference: float
    """The largest difference in any probability."""
    agreement: float
    """The share of the inputs for which both predict the same class."""


@dataclass
class _ExportedGraphs:
    """The graphs of a bundle, and what was learnt while making them."""

    graphs: dict[str, onnx.ModelProto]
    """By kind: "fp32", and if they could be made, "scaled" and "fp16"."""
    checks: dict[str, _GraphCheck]
    """The check of "fp32", and if there is an fp16 graph, of "fp16_emulated": fp32 with fp16's rounding."""
    warnings: list[str]
    fp16_scale: float = 1.0
    """The factor by which the input of the graph "scaled" must be multiplied."""


def make_trial_sample(
    decoder: Decoder, folded: FoldedDecoder, trials: Trials, rows: np.ndarray, limit: int, origin: str
) -> CheckSample:
    """Prepare real trials for checking a graph: at most `limit` of the `rows` of `trials`, evenly spread.

    The trials must have passed the decoder's signal steps already. `origin` says where they come from.
    """
    all_crops = Examples.of(trials.data, rows, trials.labels[rows], decoder.crops)
    crops_per_trial = len(decoder.crops.starts)
    kept_trials = np.unique(np.linspace(0, len(rows) - 1, min(limit, len(rows))).astype(int))
    # The crops of a trial follow each other in `all_crops`.
    kept_crops = (kept_trials[:, None] * crops_per_trial + np.arange(crops_per_trial)).ravel()
    # All crops are preprocessed before some are picked, since a step such as alignment looks at them all.
    inputs = folded.outside.apply(all_crops.take(), trials.sessions[all_crops.rows])[kept_crops]
    expected = decoder.predictor.probabilities(decoder.examples(trials, rows).subset(kept_crops))
    labels = all_crops.labels[kept_crops]
    if decoder.crops.vote:
        labels = labels[::crops_per_trial]
    return CheckSample(inputs, expected, labels, origin)


def make_noise_sample(decoder: Decoder, folded: FoldedDecoder) -> CheckSample:
    """Prepare inputs for checking a graph when the decoder's data is gone.

    They are 20 µV of white noise, which passes through the decoder's preprocessing as a recording would.
    """
    n_crops = _NOISE_TRIALS * len(decoder.crops.starts)
    n_kept_samples = n_crops * decoder.crops.length  # at the sampling rate after preprocessing
    seconds = _NOISE_SETTLING_SECONDS + n_kept_samples / decoder.fitted.layout.sfreq
    raw_layout = decoder.source  # the channels and the rate that the decoder expects of a recording
    # A step's warm-up is the number of samples that it needs before its first output.
    n_warm_up_samples = sum(step.warm_up() for step in decoder.signal_steps)
    n_noise_samples = n_warm_up_samples + round(seconds * raw_layout.sfreq)
    noise = np.random.default_rng(0).normal(0, _NOISE_VOLTS, (raw_layout.n_channels, n_noise_samples))

    signal = start_signal_steps(decoder.signal_steps, raw_layout).finish(noise)
    crops = np.stack(np.hsplit(signal[:, -n_kept_samples:], n_crops))  # (crops, channels, samples)
    dummy_labels = np.zeros(n_crops, int)
    expected = decoder.predictor.probabilities(Examples.whole(decoder.fitted.apply(crops), dummy_labels))
    return CheckSample(
        folded.outside.apply(crops), expected, labels=np.empty(0, int), origin="synthetic noise"
    )


def write_bundle(
    decoder: Decoder,
    sample: CheckSample,
    folder: Path,
    opset: int | None = 11,
    run_id: str | None = None,
    tolerance: float = EXPORT_TOLERANCE,
) -> dict[str, Any]:
    """Export a decoder to ONNX, check the graph against PyTorch on `sample`, and write the bundle `folder`.

    `opset` is the version of ONNX's set of operators; with None, a few are tried from 11 upwards. `run_id`
    is the id of the MLflow run that trained the decoder. Nothing is written if a probability of the fp32
    graph differs from PyTorch's by more than `tolerance`. An earlier bundle in `folder` is replaced.

    Returns the content of bundle.json, without the checksums.
    """
    if folder.exists() and any(folder.iterdir()) and not (folder / "bundle.json").exists():
        raise InputError(f"{folder} is neither empty nor an earlier bundle. Choose another folder with out=.")
    folded = fold_decoder(decoder)
    exported = _export_fp32_graph(folded, sample, opset, tolerance)
    _add_fp16_graphs(exported, sample)
    description = _describe_bundle(decoder, folded, sample, exported, run_id)
    _write_files(folder, exported.graphs, sample, description)
    return description


def _export_fp32_graph(
    folded: FoldedDecoder, sample: CheckSample, opset: int | None, tolerance: float
) -> _ExportedGraphs:
    """Export the fp32 graph, and raise InputError unless it gives PyTorch's probabilities."""
    graph = export_graph(folded, opset)
    check = _check_against_pytorch(graph, sample)
    if check["max_difference"] > tolerance:
        raise InputError(
            f"The exported graph differs from PyTorch by {check['max_difference']:.1e} in probability, past "
            f"the tolerance of {tolerance:g}, so nothing was written. A large offset in the signal can "
            "cause this. Train with a high-pass filter, or raise export_tolerance."
        )
    return _ExportedGraphs(
        graphs={"fp32": graph}, checks={"fp32": check}, warnings=list_tensorrt_caveats(graph)
    )


def _add_fp16_graphs(exported: _ExportedGraphs, sample: CheckSample) -> None:
    """Add the graphs "scaled" and "fp16" to `exported`. If they cannot be made, add a warning instead."""
    try:
        scaled_graph, exported.fp16_scale = rescale_for_fp16(exported.graphs["fp32"], sample.x)
        fp16_graph = convert_to_fp16(scaled_graph, exported.fp16_scale)
        # Running it once shows that it is valid. Its error is measured on an emulation, since on a CPU
        # ONNX Runtime computes most of an fp16 graph in fp32, which would hide the rounding.
        fp16_runtime = runner.OnnxRuntime(fp16_graph.SerializeToString(), "fp16")
        fp16_runtime(sample.x[:1])
        emulation = convert_to_fp16(scaled_graph, exported.fp16_scale, emulated=True)
        exported.checks["fp16_emulated"] = _check_against_pytorch(emulation, sample)
        exported.graphs |= {"scaled": scaled_graph, "fp16": fp16_graph}
    except Exception as error:  # the errors of ONNX and ONNX Runtime have no narrower base class in common
        first_line = str(error).strip().partition("\n")[0]
        cause = first_line[:_MAX_ERROR_CHARACTERS]
        exported.warnings.append(
            f"No fp16 graph could be made ({cause}). The fp32 one is whole, and bench measures only that."
        )


def _check_against_pytorch(graph: onnx.ModelProto, sample: CheckSample) -> _GraphCheck:
    """Run a graph on the sample in ONNX Runtime, and compare its probabilities with the expected ones."""
    runtime = runner.OnnxRuntime(graph.SerializeToString())
    batch_starts = range(0, len(sample.x), _CHECK_BATCH_SIZE)
    probabilities = np.concatenate(
        [runtime(sample.x[start : start + _CHECK_BATCH_SIZE]) for start in batch_starts]
    )
    differences = np.nan_to_num(np.abs(probabilities - sample.expected), nan=1)  # a NaN is wholly wrong
    return {
        "max_difference": float(differences.max()),
        "agreement": float(np.mean(probabilities.argmax(axis=1) == sample.expected.argmax(axis=1))),
    }


def _describe_bundle(
    decoder: Decoder,
    folded: FoldedDecoder,
    sample: CheckSample,
    exported: _ExportedGraphs,
    run_id: str | None,
) -> dict[str, Any]:
    """Make the content of bundle.json, without the checksums."""
    assert isinstance(decoder.predictor, NetworkPredictor)  # any other has been refused while folding
    fp32_graph = exported.graphs["fp32"]
    input_layout = folded.outside.output  # what the steps outside the graph put out
    return {
        "format_version": runner.FORMAT_VERSION,
        "model": decoder.predictor.model.title,
        "run_id": run_id,
        "classes": decoder.classes,
        "opset": fp32_graph.opset_import[0].version,
        "operators": list_operators(fp32_graph),
        "oldest_tensorrt": find_oldest_tensorrt(fp32_graph),
        "warnings": exported.warnings,
        # What the graphs take.
        "input": {
            "shape": [input_layout.n_channels, input_layout.n_samples],
            "channels": input_layout.channels,
            "fp16_scale": exported.fp16_scale,
        },
        # What the decoder takes, before any preprocessing.
        "recording": {
            "channels": decoder.source.channels,
            "sfreq": decoder.source.sfreq,
            "unit": "V",
            "window": decoder.window,
        },
        "folded_in": folded.inside,
        "outside_graph": _describe_outside_steps(decoder, folded),
        # The probabilities of so many consecutive inputs are averaged into one prediction.
        "crops_per_vote": len(decoder.crops.starts) if decoder.crops.vote else 1,
        "trials": sample.origin,
        "n_trials": len(sample.labels),  # the predictions that an accuracy is computed on; 0 without labels
        "dataset": decoder.provenance.dataset.get("kind"),
        "synthetic": decoder.provenance.synthetic,
        "checks": exported.checks,
    }


def _describe_outside_steps(decoder: Decoder, folded: FoldedDecoder) -> dict[str, Any]:
    """Describe what a user must do to a recording, in order, before it goes into a graph.

    Signal steps work on the continuous recording. Trial steps work on the crops, with a `state` that was
    fitted in training.
    """
    trial_steps = []
    for step, state, _ in folded.outside.stages():
        state_as_lists = {name: array.tolist() for name, array in state.items()}
        trial_steps.append({**step.describe(), "state": state_as_lists})
    return {
        "signal_steps": [step.describe() for step in decoder.signal_steps],
        # So much signal beyond a window's end is needed to compute the window.
        "lookahead_seconds": start_signal_steps(decoder.signal_steps, decoder.source).lookahead_seconds,
        "crops": asdict(decoder.crops),
        "trial_steps": trial_steps,
    }


def _write_files(
    folder: Path, graphs: dict[str, onnx.ModelProto], sample: CheckSample, description: dict[str, Any]
) -> None:
    """Write the bundle's files into a draft folder, which takes the place of `folder` once it is whole."""
    with atomic_folder(folder) as draft:
        for kind, graph in graphs.items():
            (draft / runner.GRAPHS[kind]).write_bytes(graph.SerializeToString())
        np.savez(draft / "trials.npz", x=sample.x, labels=sample.labels, expected=sample.expected)
        checksums = {
            path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in sorted(draft.iterdir())
        }
        shutil.copyfile(runner.__file__, draft / "runner.py")
        write_json(draft / "bundle.json", {**description, "sha256": checksums})
