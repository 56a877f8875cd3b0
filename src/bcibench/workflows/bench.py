"""Measure a decoder's latency and precision in each runtime, or log a board's report."""

import logging
import tempfile
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BeforeValidator, Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from bcibench.data.datasets.base import as_list
from bcibench.data.recording import Recording
from bcibench.deploy import runner
from bcibench.deploy.bundle import write_bundle
from bcibench.deploy.folding import fold_decoder
from bcibench.deploy.report import read_report
from bcibench.deploy.runtimes import all_openers
from bcibench.errors import InputError
from bcibench.reports.bench_plots import plot_bench
from bcibench.reports.result import Preformatted, Report, Result
from bcibench.reports.run_report import write_result
from bcibench.tracking.records import log_table
from bcibench.tracking.runs import tracked_beside
from bcibench.training.devices import computing
from bcibench.utils.files import write_csv
from bcibench.workflows.decoder_lookup import LoadedDecoder
from bcibench.workflows.export import GraphOptions
from bcibench.workflows.options import CommandOptions
from bcibench.workflows.output import output_folder, plots_in, result_in

RuntimeName = Literal["pytorch", "pytorch_cuda", "onnxruntime", "onnxruntime_cuda", "tensorrt"]
_LISTED = BeforeValidator(as_list)
log = logging.getLogger(__name__)


class BenchOptions(GraphOptions):
    """The options of `bench`."""

    runtimes: Annotated[tuple[RuntimeName, ...], _LISTED] | None = None
    """Null for all that are present. One that is named must be."""
    precisions: Annotated[tuple[Literal["fp32", "fp16"], ...], _LISTED] = ("fp32", "fp16")
    """PyTorch is the fp32 reference, and has no fp16 rows."""
    batch_sizes: Annotated[tuple[PositiveInt, ...], _LISTED] = Field(default=(1, 8, 16, 32), min_length=1)
    """Trials per call."""
    repeats: PositiveInt = 200
    """Timed calls per row."""
    warm_up: NonNegativeInt = 20
    """Untimed calls before them."""
    threads: PositiveInt = 1
    """CPU threads."""
    tolerance_fp32: NonNegativeFloat = runner.TOLERANCES["fp32"]
    """The largest difference in probability that an fp32 row may show."""
    tolerance_fp16: NonNegativeFloat = runner.TOLERANCES["fp16"]
    """The same for an fp16 row."""
    tolerance_agreement: float = Field(default=runner.TOLERANCES["agreement"], ge=0, le=1)
    """The smallest share of predictions that must equal fp32 PyTorch's."""

    def unused_options(self) -> dict[str, str]:
        skipped = [name for name in runner.PRECISIONS if name not in self.precisions]
        return super().unused_options() | {
            f"tolerance_{name}": f"{name} is not among precisions" for name in skipped
        }


def measure(
    found: LoadedDecoder, options: BenchOptions, recording: Recording | None = None
) -> dict[str, Any]:
    """Run here what the bundle's runner would on a board, and PyTorch besides."""
    with computing(options.threads), tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "bundle"
        write_bundle(
            found.decoder,
            options.sample(found, recording),
            folder,
            options.opset,
            found.run_id,
            options.export_tolerance,
        )
        bundle = runner.Bundle(folder)
        available = all_openers(
            fold_decoder(found.decoder), bundle, max(options.batch_sizes), options.threads
        )
        limits = {name: getattr(options, f"tolerance_{name}") for name in runner.TOLERANCES}
        timing = options.repeats, options.warm_up
        try:
            return runner.benchmark(
                bundle,
                available,
                options.runtimes,
                options.precisions,
                options.batch_sizes,
                timing,
                limits,
            )
        except runner.RunnerError as error:
            raise InputError(str(error)) from None


def log_report(report: dict[str, Any], out: Path) -> str:
    """Write `out` and an MLflow run, whose id is returned. It is FAILED if a precision check is."""
    about, device = report["bundle"], report["device"]
    with tracked_beside(f"bench {about['model']} on {device['name']}", "bench", about["run_id"]) as run:
        write_csv(out / "bench.csv", pd.DataFrame(report["rows"]))
        plot_bench(report, out / "plots")
        write_result(out, {**report, "run_id": run.id, "training_run_id": about["run_id"]})
        facts = {key: about[key] for key in ("model", "opset", "trials", "n_trials", "synthetic")}
        details = {f"{row['runtime']}.{row['precision']}": row["detail"] for row in report["rows"]}
        run.params({**facts, "device": device, "absent": report["absent"], "runtime": details})
        log_table(run, "bench", report["rows"])
        run.files(out / "result.json", out / "bench.csv", out / "plots")
    if not report["passed"]:
        run.end("FAILED")
    return run.id


def bench(found: LoadedDecoder, options: BenchOptions, recording: Recording | None = None) -> Result:
    """Measure a decoder on this machine."""
    return _logged(measure(found, options, recording), options)


def bench_report(path: Path, options: CommandOptions) -> Result:
    """Log the report that the bundle's runner wrote on a board."""
    return _logged(read_report(path.expanduser()), options)


def _logged(report: dict[str, Any], options: CommandOptions) -> Result:
    out = output_folder(options.out, "bench")
    log_report(report, out)
    if not report["passed"]:
        advice = "Use fp32, or set tolerance_*."
        log.warning("The precision check FAILED past the tolerances %s. %s", report["tolerances"], advice)
    lines: Report = [Preformatted("\n".join(runner.report_lines(report)))]
    return result_in(out, lines, report["rows"], plots_in(out), passed=report["passed"])
