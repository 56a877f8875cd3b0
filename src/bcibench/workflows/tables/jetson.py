"""Reproducing the tables of a decoder's speed (`kind: latency`) and of its accuracy in fp32 and fp16.

Kessler (2021) measured both for EEGNet on a Jetson Nano, a small computer with a GPU. A decoder is a trained
model with its preprocessing, and fp32 and fp16 are 32-bit and 16-bit floating point. The cells of these
tables are not experiments of their own. Each is looked up in a benchmark report, which `bcibench bench`
writes on this machine, or an exported decoder's runner.py writes on the device. A report has a row of
measurements for each runtime (such as TensorRT), floating-point precision and batch size.

A "departure" is a sentence that tells the reader how our hardware, decoder or data differ from the study's. A
cell's "entry" is what the finished table shows for it, with bcibench's number in `ours`. Overrides are
KEY=VALUE arguments.
"""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bcibench.config.overrides import pop_override_value
from bcibench.data.datasets.option_types import wrap_in_list
from bcibench.deploy.device_report import read_report
from bcibench.errors import InputError, MissingDataError
from bcibench.reports.comparison_table import ComparisonEntry, ComparisonTable
from bcibench.reports.result import Result
from bcibench.tracking.runs import start_tracked_run
from bcibench.tracking.store import open_store
from bcibench.workflows.bench import BenchOptions, benchmark_decoder, record_bench_report
from bcibench.workflows.decoder_lookup import find_decoder, is_run_id
from bcibench.workflows.output import make_output_folder
from bcibench.workflows.sweeps.launching import Launcher, open_sweeper
from bcibench.workflows.tables.cell_jobs import run_cells
from bcibench.workflows.tables.definition import Cell, make_cells
from bcibench.workflows.tables.planning import PlannedCell, plan_cell
from bcibench.workflows.tables.reporting import describe_planned_cells, save_table
from bcibench.workflows.tables.request import TableRequest

# A benchmark's report. "rows" holds the measurements, "device" describes the machine, "bundle" the exported
# decoder, and "absent" says what could not be measured, and why. See `deploy/device_report.py`.
DeviceReport = dict[str, Any]
# The input of the study's EEGNet, as [channels, samples]: 3 s at 160 Hz.
_STUDY_INPUT_SHAPE = [64, 480]


def reproduce_on_device(request: TableRequest) -> Result:
    """Fill in a latency or precision table from benchmark reports, and write it. A dry run only previews it.

    Where the reports come from depends on the user's overrides:

    - `report=` names stored reports, and `decoder=` names trained decoders to benchmark on this machine.
    - With overrides of the experiment, such as dataset.root=DIR, the table's own decoders are trained. The
      first fold's decoder of each training is benchmarked on this machine.
    - With neither, the newest benchmark in MLflow is used. If there is none, the decoders are trained.
    """
    options = request.options
    training_overrides = list(request.cell_overrides)
    reports = [_load_report(reference) for reference in _take_references(training_overrides, "report")]
    decoders = _take_references(training_overrides, "decoder")
    if (reports or decoders) and training_overrides:
        raise InputError(
            f"{training_overrides[0]} would train a decoder, but report= and decoder= use existing ones. "
            "Leave out either that override, or report= and decoder=."
        )
    if not (reports or decoders or training_overrides):
        reports = _load_newest_report()

    cells = make_cells(request.definition, training_overrides, options.rows, options.columns)
    planned = []
    if not reports and not decoders:
        planned = _plan_trainings(request, cells)
    # A planned cell has overrides only if it can run.
    n_to_measure = len(decoders) + sum(1 for planned_cell in planned if planned_cell.overrides)
    preview = describe_planned_cells(
        planned, f"Stored reports to use: {len(reports)}. Decoders to measure here: {n_to_measure}."
    )
    if options.dry_run:
        return preview
    request.show(str(preview))

    out = make_output_folder(options.out, request.name)
    with start_tracked_run(request.run_name, "table", request.tracking) as run:
        with open_sweeper(request.hydra_overrides, request.config_dirs, out) as sweeper:
            outcomes = run_cells(planned, Launcher(sweeper), run.id)
        for outcome in outcomes.values():
            if outcome.summary:  # the training has finished
                decoders.append(outcome.summary["folds"][0]["decoder"])
        for number, decoder in enumerate(decoders):
            reports.append(_benchmark_here(decoder, out / "bench" / str(number)))
        if not reports:
            raise MissingDataError(
                f"{request.name} has nothing to measure: {planned[0].entry.reason} "
                "Or give decoder= or report=."
            )
        return save_table(_make_table(request, cells, planned, reports), out, run)


def _take_references(overrides: list[str], key: str) -> list[str]:
    """Remove `key=` from the overrides, and return the paths or MLflow run ids that it names, as a list."""
    return [str(reference) for reference in wrap_in_list(pop_override_value(overrides, key) or [])]


def _load_report(reference: str) -> DeviceReport:
    """Read a stored report, from its file, from a benchmark's output folder, or by its MLflow run id."""
    if is_run_id(reference):
        with tempfile.TemporaryDirectory() as scratch_folder:
            return read_report(open_store().download(reference, "result.json", Path(scratch_folder)))
    path = Path(reference).expanduser()
    return read_report(path / "result.json" if path.is_dir() else path)


def _load_newest_report() -> list[DeviceReport]:
    """Load the report of the newest benchmark in MLflow, as a list of one. It is empty if there is none."""
    store = open_store()
    experiment_ids = [experiment.experiment_id for experiment in store.client.search_experiments()]
    # MLflow returns the newest run first. The pattern '%' matches any run that has logged a model's name.
    runs = store.client.search_runs(
        experiment_ids, "tags.`bcibench.kind` = 'bench' and params.model LIKE '%'", max_results=1
    )
    return [_load_report(run.info.run_id) for run in runs]


def _plan_trainings(request: TableRequest, cells: Sequence[Cell]) -> list[PlannedCell]:
    """Plan a training for each decoder that the cells need. Cells with the same overrides share one."""
    cells_by_overrides = {cell.study: cell for cell in cells}  # `study` is its overrides in the table's file
    return [
        plan_cell(request.definition, cell, request.config_dirs, may_download=not request.options.dry_run)
        for cell in cells_by_overrides.values()
    ]


def _benchmark_here(decoder: str, out: Path) -> DeviceReport:
    """Benchmark a decoder, named by its folder or run id, on this machine. Store and return the report."""
    report = benchmark_decoder(find_decoder(decoder), BenchOptions(decoder=decoder))
    run_id = record_bench_report(report, out)
    return {**report, "run_id": run_id}


def _make_table(
    request: TableRequest, cells: Sequence[Cell], planned: Sequence[PlannedCell], reports: list[DeviceReport]
) -> ComparisonTable:
    """Make the finished table from the reports. `planned` are the trainings of their decoders, if any."""
    definition = request.definition
    departures = []
    for planned_cell in planned:
        departures += planned_cell.departures
    for report in reports:
        departures += _find_departures(report)

    entries = [_make_entry(cell, definition.kind, reports) for cell in cells]
    if definition.kind == "latency" and not request.options.columns:
        # Unless the user named the columns, leave out those whose number of classes no report has. They are
        # recognised by the reason that `_make_entry` gives them.
        entries = [entry for entry in entries if not entry.reason.startswith("no decoder")]

    runtime_details = set()
    for report in reports:
        for measurement in report["rows"]:
            runtime_details.add(
                f"{measurement['runtime']} {measurement['precision']}: {measurement['detail']}."
            )
    notes = [*sorted(runtime_details), *definition.notes]

    if definition.kind == "latency":
        unit = "p50 in ms a batch, or trials a second"
        digits = 3
    else:
        unit = "accuracy, %"
        digits = 2
    distinct_departures = list(dict.fromkeys(departures))
    return ComparisonTable(
        request.name, definition.title, entries, distinct_departures, notes, unit, digits=digits
    )


def _make_entry(cell: Cell, kind: str, reports: list[DeviceReport]) -> ComparisonEntry:
    """Make a cell's entry from the first report that has its measurement, or say in it why none has.

    In the table's file, a row's `measures` are [runtime, precision]. A column's are [number of classes, batch
    size], and perhaps the key of the quantity to show in a latency table.
    """
    entry = ComparisonEntry(cell.row.name, cell.column.name, cell.published, status="not run")
    n_classes, batch_size, *quantity_keys = cell.column.measures
    matching_reports = [report for report in reports if len(report["bundle"]["classes"]) == int(n_classes)]
    if not matching_reports and kind == "latency" and not cell.column.overrides:
        # A column without overrides, such as "batch 8", names no number of classes in its heading. So if no
        # decoder has the study's number, any will do.
        matching_reports = reports
    if not matching_reports:
        entry.reason = f"no decoder with {n_classes} classes was measured."
        return entry

    entry.reason = "no report has this runtime."
    runtime = cell.row.measures[0]
    for report in matching_reports:
        if runtime in report["absent"]:  # a later report may still have it
            entry.status = "absent"
            entry.reason = f"{runtime} is absent: {report['absent'][runtime]}."
        measurement = _find_measurement(report, cell.row.measures, batch_size)
        if measurement is None:
            continue
        entry.status = "finished"
        entry.run_id = report.get("run_id")
        if kind == "latency":
            quantity_key = quantity_keys[0] if quantity_keys else "p50_ms"  # the median time of a batch
            entry.ours = measurement[quantity_key]
            entry.comparable = _is_jetson_nano(report) and _has_study_input(report)
            entry.reason = ""
        else:
            accuracy = measurement["accuracy"]  # None if the exported decoder came without labelled trials
            entry.ours = None if accuracy is None else 100 * accuracy
            # No difference is shown: the study's accuracies include its training subjects, and ours do not.
            entry.comparable = False
            entry.reason = f"{measurement['agreement']:.1%} of predictions equal fp32 PyTorch's."
        break
    return entry


def _find_measurement(
    report: DeviceReport, runtime_and_precision: tuple[str, ...], batch_size: str
) -> dict[str, Any] | None:
    """Find the row of a report for this runtime, precision and batch size, if it has one."""
    for measurement in report["rows"]:
        same_runtime = (measurement["runtime"], measurement["precision"]) == runtime_and_precision
        if same_runtime and str(measurement["batch_size"]) == batch_size:
            return measurement
    return None


def _is_jetson_nano(report: DeviceReport) -> bool:
    """Whether the report is from the study's kind of device. The Jetson Orin Nano is a later, faster one."""
    device = report["device"]
    return device["is_jetson"] and "Nano" in device["name"] and "Orin" not in device["name"]


def _has_study_input(report: DeviceReport) -> bool:
    return report["bundle"]["input"]["shape"] == _STUDY_INPUT_SHAPE


def _find_departures(report: DeviceReport) -> list[str]:
    """Say whether a benchmark failed its check, and how its device and decoder differ from the study's."""
    departures = []
    if not report["passed"]:
        departures.append("This benchmark failed its precision check.")
    if not _is_jetson_nano(report):
        departures.append(
            f"Ours were measured on {report['device']['name']}, not on the study's Jetson Nano."
        )
    bundle = report["bundle"]
    is_study_decoder = (
        bundle["model"] == "EEGNet" and _has_study_input(report) and bundle["dataset"] == "PhysioNet"
    )
    if not is_study_decoder:
        dataset_name = "synthetic data" if bundle["synthetic"] else bundle["dataset"]
        departures.append(
            f"The decoder is {bundle['model']} with input {bundle['input']['shape']} on {dataset_name}, "
            "not the study's."
        )
    return departures
