"""What a search writes and prints."""

import shlex
from collections import Counter
from pathlib import Path
from typing import Any

import optuna
import pandas as pd
from optuna.trial import FrozenTrial

from bcibench.config.objects import offered
from bcibench.evaluation.summary import RunSummary
from bcibench.metrics.formatting import explain_metric_choice, headline_score
from bcibench.reports.result import Report, TextTable
from bcibench.reports.run_report import final_decoder_report, write_result
from bcibench.search.settings import Search
from bcibench.utils.files import write_csv
from bcibench.workflows.sweeps.space import Space


def write_search(
    study: optuna.Study,
    search: Search,
    space: Space,
    best: FrozenTrial,
    final: RunSummary,
    run_id: str,
    out: Path,
) -> RunSummary:
    """result.json is the winner's held-out run, with the search's own facts added."""

    def entry(trial: FrozenTrial) -> dict[str, Any]:
        values = (
            dict(zip(search.objectives, trial.values, strict=True)) if trial.state.name == "COMPLETE" else {}
        )
        facts = trial.user_attrs.get("bcibench", {})
        overrides = space.overrides(trial.params)
        return {
            "number": trial.number,
            "state": trial.state.name,
            "validation": values,
            "overrides": overrides,
            **facts,
        }

    trials = [entry(trial) for trial in study.trials if trial.state.is_finished()]
    states = Counter(trial["state"] for trial in trials)
    pruned = [trial for trial in trials if trial["state"] == "PRUNED"]
    facts = {
        "study": search.name,
        "n_trials": len(trials),
        "n_complete": states["COMPLETE"],
        "n_pruned": states["PRUNED"],
        "n_failed": states["FAIL"],
        "seconds": sum(trial.get("seconds", 0) for trial in trials),
        "estimated_seconds_saved": sum(trial["seconds"] * (1 / trial["share"] - 1) for trial in pruned),
        "winner": entry(best),
        "winner_run_id": final["run_id"],
        "pareto_front": [entry(trial) for trial in study.best_trials],
        "trials": trials,
    }
    rows = [{**trial, "overrides": shlex.join(trial["overrides"])} for trial in trials]
    write_csv(out / "trials.csv", pd.json_normalize(rows, sep="_"))
    result: RunSummary = {**final, "run_id": run_id, "search": facts}
    write_result(out, result)
    return result


def search_report(result: RunSummary, search: Search, out: Path) -> Report:
    facts, first = result["search"], search.objectives[0]
    several = len(search.objectives) > 1
    listed = facts["pareto_front"] if several else [t for t in facts["trials"] if t["validation"]]
    listed = sorted(listed, key=lambda trial: trial["validation"][first], reverse=not first.startswith("n_"))
    rows = [
        [
            trial["number"],
            *(f"{value:.4g}" for value in trial["validation"].values()),
            " ".join(trial["overrides"]),
        ]
        for trial in (listed if several else listed[:5])
    ]
    counts = (
        f"{facts['n_trials']} trials: {facts['n_complete']} complete, {facts['n_pruned']} pruned, "
        f"{facts['n_failed']} failed, in {facts['seconds']:.0f} s"
    )
    if facts["n_pruned"]:
        counts += f"; pruning saved about {facts['estimated_seconds_saved']:.0f} s"
    title, score = headline_score(result)
    score += " on synthetic data" if result["synthetic"] else ""
    again = f"bcibench run --config-dir {shlex.quote(str(out / 'conf'))} experiment=winner"
    if any(not key.startswith("dataset/") for key in offered()):
        again = f"bcibench.run with the same arguments, and the overrides {facts['winner']['overrides']}"
    return [
        "The Pareto front, on validation:" if several else "The best trials, on validation:",
        TextTable(["trial", *search.objectives, "settings"], rows),
        f"\n{counts}",
        f"Held-out {title} of the winner, trial {facts['winner']['number']}: {score}",
        *explain_metric_choice(result),
        f"To run it: {again}",
        "Under its whole protocol it is also tested on data that tuned it; the figure above is the one "
        "to report.",
        *final_decoder_report(result),
    ]
