"""The device bundle: graphs, the runner, held-out trials and the outputs expected of them."""

import hashlib
import shutil
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from bcibench.data.trials import Trials
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import NetworkPredictor
from bcibench.deploy import runner
from bcibench.deploy.folding import Folded, fold_decoder
from bcibench.deploy.graphs import export_graph, oldest_tensorrt, operators, tensorrt_caveats
from bcibench.deploy.half import half_graph, rescaled
from bcibench.errors import InputError
from bcibench.preprocessing.examples import Examples
from bcibench.utils.files import atomic_folder, write_json

TOLERANCE = 1e-4


@dataclass(frozen=True)
class Sample:
    """Inputs of the graph, with what fp32 PyTorch makes of them."""

    x: np.ndarray
    expected: np.ndarray
    labels: np.ndarray
    """One per prediction; empty where an accuracy would mean nothing: for noise, or training trials."""
    origin: str


def sample_of(
    decoder: Decoder, folded: Folded, trials: Trials, rows: np.ndarray, limit: int, origin: str
) -> Sample:
    crops = Examples.of(trials.data, rows, trials.labels[rows], decoder.crops)
    per_trial = len(decoder.crops.starts)
    chosen = np.unique(np.linspace(0, len(rows) - 1, min(limit, len(rows))).astype(int))
    kept = (chosen[:, None] * per_trial + np.arange(per_trial)).ravel()
    x = folded.outside.apply(crops.take(), trials.sessions[crops.rows])[kept]
    expected = decoder.predictor.probabilities(decoder.examples(trials, rows).subset(kept))
    return Sample(x, expected, crops.labels[kept][:: per_trial if decoder.crops.vote else 1], origin)


def noise_sample(decoder: Decoder, folded: Folded) -> Sample:
    """For a decoder whose data is gone: 20 µV of white noise through its preprocessing."""
    from bcibench.preprocessing.pipeline import start_chain

    rng, crops = np.random.default_rng(0), 8 * len(decoder.crops.starts)
    seconds = 10 + crops * decoder.crops.length / decoder.fitted.layout.sfreq
    warm_up = sum(step.warm_up() for step in decoder.signal_steps)
    noise = rng.normal(0, 2e-5, (decoder.source.n_channels, warm_up + round(seconds * decoder.source.sfreq)))
    signal = start_chain(decoder.signal_steps, decoder.source)(noise)
    x = np.stack(np.hsplit(signal[:, -crops * decoder.crops.length :], crops))
    expected = decoder.predictor.probabilities(Examples.whole(decoder.fitted.apply(x), np.zeros(crops, int)))
    return Sample(folded.outside.apply(x), expected, np.empty(0, int), "synthetic noise")


def _compare(model: onnx.ModelProto, sample: Sample) -> dict[str, float]:
    runtime = runner.OnnxRuntime(model.SerializeToString())
    found = np.concatenate([runtime(sample.x[start : start + 32]) for start in range(0, len(sample.x), 32)])
    return {
        "max_difference": float(np.nan_to_num(np.abs(found - sample.expected), nan=1).max()),
        "agreement": float(np.mean(found.argmax(axis=1) == sample.expected.argmax(axis=1))),
    }


def write_bundle(
    decoder: Decoder,
    sample: Sample,
    folder: Path,
    opset: int | None = 11,
    run_id: str | None = None,
    tolerance: float = TOLERANCE,
) -> dict[str, Any]:
    """Export, verify against PyTorch, and write the bundle atomically. Returns bundle.json."""
    if folder.exists() and any(folder.iterdir()) and not (folder / "bundle.json").exists():
        raise InputError(f"{folder} holds other files than a bundle's. Choose another out.")
    folded = fold_decoder(decoder)
    single = export_graph(folded, opset)
    check = _compare(single, sample)
    if check["max_difference"] > tolerance:
        raise InputError(
            f"The exported graph differs from PyTorch by {check['max_difference']:.1e} in probability, past "
            f"the tolerance of {tolerance:g}, so nothing was written. A large offset in the signal does "
            "that: train with a high-pass, or raise export_tolerance."
        )
    graphs, checks, warnings, scale = {"fp32": single}, {"fp32": check}, tensorrt_caveats(single), 1.0
    try:
        scaled, scale = rescaled(single, sample.x)
        half = half_graph(scaled, scale)
        runner.OnnxRuntime(half.SerializeToString(), "fp16")(sample.x[:1])
        checks["fp16_emulated"] = _compare(half_graph(scaled, scale, emulated=True), sample)
        graphs |= {"scaled": scaled, "fp16": half}
    except Exception as error:  # ONNX's and ONNX Runtime's have no common base
        cause = str(error).strip().partition("\n")[0][:200]
        warnings.append(
            f"No fp16 graph could be made ({cause}). The fp32 one is whole, and bench measures only that."
        )
    predictor, layout = decoder.predictor, folded.outside.output
    assert isinstance(predictor, NetworkPredictor)
    about = {
        "format_version": runner.FORMAT_VERSION,
        "model": predictor.model.title,
        "run_id": run_id,
        "classes": decoder.classes,
        "opset": single.opset_import[0].version,
        "operators": operators(single),
        "oldest_tensorrt": oldest_tensorrt(single),
        "warnings": warnings,
        "input": {
            "shape": [layout.n_channels, layout.n_samples],
            "channels": layout.channels,
            "fp16_scale": scale,
        },
        "recording": {
            "channels": decoder.source.channels,
            "sfreq": decoder.source.sfreq,
            "unit": "V",
            "window": decoder.window,
        },
        "folded_in": folded.inside,
        "outside_graph": {
            "signal_steps": [step.describe() for step in decoder.signal_steps],
            "crops": asdict(decoder.crops),
            "trial_steps": [
                {
                    **step.describe(),
                    "state": {name: value.tolist() for name, value in state.items()},
                }
                for step, state, _ in folded.outside.stages()
            ],
        },
        "crops_per_vote": len(decoder.crops.starts) if decoder.crops.vote else 1,
        "trials": sample.origin,
        "n_trials": len(sample.labels),
        "dataset": decoder.provenance.dataset.get("kind"),
        "synthetic": decoder.provenance.synthetic,
        "checks": checks,
    }
    with atomic_folder(folder) as draft:
        for kind, graph in graphs.items():
            (draft / runner.GRAPHS[kind]).write_bytes(graph.SerializeToString())
        np.savez(draft / "trials.npz", x=sample.x, labels=sample.labels, expected=sample.expected)
        sums = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in sorted(draft.iterdir())}
        shutil.copyfile(runner.__file__, draft / "runner.py")
        write_json(draft / "bundle.json", {**about, "sha256": sums})
    return about
