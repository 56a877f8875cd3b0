"""Write a decoder as model.onnx, with a bundle that runs on a Jetson."""

import logging
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from bcibench.data.datasets.base import Folder
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Recording
from bcibench.deploy import runner
from bcibench.deploy.bundle import TOLERANCE, Sample, noise_sample, sample_of, write_bundle
from bcibench.deploy.folding import fold_decoder
from bcibench.deploy.held_out import held_out_trials
from bcibench.errors import MissingDataError, listing
from bcibench.reports.result import Report, Result
from bcibench.reports.run_report import write_result
from bcibench.tracking.records import log_table
from bcibench.tracking.runs import tracked_beside
from bcibench.training.devices import computing
from bcibench.utils import ledger
from bcibench.utils.files import atomic_file
from bcibench.workflows.decoder_lookup import LoadedDecoder
from bcibench.workflows.options import DecoderOptions
from bcibench.workflows.output import output_folder, result_in, warn

log = logging.getLogger(__name__)


class GraphOptions(DecoderOptions):
    """Options of `export` and `bench`."""

    opset: int | None = Field(default=None, ge=11, le=20)
    """The ONNX opset: 11 for TensorRT 7.1, at most 13 for 8.2; null for the lowest that works."""
    root: Folder | None = None
    """Where the decoder's dataset is now, if it has moved."""
    input: str | None = None
    """Check on this recording's trials in place of the held-out ones."""
    max_trials: PositiveInt = 1024
    """The most trials to check on, evenly spread."""
    export_tolerance: PositiveFloat = TOLERANCE
    """The largest difference in probability allowed between the fp32 graph and PyTorch."""

    def unused_options(self) -> dict[str, str]:
        if self.input is not None:
            return {"root": "the trials come from input"}
        return dict.fromkeys(
            ["events", *ReadOptions.model_fields], "it is about input=FILE, which is not given"
        )

    def sample(self, found: LoadedDecoder, recording: Recording | None = None) -> Sample:
        """The trials to check graphs on: those of `recording` or of `input`, or else the held-out ones."""
        decoder = found.decoder
        folded = fold_decoder(decoder)
        if self.input is not None:
            recording = recording or self.read_input(found, self.input)
            trials = decoder.cut(recording, decoder.cues(recording, self.events))
            warn([*trials.warnings, *decoder.seen_warning(recording, trials)])
            origin = f"trials of {Path(self.input).name}"
            return sample_of(decoder, folded, trials, np.arange(len(trials)), self.max_trials, origin)
        trials, rows = held_out_trials(decoder, self.root)
        sample = sample_of(decoder, folded, trials, rows, self.max_trials, "held-out trials")
        if decoder.provenance.cross_validation:  # without their labels, no accuracy is reported on them
            return replace(sample, labels=np.empty(0, int), origin="its training trials")
        return sample


def export(found: LoadedDecoder, options: GraphOptions, recording: Recording | None = None) -> Result:
    """Write the graphs and the bundle, once they agree with PyTorch."""
    with computing(1):
        try:
            sample = options.sample(found, recording)
        except MissingDataError as error:
            if options.input or options.root:
                raise
            log.warning("%s The graphs are checked on synthetic noise instead.", error)
            sample = noise_sample(found.decoder, fold_decoder(found.decoder))
        out = output_folder(options.out, "export")
        about = write_bundle(
            found.decoder,
            sample,
            out / "bundle",
            options.opset,
            found.run_id,
            options.export_tolerance,
        )
    graphs = [out / runner.GRAPHS[kind] for kind in runner.PRECISIONS]
    for path in graphs:
        if not (out / "bundle" / path.name).exists():
            ledger.discard(path)
            continue
        with atomic_file(path) as draft:
            shutil.copyfile(out / "bundle" / path.name, draft)
    checks = [{"graph": name, **check} for name, check in about["checks"].items()]
    with tracked_beside(f"export {about['model']}", "export", found.run_id) as run:
        write_result(
            out,
            {
                **about,
                "run_id": run.id,
                "training_run_id": found.run_id,
                "onnx": graphs[0],
                "bundle": out / "bundle",
            },
        )
        run.params({key: about[key] for key in ("model", "opset", "oldest_tensorrt", "trials")})
        log_table(run, "checks", checks)
        run.files(*graphs, out / "result.json")

    warn(about["warnings"])
    if about["checks"].get("fp16_emulated", {}).get("agreement", 1) < runner.TOLERANCES["agreement"]:
        log.warning(
            "The fp16 graph often disagrees with fp32. Train on a high-passed, scaled signal to use it."
        )
    return result_in(out, _report(about, out), checks)


def _report(about: dict[str, Any], out: Path) -> Report:
    outside = [
        step["kind"] for key in ("signal_steps", "trial_steps") for step in about["outside_graph"][key]
    ]
    if about["crops_per_vote"] > 1:
        outside.append("the vote of crops")
    return [
        f"{out / runner.GRAPHS['fp32']}: opset {about['opset']}, input (batch, "
        f"{listing(about['input']['shape'])}), oldest TensorRT {about['oldest_tensorrt']}",
        f"Folded in: {listing(about['folded_in'])}. Outside the graph: {listing(outside)}.",
        *(
            f"{name} against PyTorch on {about['trials']}: {check['agreement']:.1%} equal, largest "
            f"difference {check['max_difference']:.1e}"
            for name, check in about["checks"].items()
        ),
        f"For a board: copy {out / 'bundle'} there, and run python3 runner.py",
    ]
