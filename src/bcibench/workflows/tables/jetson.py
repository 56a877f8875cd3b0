"""The latency and precision tables, from a board's report or from a benchmark on this machine."""

import tempfile
from pathlib import Path
from typing import Any

from bcibench.config.overrides import take
from bcibench.data.datasets.base import as_list
from bcibench.deploy.report import read_report
from bcibench.errors import InputError, MissingDataError
from bcibench.reports.comparison_table import ComparisonTable, Entry
from bcibench.reports.result import Result
from bcibench.tracking.runs import tracked
from bcibench.tracking.store import open_store
from bcibench.workflows.bench import BenchOptions, log_report, measure
from bcibench.workflows.decoder_lookup import find_decoder, is_run_id
from bcibench.workflows.output import output_folder
from bcibench.workflows.sweeps.launching import Launcher, sweeper_for
from bcibench.workflows.tables.accuracy import run_cells
from bcibench.workflows.tables.definition import Cell, make_cells
from bcibench.workflows.tables.planning import plan_cell
from bcibench.workflows.tables.publishing import plan_of, publish
from bcibench.workflows.tables.request import Request

DeviceReport = dict[str, Any]
_STUDY_INPUT = [64, 480]


def _stored(reference: str) -> DeviceReport:
    if not is_run_id(reference):
        path = Path(reference).expanduser()
        return read_report(path / "result.json" if path.is_dir() else path)
    with tempfile.TemporaryDirectory() as scratch:
        return read_report(open_store().download(reference, "result.json", Path(scratch)))


def _latest() -> list[DeviceReport]:
    """The newest benchmark in the store."""
    store = open_store()
    experiments = [experiment.experiment_id for experiment in store.client.search_experiments()]
    runs = store.client.search_runs(
        experiments,
        "tags.`bcibench.kind` = 'bench' and params.model LIKE '%'",
        max_results=1,
    )
    return [_stored(run.info.run_id) for run in runs]


def _measured(reference: str, out: Path) -> DeviceReport:
    report = measure(find_decoder(reference), BenchOptions(decoder=reference))
    return {**report, "run_id": log_report(report, out)}


def _entry(cell: Cell, kind: str, reports: list[DeviceReport]) -> Entry:
    """A row's `measures` are a runtime and a precision; a column's, classes, a batch size and a figure."""
    entry = Entry(cell.row.name, cell.column.name, cell.published, status="not run")
    n_classes, batch_size, *quantity = cell.column.measures
    fitting = [r for r in reports if len(r["bundle"]["classes"]) == int(n_classes)]
    if kind == "latency" and not cell.column.overrides:  # it names no classes, and takes any decoder
        fitting = fitting or reports
    entry.reason = (
        "no report has this runtime." if fitting else f"no decoder with {n_classes} classes was measured."
    )
    for report in fitting:
        runtime, about = cell.row.measures[0], report["bundle"]
        if runtime in report["absent"] and entry.ours is None:
            entry.status, entry.reason = "absent", f"{runtime} is absent: {report['absent'][runtime]}."
        for row in report["rows"]:
            if (row["runtime"], row["precision"], str(row["batch_size"])) == (
                *cell.row.measures,
                batch_size,
            ):
                value = (
                    row[quantity[0] if quantity else "p50_ms"]
                    if kind == "latency"
                    else row["accuracy"] and 100 * row["accuracy"]
                )
                entry.ours, entry.status, entry.run_id = value, "finished", report.get("run_id")
                entry.comparable = (
                    kind == "latency" and _is_nano(report) and about["input"]["shape"] == _STUDY_INPUT
                )
                agreement = f"{row['agreement']:.1%} of predictions equal fp32 PyTorch's."
                entry.reason = agreement if kind == "precision" else ""
                return entry
    return entry


def _is_nano(report: DeviceReport) -> bool:
    name = report["device"]["name"]
    return report["device"]["is_jetson"] and "Nano" in name and "Orin" not in name


def _departures(report: DeviceReport) -> list[str]:
    about, device = report["bundle"], report["device"]
    found = [] if report["passed"] else ["This benchmark failed its precision check."]
    if not _is_nano(report):
        found.append(f"Ours were measured on {device['name']}, not on the study's Jetson Nano.")
    if (about["model"], about["input"]["shape"], about["dataset"]) != (
        "EEGNet",
        _STUDY_INPUT,
        "PhysioNet",
    ):
        data = "synthetic data" if about["synthetic"] else about["dataset"]
        found.append(
            f"The decoder is {about['model']} with input {about['input']['shape']} on {data}, not the "
            "study's."
        )
    return found


def reproduce_on_device(request: Request) -> Result:
    """Take `report=`, or measure `decoder=`, or train the table's decoders; else the newest benchmark."""
    name, definition, options = request.name, request.definition, request.options
    overrides = list(request.overrides)
    reports = [_stored(str(reference)) for reference in as_list(take(overrides, "report") or [])]
    decoders = [str(reference) for reference in as_list(take(overrides, "decoder") or [])]
    if (reports or decoders) and overrides:
        raise InputError(f"{overrides[0]} would train a decoder. Leave it out, or report= and decoder=.")
    if not (reports or decoders or overrides):
        reports = _latest()
    cells = make_cells(definition, overrides, options.rows, options.columns)
    planned = []
    if not reports and not decoders:
        distinct = {cell.study: cell for cell in cells}.values()
        planned = [plan_cell(definition, cell, request.config_dirs, not options.dry_run) for cell in distinct]
    to_measure = len(decoders) + sum(bool(item.overrides) for item in planned)
    plan = plan_of(planned, f"Stored reports to use: {len(reports)}. Decoders to measure here: {to_measure}.")
    if options.dry_run:
        return plan
    request.show(str(plan))
    out = output_folder(options.out, name)
    with tracked(request.title, "table", request.tracking) as run:
        with sweeper_for(request.for_hydra, request.config_dirs, out) as sweeper:
            outcomes = run_cells(planned, Launcher(sweeper), run.id).values()
        decoders += [outcome.summary["folds"][0]["decoder"] for outcome in outcomes if outcome.summary]
        reports += [
            _measured(reference, out / "bench" / str(index)) for index, reference in enumerate(decoders)
        ]
        if not reports:
            raise MissingDataError(
                f"{name} has nothing to measure: {planned[0].entry.reason} Or give decoder= or report=."
            )
        departures = [
            *(text for item in planned for text in item.departures),
            *(t for r in reports for t in _departures(r)),
        ]
        entries = [_entry(cell, definition.kind, reports) for cell in cells]
        if definition.kind == "latency" and not options.columns:  # only the classes that were measured
            entries = [entry for entry in entries if not entry.reason.startswith("no decoder")]
        details = sorted(
            {f"{row['runtime']} {row['precision']}: {row['detail']}." for r in reports for row in r["rows"]}
        )
        unit, digits = (
            ("p50 in ms a batch, or trials a second", 3)
            if definition.kind == "latency"
            else ("accuracy, %", 2)
        )
        table = ComparisonTable(
            name,
            definition.title,
            entries,
            list(dict.fromkeys(departures)),
            [*details, *definition.notes],
            unit,
            digits=digits,
        )
        return publish(table, out, run)
