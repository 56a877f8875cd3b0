"""Writing a finished hyperparameter search's result.json and trials.csv, and the report that is printed.

A "trial" here is one attempt with one choice of settings, not an EEG trial, and the "study" is Optuna's
record of them all. Trials are scored on validation data, and are "pruned" if they are stopped early for a
poor score. The best is the "winner", and only its settings are tested on the data that the search held out.
An objective is a metric to maximise, or a count of channels or parameters to minimise. With several
objectives, the "Pareto front" is the trials that no other beats in one objective without being worse in
another.
"""

import shlex
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import optuna
import pandas as pd
from optuna.trial import FrozenTrial, TrialState

from bcibench.config.python_objects import get_offered_objects
from bcibench.errors import listing
from bcibench.evaluation.summary import RunSummary
from bcibench.metrics.formatting import explain_metric_choice, headline_score
from bcibench.reports.result import Report, TextTable
from bcibench.reports.run_report import build_final_decoder_report, write_result
from bcibench.search.settings import Search, is_count
from bcibench.search.study import group_trials_by_code
from bcibench.utils.files import write_csv
from bcibench.workflows.sweeps.space import SearchSpace

# How many of the best trials the report of a search with one objective lists.
_N_TRIALS_LISTED = 5


class _TrialSummary(TypedDict):
    """One trial as result.json has it. The optional keys are those that `search_loop.py` stores with it."""

    number: int
    state: str
    """Optuna's word for how it ended: COMPLETE, PRUNED or FAIL."""
    validation: dict[str, float]
    """Its value of each objective. Empty unless it is complete."""
    overrides: list[str]
    """Its settings, as `key=value`."""
    seconds: NotRequired[float]
    """How long it ran."""
    share: NotRequired[float]
    """How much of it ran before it was pruned, from 0 to 1. It is 1 for a trial that was not pruned."""
    message: NotRequired[str]
    """Why it did not complete."""
    run_id: NotRequired[str | None]
    """The id of its MLflow run; None unless it is complete and was tracked."""
    code: NotRequired[str]
    """A short hash of the code that ran it: bcibench, the numerical libraries and the user's own."""


def write_search_results(
    study: optuna.Study,
    search: Search,
    space: SearchSpace,
    best: FrozenTrial,
    final: RunSummary,
    run_id: str,
    out: Path,
    code: str | None = None,
) -> RunSummary:
    """Write trials.csv and result.json into `out`, and return the content of result.json.

    `best` is the winning trial, and `final` is the result.json of the job that tested its settings on the
    held-out data (it has nothing to do with the option final=true). result.json is those results, with the
    search's own MLflow `run_id`, and all trials under "search". `code` is the short hash of the code that
    tested the winner.
    """
    trials = [_summarise_trial(trial, search, space) for trial in study.trials if trial.state.is_finished()]
    numbers_by_code = group_trials_by_code(study)
    code_by_number = {number: each for each, numbers in numbers_by_code.items() for number in numbers}
    for trial in trials:
        trial["code"] = code_by_number[trial["number"]]
    state_counts = Counter(trial["state"] for trial in trials)
    pruned_trials = [trial for trial in trials if trial["state"] == "PRUNED"]
    # This assumes that the rest of a pruned trial would have run at the same pace.
    seconds_saved = sum(trial["seconds"] * (1 / trial["share"] - 1) for trial in pruned_trials)
    search_summary = {
        "study": search.name,
        "n_trials": len(trials),
        "n_complete": state_counts["COMPLETE"],
        "n_pruned": state_counts["PRUNED"],
        "n_failed": state_counts["FAIL"],
        "seconds": sum(trial.get("seconds", 0) for trial in trials),
        "estimated_seconds_saved": seconds_saved,
        "winner": _summarise_trial(best, search, space),
        "winner_run_id": final["run_id"],
        "pareto_front": [_summarise_trial(trial, search, space) for trial in study.best_trials],
        "trials": trials,
        "code": code,
        "trials_by_code": numbers_by_code,
    }
    csv_rows = [{**trial, "overrides": shlex.join(trial["overrides"])} for trial in trials]
    write_csv(out / "trials.csv", pd.json_normalize(csv_rows, sep="_"))
    summary: RunSummary = {**final, "run_id": run_id, "search": search_summary}
    write_result(out, summary)
    return summary


def _summarise_trial(trial: FrozenTrial, search: Search, space: SearchSpace) -> _TrialSummary:
    """Turn Optuna's record of a trial into plain data."""
    validation = {}
    if trial.state == TrialState.COMPLETE:
        validation = dict(zip(search.objectives, trial.values, strict=True))
    summary: _TrialSummary = {
        "number": trial.number,
        "state": trial.state.name,
        "validation": validation,
        "overrides": space.overrides(trial.params),
    }
    summary.update(trial.user_attrs.get("bcibench", {}))
    return summary


def build_search_report(result: RunSummary, search: Search, out: Path) -> Report:
    """Build the printed report: the best trials, the winner's held-out score, and how to run the winner.

    `result` is what `write_search_results` returned, and `out` is the folder into which it wrote.
    """
    search_summary = result["search"]
    winner = search_summary["winner"]
    metric_name, score_text = headline_score(result)
    if result["synthetic"]:
        score_text += " on synthetic data"
    return [
        *_list_best_trials(search_summary, search),
        f"\n{_format_trial_counts(search_summary)}",
        *_explain_codes(search_summary),
        f"Held-out {metric_name} of the winner, trial {winner['number']}: {score_text}",
        *explain_metric_choice(result),
        f"To run it: {_explain_how_to_run(winner, out)}",
        "That run uses all of the protocol's folds, so it may also test on data that the search used to "
        "choose these settings. Report the held-out score above, not that run's.",
        *build_final_decoder_report(result),
    ]


def _list_best_trials(search_summary: Mapping[str, Any], search: Search) -> Report:
    """Make a heading and a table of the best few trials, or with several objectives of the Pareto front."""
    first_objective = search.objectives[0]

    def sort_best_first(trials: list[_TrialSummary]) -> list[_TrialSummary]:
        higher_is_better = not is_count(first_objective)
        return sorted(
            trials, key=lambda trial: trial["validation"][first_objective], reverse=higher_is_better
        )

    if len(search.objectives) > 1:
        heading = "The Pareto front, on validation:"
        best_trials = sort_best_first(search_summary["pareto_front"])
    else:
        heading = "The best trials, on validation:"
        complete_trials = [trial for trial in search_summary["trials"] if trial["validation"]]
        best_trials = sort_best_first(complete_trials)[:_N_TRIALS_LISTED]

    rows = []
    for trial in best_trials:
        values = [f"{value:.4g}" for value in trial["validation"].values()]
        rows.append([trial["number"], *values, " ".join(trial["overrides"])])
    return [heading, TextTable(["trial", *search.objectives, "settings"], rows)]


def _format_trial_counts(search_summary: Mapping[str, Any]) -> str:
    """Say in one line how the trials ended and how long they took."""
    text = (
        f"{search_summary['n_trials']} trials: {search_summary['n_complete']} complete, "
        f"{search_summary['n_pruned']} pruned, {search_summary['n_failed']} failed, "
        f"in {search_summary['seconds']:.0f} s"
    )
    if search_summary["n_pruned"]:
        text += f"; pruning saved about {search_summary['estimated_seconds_saved']:.0f} s"
    return text


def _explain_codes(search_summary: Mapping[str, Any]) -> Report:
    """Say which trials ran under which code, unless all ran under the code that tested the winner."""
    present_code = search_summary.get("code")
    numbers_by_code = search_summary.get("trials_by_code", {})
    if not present_code or set(numbers_by_code) <= {present_code}:
        return []
    report: Report = []
    for code, numbers in numbers_by_code.items():
        which = "the present" if code == present_code else "other"
        noun = "Trial" if len(numbers) == 1 else "Trials"
        report.append(f"{noun} {listing(numbers)} ran under {which} code ({code}).")
    report.append(
        "Validation scores under different code may not be comparable. The winner was trained and tested by "
        "the present code, on data that was set aside from every trial."
    )
    return report


def _explain_how_to_run(winner: _TrialSummary, out: Path) -> str:
    """Give the command that runs the winning settings from the config that the search saved in `out`.

    If the user passed a Python object other than the data, such as a model, the saved config cannot stand in
    for it. Then this gives the overrides to pass in Python.
    """
    # These are the objects that were passed in Python. Each key starts with the config group that it is for.
    uses_python_objects = any(not key.startswith("dataset/") for key in get_offered_objects())
    if uses_python_objects:
        return f"bcibench.run with the same arguments, and the overrides {winner['overrides']}"
    return f"bcibench run --config-dir {shlex.quote(str(out / 'conf'))} experiment=winner"
