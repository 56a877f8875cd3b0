"""Find out by control experiments what a decoder uses."""

import logging
import shlex
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from bcibench.audit.controls import CONTROLS, MEANINGS, SKIPPED_BY_PARADIGM
from bcibench.audit.findings import Control, findings
from bcibench.audit.probes import accuracy_over_time, reliance
from bcibench.config.building import build_experiment, step_names
from bcibench.config.composition import composed_run
from bcibench.config.overrides import take
from bcibench.data.datasets.base import as_list
from bcibench.errors import InputError, suggest
from bcibench.evaluation.experiment import Plan, make_plan
from bcibench.evaluation.observer import ProgressBar
from bcibench.evaluation.predictions import read_predictions
from bcibench.evaluation.runner import Execution
from bcibench.metrics.formatting import explain_metric_choice, metric_title
from bcibench.metrics.statistics import score_interval
from bcibench.reports.audit_page import write_audit_page
from bcibench.reports.result import Report, Result, TextTable
from bcibench.reports.run_report import write_result
from bcibench.tracking.records import log_table
from bcibench.tracking.runs import Run, Tracking, tracked
from bcibench.training.devices import computing
from bcibench.workflows.output import output_folder, plots_in, result_in
from bcibench.workflows.run import announce, checked_plan
from bcibench.workflows.tracked_evaluation import evaluate_into, log_plan, run_name

log = logging.getLogger(__name__)


def _plans(full: Plan, wanted: list[str] | None) -> tuple[dict[str, Plan], dict[str, str]]:
    """The plans of the controls that can run, and for the others the reason why not."""
    plans, skipped = {"full": full}, {}
    for name in (name for name in CONTROLS if name != "full"):
        try:
            if wanted is None and name in SKIPPED_BY_PARADIGM.get(full.eeg_paradigm, ()):
                raise InputError("it is meant for motor imagery; `controls` can ask for it")
            if wanted is not None and name not in wanted:
                raise InputError("not among `controls`")
            plans[name] = make_plan(CONTROLS[name](full))
        except InputError as error:
            skipped[name] = str(error)
    return plans, skipped


def _run(
    name: str, plan: Plan, parent: Run, out: Path, execution: Execution, title: str, steps: list[str]
) -> Control:
    log.info("%s: %s", name, MEANINGS[name])
    full = name == "full"
    with tracked(f"{name}: {title}", "run", Tracking(parent=parent.id)) as run:
        log_plan(run, plan, steps=steps if full else ())
        summary = evaluate_into(run, plan, out / name, execution, [ProgressBar()], plots=full, listed=full)
    interval = score_interval(read_predictions(out / name / "predictions.csv"), summary["metric"])
    return Control(
        summary["accuracy"], interval, summary["score_chance"], summary["channels"], run.id, summary["score"]
    )


def audit(overrides: Sequence[str], config_dirs: Sequence[Path]) -> Result:
    """Train the experiment under each control. `overrides` are those of a run, and `controls`."""
    command, overrides = shlex.join(overrides), list(overrides)
    chosen = take(overrides, "controls")
    wanted = list(CONTROLS) if chosen is None else [str(name) for name in as_list(chosen)]
    for name in set(wanted) - set(CONTROLS):
        raise InputError(f"controls: there is no '{name}'. {suggest(name, CONTROLS)}")
    config = composed_run(overrides, config_dirs)
    experiment, options, tracking = build_experiment(config)
    if options.final:
        raise InputError("final=true has no place in an audit. Leave it out, and use it with `run`.")
    full = checked_plan(config, overrides, experiment)
    announce(full)
    measure, why = full.chosen_metric
    full = replace(full, experiment=full.experiment.changed(metric=measure))  # the same for every control
    plans, skipped = _plans(full, None if chosen is None else wanted)
    out, title = output_folder(options.out, "audit"), options.name or run_name(full)

    with tracked(f"audit: {title}", "audit", tracking) as run:
        steps = step_names(config)
        log_plan(run, full, {"overrides": command}, steps)
        controls = {name: _run(name, plan, run, out, options, title, steps) for name, plan in plans.items()}
        with computing(options.threads_each()):
            curves = accuracy_over_time(full)
            decoders = [out / "full" / f"fold-{index}" / "decoder" for index in range(len(full.folds))]
            try:
                falls = reliance(full, decoders)
            except InputError as error:
                log.warning("There is no scalp map, since the decoders cannot be loaded again: %s", error)
                falls = {}
        found = findings(controls, full.trials.table, full.eeg_paradigm)
        result = {
            "run_id": run.id,
            "controls": {name: control.accuracy for name, control in controls.items()},
            "metric": measure,
            "metric_reason": why,
            "scores": {name: control.score for name, control in controls.items()},
            "findings": found,
            "skipped": skipped,
            "details": {name: asdict(control) for name, control in controls.items()},
            "accuracy_over_time": curves,
            "reliance": falls,
            "synthetic": experiment.dataset.synthetic,
            "overrides": command,
        }
        page = write_audit_page(title, controls, result, out)
        write_result(out, result)
        table = [
            {"control": name, "accuracy": c.accuracy, **asdict(c.interval)} for name, c in controls.items()
        ]
        log_table(run, "controls", table)
        run.files(page, out / "result.json")

    rows: list[list[object]] = [[name, control.interval] for name, control in controls.items()]
    rows += [[name, f"skipped: {why}"] for name, why in skipped.items()]
    report: Report = [
        TextTable(["control", f"mean {metric_title(measure)}"], rows),
        *explain_metric_choice(result),
    ]
    report += [f"\n{each['level'].capitalize()}: {each['title']}.\n  {each['evidence']}" for each in found]
    report.append(f"\nThe report: {page}")
    return result_in(out, report, table, plots_in(out))
