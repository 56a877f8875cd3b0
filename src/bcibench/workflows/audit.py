"""`bcibench audit`: find out, by control experiments, what information a decoder uses.

A decoder is a trained model with its preprocessing. A high score does not show that it reads the intended
brain activity. It may use eye movements, or a leak of the labels. An audit therefore trains the user's
experiment as it is, which is the control named "full", and then again with one change each time: shuffled
labels, only the second before the cue, only the electrodes beside the eyes, and so on. A control that still
scores well suggests where the information is.

`bcibench.audit` defines the controls and interprets their scores. This file runs them, each as an MLflow run
under that of the audit, and writes audit.html and result.json. A `Plan` is an experiment together with its
loaded trials and its folds.
"""

import logging
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TypedDict

from bcibench.audit.controls import CONTROL_DESCRIPTIONS, CONTROLS, SKIPPED_BY_PARADIGM
from bcibench.audit.findings import ControlScore, list_findings
from bcibench.audit.probes import compute_score_over_time, measure_electrode_relevance
from bcibench.audit.relevance import Relevance
from bcibench.config.building import build_experiment, list_step_names
from bcibench.config.composition import compose_single_run
from bcibench.config.overrides import pop_override_value
from bcibench.data.datasets.option_types import wrap_in_list
from bcibench.errors import InputError, suggest
from bcibench.evaluation.experiment import Plan, make_plan
from bcibench.evaluation.observer import ProgressBar
from bcibench.evaluation.predictions import read_predictions
from bcibench.evaluation.runner import Execution
from bcibench.metrics.formatting import explain_metric_choice, metric_title
from bcibench.metrics.statistics import compute_score_interval
from bcibench.reports.audit_page import write_audit_page
from bcibench.reports.result import Report, Result, TextTable
from bcibench.reports.run_report import write_result
from bcibench.tracking.records import log_table
from bcibench.tracking.runs import Run, Tracking, start_tracked_run
from bcibench.training.devices import configure_computation
from bcibench.workflows.output import build_result, list_plot_files, make_output_folder
from bcibench.workflows.run import announce_plan, make_checked_plan
from bcibench.workflows.tracked_evaluation import evaluate_and_record, log_plan, make_plan_title

log = logging.getLogger(__name__)


class AuditSummary(TypedDict):
    """The content of an audit's result.json."""

    run_id: str | None
    """The id of the audit's MLflow run; None if it was not tracked."""
    controls: dict[str, float]
    """The accuracy of each control that ran, as a fraction."""
    metric: str
    """The name of the metric by which all controls are judged."""
    metric_reason: str
    """Why that metric was chosen."""
    scores: dict[str, float | None]
    """Each control's score in that metric."""
    findings: Sequence[Mapping[str, Any]]
    """The conclusions, warnings first. Each has a `level`, a `title`, its `evidence` and its `meaning`."""
    skipped: dict[str, str]
    """For each control that did not run, the reason."""
    details: dict[str, dict[str, Any]]
    """For each control that ran, the fields of its `ControlScore`: `accuracy`, `score`, the score's
    confidence `interval` and `chance` level, `channels`, and its MLflow `run_id`."""
    accuracy_over_time: dict[str, list[list[float]]]
    """For each kind of feature, pairs of [seconds from the cue, score of a linear discriminant analysis on a
    short window that ends there]. Despite the key's name, the score is in `metric`."""
    relevance: dict[str, float]
    """For each electrode, its relevance as `bcibench explain` measures it: the share of the evidence for the
    true class that is lost when that electrode's signal is replaced in the test trials."""
    reliance: dict[str, float]
    """For each electrode, the fall in the true class's probability in the same replaced trials."""
    synthetic: bool
    """Whether the data is simulated."""
    overrides: str
    """The user's KEY=VALUE arguments, as they would be typed."""


def audit(overrides: Sequence[str], config_dirs: Sequence[Path]) -> Result:
    """Train and test an experiment under each control, and report what the scores suggest.

    `overrides` are KEY=VALUE arguments as for `bcibench run`. They may also include `controls=[...]`, which
    limits the audit to "full" and the named controls. `config_dirs` are the folders of --config-dir.
    """
    run_overrides = list(overrides)
    requested_controls = _take_requested_controls(run_overrides)
    config = compose_single_run(run_overrides, config_dirs)
    experiment, options, tracking = build_experiment(config)
    if options.final:
        raise InputError("final=true has no place in an audit. Leave it out, and use it with `run`.")

    full_plan = make_checked_plan(config, run_overrides, experiment)
    announce_plan(full_plan)
    # Settle metric=auto here, so that all controls are scored by the same metric.
    metric, metric_reason = full_plan.chosen_metric
    full_plan = replace(full_plan, experiment=full_plan.experiment.changed(metric=metric))
    plans, skip_reasons = _plan_controls(full_plan, requested_controls)

    out = make_output_folder(options.out, "audit")
    title = options.name or make_plan_title(full_plan)
    overrides_as_typed = shlex.join(overrides)
    with start_tracked_run(f"audit: {title}", "audit", tracking) as run:
        preprocessing_names = list_step_names(config)
        log_plan(run, full_plan, {"overrides": overrides_as_typed}, preprocessing_names)
        controls = {}
        for name, plan in plans.items():
            controls[name] = _run_control(name, plan, run, out, options, title, preprocessing_names)
        with configure_computation(options.threads_each()):
            score_curves = compute_score_over_time(full_plan)
            relevances = _probe_electrodes(full_plan, out)

        summary: AuditSummary = {
            "run_id": run.id,
            "controls": {name: control.accuracy for name, control in controls.items()},
            "metric": metric,
            "metric_reason": metric_reason,
            "scores": {name: control.score for name, control in controls.items()},
            "findings": list_findings(controls, full_plan.trials.table, full_plan.eeg_paradigm),
            "skipped": skip_reasons,
            "details": {name: asdict(control) for name, control in controls.items()},
            "accuracy_over_time": score_curves,
            "relevance": {item.part.name: item.mean for item in relevances},
            "reliance": {item.part.name: item.probability_lost for item in relevances},
            "synthetic": experiment.dataset.synthetic,
            "overrides": overrides_as_typed,
        }
        page_path = write_audit_page(title, controls, summary, out)
        write_result(out, summary)
        table = [
            {"control": name, "accuracy": control.accuracy, **asdict(control.interval)}
            for name, control in controls.items()
        ]
        log_table(run, "controls", table)
        run.files(page_path, out / "result.json")
    return build_result(out, _format_report(controls, summary, page_path), table, list_plot_files(out))


def _take_requested_controls(overrides: list[str]) -> list[str] | None:
    """Remove `controls=` from the list of overrides, and return the names in it; None if it is not there."""
    value = pop_override_value(overrides, "controls")
    if value is None:
        return None
    names = [str(name) for name in wrap_in_list(value)]
    for name in names:
        if name not in CONTROLS:
            raise InputError(f"controls: there is no '{name}'. {suggest(name, CONTROLS)}")
    return names


def _plan_controls(
    full_plan: Plan, requested_controls: list[str] | None
) -> tuple[dict[str, Plan], dict[str, str]]:
    """Make a plan for each control that is to run. "full" always runs.

    Returns those plans, and the reason for skipping each of the other controls, both by the control's name. A
    control is skipped if `controls=` leaves it out, if by default it does not suit the paradigm (evoked
    responses or SSVEP), or if making its plan raises an InputError.
    """
    plans = {"full": full_plan}
    skip_reasons = {}
    for name, make_experiment in CONTROLS.items():
        if name == "full":
            continue
        if requested_controls is None and name in SKIPPED_BY_PARADIGM.get(full_plan.eeg_paradigm, ()):
            skip_reasons[name] = "it is meant for motor imagery; `controls` can ask for it"
        elif requested_controls is not None and name not in requested_controls:
            skip_reasons[name] = "not among `controls`"
        else:
            try:
                plans[name] = make_plan(make_experiment(full_plan))
            except InputError as error:  # it does not suit the data or model, as without eye electrodes
                skip_reasons[name] = str(error)
    return plans, skip_reasons


def _run_control(
    name: str,
    plan: Plan,
    audit_run: Run,
    out: Path,
    execution: Execution,
    title: str,
    preprocessing_names: list[str],
) -> ControlScore:
    """Train and test one control in the subfolder `out/name`, and return its scores.

    Only "full", the user's unchanged experiment, gets plots and a row on MLflow's leaderboard.
    """
    log.info("%s: %s", name, CONTROL_DESCRIPTIONS[name])
    is_full = name == "full"
    folder = out / name
    with start_tracked_run(f"{name}: {title}", "run", Tracking(parent=audit_run.id)) as run:
        # A control may add a filter. The names of the user's preprocessing steps would then not fit.
        log_plan(run, plan, steps=preprocessing_names if is_full else ())
        summary = evaluate_and_record(
            run, plan, folder, execution, [ProgressBar()], plots=is_full, listed=is_full
        )
    return ControlScore(
        accuracy=summary["accuracy"],
        interval=compute_score_interval(read_predictions(folder / "predictions.csv"), summary["metric"]),
        chance=summary["score_chance"],
        channels=summary["channels"],
        run_id=run.id,
        score=summary["score"],
    )


def _probe_electrodes(full_plan: Plan, out: Path) -> list[Relevance]:
    """Find how much the decoders of "full" rely on each electrode; [] if that raises an InputError."""
    decoder_folders = [out / "full" / f"fold-{fold}" / "decoder" for fold in range(len(full_plan.folds))]
    try:
        return measure_electrode_relevance(full_plan, decoder_folders)
    except InputError as error:
        log.warning("There is no scalp map: %s", error)
        return []


def _format_report(controls: Mapping[str, ControlScore], summary: AuditSummary, page_path: Path) -> Report:
    """Put together the text to print: a table of the controls, the findings, and the path of audit.html."""
    rows: list[list[object]] = [[name, control.interval] for name, control in controls.items()]
    rows += [[name, f"skipped: {reason}"] for name, reason in summary["skipped"].items()]
    report: Report = [
        TextTable(["control", f"mean {metric_title(summary['metric'])}"], rows),
        *explain_metric_choice(summary),
    ]
    for finding in summary["findings"]:
        report.append(f"\n{finding['level'].capitalize()}: {finding['title']}.\n  {finding['evidence']}")
    report.append(f"\nThe report: {page_path}")
    return report
