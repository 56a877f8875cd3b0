"""`bcibench bench`: measure how fast and how precisely a trained decoder runs in each runtime.

A decoder is a trained model with its preprocessing, and here that model must be a network. A runtime is a
library that executes the network: PyTorch, ONNX Runtime or TensorRT. Each is timed at several batch sizes, in
32-bit floating point (fp32) and, except for PyTorch, in 16-bit (fp16). Its probabilities are compared with
those of PyTorch in fp32.

The measuring is done by `deploy/runner.py`, on a bundle: a folder with the exported network, some trials
(usually the decoder's test trials) and PyTorch's outputs for them. Only the exported network is timed,
without the filters that run before it. The same script and bundle can be copied to a device such as an NVIDIA
Jetson. So the measurements, called the report, come either from this machine (`bench`) or from the
report.json that a device wrote (`log_board_report`). Both are then recorded in the same way.
"""

import logging
import tempfile
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from bcibench.data.datasets.option_types import wrap_in_list
from bcibench.data.recording import Recording
from bcibench.deploy import runner
from bcibench.deploy.bundle import write_bundle
from bcibench.deploy.device_report import read_report
from bcibench.deploy.folding import fold_decoder
from bcibench.deploy.runtimes import make_all_runtime_openers
from bcibench.errors import InputError
from bcibench.reports.bench_plots import plot_bench
from bcibench.reports.result import Preformatted, Report, Result
from bcibench.reports.run_report import write_result
from bcibench.tracking.records import log_table
from bcibench.tracking.runs import start_run_under_training
from bcibench.training.devices import configure_computation
from bcibench.utils.files import write_csv
from bcibench.workflows.decoder_lookup import LoadedDecoder
from bcibench.workflows.export import GraphOptions
from bcibench.workflows.options import CommandOptions
from bcibench.workflows.output import build_result, list_plot_files, make_output_folder

RuntimeName = Literal["pytorch", "pytorch_cuda", "onnxruntime", "onnxruntime_cuda", "tensorrt"]

# Lets the user write batch_sizes=8 for batch_sizes=[8].
_ONE_OR_LIST = BeforeValidator(wrap_in_list)

log = logging.getLogger(__name__)


class BenchOptions(GraphOptions):
    """The options of `bench`."""

    runtimes: Annotated[tuple[RuntimeName, ...], _ONE_OR_LIST] | None = None
    """The runtimes to measure; null for all that this machine has. Naming one that it lacks is an error."""
    precisions: Annotated[tuple[Literal["fp32", "fp16"], ...], _ONE_OR_LIST] = ("fp32", "fp16")
    """The floating-point formats to measure. PyTorch is the reference, and is measured only in fp32."""
    batch_sizes: Annotated[tuple[PositiveInt, ...], _ONE_OR_LIST] = Field(
        default=(1, 8, 16, 32), min_length=1
    )
    """The numbers of trials to pass to the network in one call."""
    repeats: PositiveInt = 200
    """How many calls to time for each runtime, precision and batch size."""
    warm_up: NonNegativeInt = 20
    """How many calls to make before the timing starts."""
    threads: PositiveInt = 1
    """How many CPU threads a runtime may use."""
    tolerance_fp32: NonNegativeFloat = runner.TOLERANCES["fp32"]
    """The most by which a probability in fp32 may differ from PyTorch's."""
    tolerance_fp16: NonNegativeFloat = runner.TOLERANCES["fp16"]
    """The most by which a probability in fp16 may differ from PyTorch's in fp32."""
    tolerance_agreement: float = Field(default=runner.TOLERANCES["agreement"], ge=0, le=1)
    """The smallest share of trials on which a runtime must predict the same class as PyTorch in fp32."""

    def unused_options(self) -> dict[str, str]:
        """Add the tolerance of any precision that is not measured to the options without effect."""
        reasons = dict(super().unused_options())
        for precision in runner.PRECISIONS:
            if precision not in self.precisions:
                reasons[f"tolerance_{precision}"] = f"{precision} is not among precisions"
        return reasons


def bench(loaded: LoadedDecoder, options: BenchOptions, recording: Recording | None = None) -> Result:
    """Measure the `loaded` decoder on this machine, and record the report.

    `recording` is for Python callers whose `input` is in memory and not in a file.
    """
    return _record_and_present(benchmark_decoder(loaded, options, recording), options)


def log_board_report(path: Path, options: CommandOptions) -> Result:
    """Record the report.json that a bundle's runner.py wrote on a device. Nothing is measured here."""
    return _record_and_present(read_report(path.expanduser()), options)


def benchmark_decoder(
    found: LoadedDecoder, options: BenchOptions, recording: Recording | None = None
) -> dict[str, Any]:
    """Export a decoder to a temporary bundle, and measure that in the requested runtimes on this machine.

    `found` is the loaded decoder. Returns the report. For each runtime, precision and batch size, its `rows`
    have the latency and the difference from PyTorch's outputs, and `passed` says whether all rows are within
    the `tolerances`. `device` describes the machine, `bundle` describes the decoder, and `absent` says what
    could not be measured and why.
    """
    decoder = found.decoder
    with configure_computation(options.threads), tempfile.TemporaryDirectory() as temporary_folder:
        bundle_folder = Path(temporary_folder) / "bundle"
        inputs = options.sample(found, recording)  # trials, with PyTorch's outputs for them
        write_bundle(decoder, inputs, bundle_folder, options.opset, found.run_id, options.export_tolerance)
        bundle = runner.Bundle(bundle_folder)
        # For each runtime, a function that starts it. Unlike on a device, PyTorch is among them.
        # `fold_decoder` merges the last preprocessing steps into the network, as was done for the bundle.
        runtime_openers = make_all_runtime_openers(
            fold_decoder(decoder), bundle, max(options.batch_sizes), options.threads
        )
        tolerances = {name: getattr(options, f"tolerance_{name}") for name in runner.TOLERANCES}
        try:
            return runner.benchmark(
                bundle,
                runtime_openers,
                wanted=options.runtimes,
                precisions=options.precisions,
                batch_sizes=options.batch_sizes,
                timing=(options.repeats, options.warm_up),
                tolerances=tolerances,
            )
        except runner.RunnerError as error:
            raise InputError(str(error)) from None


def record_bench_report(report: dict[str, Any], out: Path) -> str:
    """Write a report to the folder `out` and to an MLflow run, and return that run's id.

    `benchmark_decoder` lists the report's keys. The run is filed under the one that trained the decoder, if
    MLflow has that. Its status is FAILED if any row of the report is outside the tolerances.
    """
    bundle_facts = report["bundle"]
    device = report["device"]
    rows = report["rows"]
    training_run_id = bundle_facts["run_id"]
    title = f"bench {bundle_facts['model']} on {device['name']}"
    with start_run_under_training(title, "bench", training_run_id) as run:
        write_csv(out / "bench.csv", pd.DataFrame(rows))
        plot_bench(report, out / "plots")
        write_result(out, {**report, "run_id": run.id, "training_run_id": training_run_id})
        params = {key: bundle_facts[key] for key in ("model", "opset", "trials", "n_trials", "synthetic")}
        runtime_details = {f"{row['runtime']}.{row['precision']}": row["detail"] for row in rows}
        run.params({**params, "device": device, "absent": report["absent"], "runtime": runtime_details})
        log_table(run, "bench", rows)
        run.files(out / "result.json", out / "bench.csv", out / "plots")
    if not report["passed"]:
        run.end("FAILED")
    return run.id


def _record_and_present(report: dict[str, Any], options: CommandOptions) -> Result:
    """Record a report in the output folder and in MLflow, and build the command's `Result` from it."""
    out = make_output_folder(options.out, "bench")
    record_bench_report(report, out)
    if not report["passed"]:
        advice = "Use fp32, or loosen tolerance_fp32, tolerance_fp16 or tolerance_agreement."
        log.warning(
            "The precision check FAILED: a runtime's outputs are outside the tolerances %s. %s",
            report["tolerances"],
            advice,
        )
    printed_text: Report = [Preformatted("\n".join(runner.report_lines(report)))]
    return build_result(out, printed_text, report["rows"], list_plot_files(out), passed=report["passed"])
