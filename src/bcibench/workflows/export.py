"""`bcibench export`: write a trained network as an ONNX file, which runs without PyTorch.

The network comes from a decoder, which is a trained model with its preprocessing. An ONNX file is called a
graph. There is one in 32-bit floating point (fp32) and, where possible, one in 16-bit (fp16). The last
preprocessing steps are merged into the graph if they are affine, as scaling is. They are then "folded in",
which has nothing to do with cross-validation. The others, such as filters, stay outside it, and whoever runs
the graph must apply them first.

The graphs are checked against PyTorch on a "sample", which here means a selection of trials. They are then
written into a bundle: a folder with the graphs, that sample, and a script runner.py that measures them on a
device such as an NVIDIA Jetson. `bcibench.deploy` does the exporting. This file chooses the sample and
records the outcome.
"""

import logging
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from bcibench.data.datasets.option_types import Folder
from bcibench.data.readers.options import ReadOptions
from bcibench.data.recording import Recording
from bcibench.deploy import runner
from bcibench.deploy.bundle import (
    EXPORT_TOLERANCE,
    CheckSample,
    make_noise_sample,
    make_trial_sample,
    write_bundle,
)
from bcibench.deploy.folding import fold_decoder
from bcibench.deploy.held_out import load_held_out_trials
from bcibench.errors import MissingDataError, listing
from bcibench.reports.result import Report, Result
from bcibench.reports.run_report import write_result
from bcibench.tracking.records import log_table
from bcibench.tracking.runs import start_run_under_training
from bcibench.training.devices import configure_computation
from bcibench.utils import ledger
from bcibench.utils.files import atomic_file
from bcibench.workflows.decoder_lookup import LoadedDecoder
from bcibench.workflows.options import DecoderOptions
from bcibench.workflows.output import build_result, make_output_folder, warn

log = logging.getLogger(__name__)


class GraphOptions(DecoderOptions):
    """The options of `export` and `bench`, which both export a decoder and check it against PyTorch."""

    opset: int | None = Field(default=None, ge=11, le=20)
    """The version of ONNX's operator set; null for the lowest of 11, 13, 17 and 20 that works. TensorRT 7.1
    needs 11, and TensorRT 8.2 at most 13."""
    root: Folder | None = None
    """The folder of the dataset that the decoder was trained on, if that has moved."""
    input: str | None = None
    """A recording on whose trials to check the exported network; null for the decoder's test trials, or its
    training trials if final=true trained it on all. If that dataset is gone, `export` checks on noise."""
    max_trials: PositiveInt = 1024
    """The most trials to check on. If there are more, an evenly spaced selection is taken."""
    export_tolerance: PositiveFloat = EXPORT_TOLERANCE
    """The most by which a probability of the exported fp32 network may differ from PyTorch's."""

    def unused_options(self) -> dict[str, str]:
        """With `input`, `root` has no effect. Without it, the options for reading a file have none."""
        if self.input is not None:
            return {"root": "the trials come from input"}
        input_options = ["events", *ReadOptions.model_fields]
        return dict.fromkeys(input_options, "it is about input=FILE, which is not given")

    def sample(self, found: LoadedDecoder, recording: Recording | None = None) -> CheckSample:
        """Choose the trials on which to check the graphs, and compute PyTorch's outputs for them.

        `found` is the loaded decoder. If `input` is set, they are that file's trials, or those of `recording`
        if the input is in memory. Otherwise they are the trials that the decoder was tested on, which are
        loaded from its dataset. A final decoder (`final=true`) was tested on none, and gets its training
        trials.
        """
        decoder = found.decoder
        folded_decoder = fold_decoder(decoder)
        if self.input is not None:
            if recording is None:
                recording = self.read_input(found, self.input)
            trials = decoder.cut(recording, decoder.cues(recording, self.events))
            trained_on_input_warnings = decoder.seen_warning(recording, trials)
            warn([*trials.warnings, *trained_on_input_warnings])
            origin = f"trials of {Path(self.input).name}"
            return make_trial_sample(
                decoder, folded_decoder, trials, np.arange(len(trials)), self.max_trials, origin
            )

        trials, rows = load_held_out_trials(decoder, self.root)
        sample = make_trial_sample(decoder, folded_decoder, trials, rows, self.max_trials, "held-out trials")
        is_final_decoder = bool(decoder.provenance.cross_validation)  # only such a decoder stores this score
        if is_final_decoder:
            # A final decoder was trained on all trials, so these are not held out after all. Without their
            # labels, no accuracy is reported on them.
            return replace(sample, labels=np.empty(0, int), origin="its training trials")
        return sample


def export(loaded: LoadedDecoder, options: GraphOptions, recording: Recording | None = None) -> Result:
    """Write a decoder's graphs and its bundle. It is an error if the fp32 graph disagrees with PyTorch.

    `recording` is for Python callers whose `input` is in memory and not in a file. result.json holds what
    the bundle's bundle.json says about the graphs, and adds the paths `onnx` and `bundle`.
    """
    with configure_computation(threads=1):
        sample = _choose_sample(loaded, options, recording)
        out = make_output_folder(options.out, "export")
        bundle_facts = write_bundle(
            loaded.decoder, sample, out / "bundle", options.opset, loaded.run_id, options.export_tolerance
        )
    graph_paths = _copy_graphs_from_bundle(out)

    # A check has the `max_difference` from PyTorch's probabilities, and the share of equal classes
    # (`agreement`). The fp16 graph's rounding is emulated, since a CPU would compute most of it in fp32.
    checks = [{"graph": name, **check} for name, check in bundle_facts["checks"].items()]
    with start_run_under_training(f"export {bundle_facts['model']}", "export", loaded.run_id) as run:
        summary = {
            **bundle_facts,
            "run_id": run.id,
            "training_run_id": loaded.run_id,
            "onnx": graph_paths["fp32"],
            "bundle": out / "bundle",
        }
        write_result(out, summary)
        run.params({key: summary[key] for key in ("model", "opset", "oldest_tensorrt", "trials")})
        log_table(run, "checks", checks)
        run.files(*graph_paths.values(), out / "result.json")

    warn(bundle_facts["warnings"])
    fp16_check = bundle_facts["checks"].get("fp16_emulated")
    if fp16_check and fp16_check["agreement"] < runner.TOLERANCES["agreement"]:
        log.warning(
            "The fp16 graph often disagrees with fp32. Train on a high-passed, scaled signal to use it."
        )
    return build_result(out, _format_report(bundle_facts, out), checks)


def _choose_sample(loaded: LoadedDecoder, options: GraphOptions, recording: Recording | None) -> CheckSample:
    """Choose real trials to check the graphs on, or synthetic noise if the decoder's dataset is gone."""
    try:
        return options.sample(loaded, recording)
    except MissingDataError as error:
        if options.input or options.root:  # the user asked for particular data, so noise will not do
            raise
        log.warning("%s The graphs are checked on synthetic noise instead.", error)
        return make_noise_sample(loaded.decoder, fold_decoder(loaded.decoder))


def _copy_graphs_from_bundle(out: Path) -> dict[str, Path]:
    """Copy the graphs from `out/bundle` to `out`, where they are easier to find.

    Returns the copies' paths by precision. If no fp16 graph could be made, there is no file at its path.
    """
    graph_paths = {precision: out / runner.GRAPHS[precision] for precision in runner.PRECISIONS}
    for path in graph_paths.values():
        path_in_bundle = out / "bundle" / path.name
        if path_in_bundle.exists():
            with atomic_file(path) as draft:
                shutil.copyfile(path_in_bundle, draft)
        else:
            ledger.discard(path)  # an earlier export to this folder may have left one
    return graph_paths


def _format_report(bundle_facts: Mapping[str, Any], out: Path) -> Report:
    """Make the lines to print: what the graph takes, what stays outside it, and how the checks went.

    `bundle_facts` is the content of bundle.json, which `deploy/bundle.py` puts together.
    """
    outside_graph = bundle_facts["outside_graph"]
    # Signal steps run on the continuous signal, and trial steps on cut trials. "kind" is a step's class.
    outside_steps = [step["kind"] for step in (*outside_graph["signal_steps"], *outside_graph["trial_steps"])]
    if bundle_facts["crops_per_vote"] > 1:  # the decoder averages over several pieces ("crops") of a trial
        outside_steps.append("the vote of crops")

    report: Report = [
        f"{out / runner.GRAPHS['fp32']}: opset {bundle_facts['opset']}, input (batch, "
        f"{listing(bundle_facts['input']['shape'])}), oldest TensorRT {bundle_facts['oldest_tensorrt']}",
        f"Folded in: {listing(bundle_facts['folded_in'])}. Outside the graph: {listing(outside_steps)}.",
    ]
    for graph_name, check in bundle_facts["checks"].items():
        report.append(
            f"{graph_name} against PyTorch on {bundle_facts['trials']}: {check['agreement']:.1%} equal, "
            f"largest difference {check['max_difference']:.1e}"
        )
    report.append(f"For a board: copy {out / 'bundle'} there, and run python3 runner.py")
    return report
