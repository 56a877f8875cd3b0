"""A search: ask Optuna, launch, tell, and last score the winner once on what was set aside."""

import logging
import shlex
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
from optuna.trial import Trial, TrialState

from bcibench.config.building import build_experiment, resolved, step_names
from bcibench.config.composition import GROUPS, composed
from bcibench.config.stored import write_recipe
from bcibench.config.unused import unused_warnings
from bcibench.data.loading import load_trials
from bcibench.errors import InputError
from bcibench.evaluation.experiment import Experiment, code_version
from bcibench.evaluation.predictions import read_predictions
from bcibench.evaluation.summary import RunSummary, score_in
from bcibench.metrics.formatting import headline_score
from bcibench.metrics.registry import choose_metric
from bcibench.protocols.folds import make_folds
from bcibench.protocols.nested import InnerFolds, SetAside, identities
from bcibench.reports.result import Result
from bcibench.reports.tables import markdown_text
from bcibench.search.plots import plot_study
from bcibench.search.settings import Search
from bcibench.search.study import n_finished, next_trials, open_study, storage_url
from bcibench.tracking.records import log_table, metrics_among, named_settings
from bcibench.tracking.runs import Run, tracked
from bcibench.utils import cache
from bcibench.utils.console import quiet
from bcibench.utils.digests import json_digest
from bcibench.utils.files import copy_folder
from bcibench.workflows.output import plots_in, result_in, warn
from bcibench.workflows.sweeps.launching import Job, Launcher
from bcibench.workflows.sweeps.search_report import search_report, write_search
from bcibench.workflows.sweeps.space import Space, make_space
from bcibench.workflows.sweeps.task import Outcome
from bcibench.workflows.tracked_evaluation import log_decoder_as_model

log = logging.getLogger(__name__)


def run_search(launcher: Launcher, fixed: list[str], swept: list[str]) -> Result:
    """Run the search that `fixed` chooses; the `swept` overrides join its space."""
    dirs, out = launcher.config_dirs, launcher.out
    config = composed(fixed, dirs)
    search = Search.checked(config["search"], "search")
    experiment, options, tracking = build_experiment(config)
    trials = load_trials(experiment.dataset, experiment.preprocessing)
    warn(trials.warnings)
    measure = choose_metric(experiment.metric, trials.labels)[0]
    named = (measure if name == "score" else name for name in search.objectives)
    search = search.changed(objectives=tuple(dict.fromkeys(named)))
    electrodes = trials.source.channels if search.electrodes == "all" else search.electrodes
    space = make_space(search.space, swept, fixed, electrodes, dirs)
    example = composed([*fixed, *space.example()], dirs)
    warn(unused_warnings(example, [*fixed, *space.example()], build_experiment(example)[0], trials))

    rows, classes = trials.table, trials.classes
    aside = make_folds(SetAside(outer=experiment.protocol), rows, classes, experiment.seed)
    make_folds(InnerFolds(outer=experiment.protocol, k=search.folds), rows, classes, experiment.seed)
    tested = np.concatenate([fold.test for fold in aside])
    pinned = sorted(set(identities(rows, aside[0]).iloc[tested]))
    identity = _identity(experiment, search, space, fixed, dirs) | {"data": trials.fingerprint}
    search = search.changed(name=search.name or f"{experiment.model.title}-{json_digest(identity)[:8]}")
    log.info(
        "Search '%s'. Set aside for the winner: %d trials of %s.",
        *(search.name, len(tested), aside[0].name if len(aside) == 1 else f"{len(aside)} folds"),
    )

    # One driver at a time, so that any trial found running was left by a dead one.
    with cache.entry("study", json_digest(storage_url(search), search.name)), quiet("optuna"):
        study = open_study(search, identity, pinned, options.fresh)
        with tracked(options.name or f"search: {search.name}", "search", tracking) as run:
            run.params(
                {
                    "search": search.model_dump(mode="json", exclude={"storage"}),
                    **named_settings(experiment.describe(), step_names(config)),
                }
            )
            run.tags({"overrides": shlex.join([*fixed, *swept])})
            _run_trials(launcher, run, study, search, space, fixed, experiment.seed)
            best = _best(study)
            chosen = [*fixed, *space.overrides(best.params)]
            winner = _score_winner(launcher, run, study, chosen, best.number)
            if options.final:
                copy_folder(out / "winner" / "decoder", out / "decoder")
                winner["final"]["decoder"] = str(out / "decoder")
            write_recipe(resolved(composed(chosen, dirs)), out / "conf")
            result = write_search(study, search, space, best, winner, run.id, out)
            plot_study(study, search.objectives, out / "plots")
            table = pd.json_normalize(result["search"]["trials"], sep="_")
            _show_winner(run, result, table)
            run.files(*(out / name for name in ("result.json", "trials.csv", "conf", "plots")))
    predictions = read_predictions(out / "winner" / "predictions.csv")
    return result_in(out, search_report(result, search, out), table, plots_in(out), predictions)


def _show_winner(run: Run, result: RunSummary, trials: pd.DataFrame) -> None:
    """The search's own page gets the winner's settings, held-out scores and model."""
    facts = result["search"]
    settings = dict(line.split("=", 1) for line in facts["winner"]["overrides"])
    run.params({"winner": {"trial": facts["winner"]["number"], **settings}})
    run.metrics(metrics_among(result))
    note = "The winner is trial {}, with {}. Its held-out {} is {}.".format(
        facts["winner"]["number"], " ".join(facts["winner"]["overrides"]), *headline_score(result)
    )
    run.tags(
        {
            "winner": facts["winner_run_id"],
            "metric": result["metric"],
            "mlflow.note.content": markdown_text(note),
        }
    )
    log_table(run, "trials", trials)
    log_decoder_as_model(run, result)


def _identity(
    experiment: Experiment, search: Search, space: Space, fixed: Sequence[str], dirs: Sequence[Path]
) -> dict[str, str]:
    """Digests of the config and the code, those behind each choice of a group in the space included."""
    others = []
    for key, values in space.distributions.items():
        for choice in getattr(values, "choices", ()) if key in GROUPS else ():
            with suppress(InputError):  # its trials will fail
                others.append(build_experiment(composed([*fixed, f"{key}={choice}"], dirs))[0])
    distributions = {key: str(values) for key, values in space.distributions.items()}
    described = [other.describe() for other in others]
    config = json_digest(experiment.describe(), distributions, search.objectives, search.folds, *described)
    return {"config": config, "code": json_digest([code_version(each) for each in (experiment, *others)])}


def _run_trials(
    launcher: Launcher,
    run: Run,
    study: optuna.Study,
    search: Search,
    space: Space,
    fixed: Sequence[str],
    seed: int,
) -> None:
    if done := n_finished(study):
        log.info(
            "Reusing %d finished trials with the same config, data and code; %d remain. fresh=true "
            "starts again.",
            *(done, max(0, search.trials - done)),
        )
    while (remaining := search.trials - n_finished(study)) > 0:
        batch = next_trials(
            study,
            search,
            space.distributions,
            seed,
            min(remaining, search.parallel or launcher.width),
        )
        jobs = [
            Job(
                [*fixed, *space.overrides(trial.params)],
                launcher.out / "trials" / str(trial.number),
                f"trial {trial.number} (validation)",
                {"study": search.name, "trial": trial.number},
            )
            for trial in batch
        ]
        outcomes = launcher.launch(jobs, run.id)
        if all(outcome.status == "lost" for outcome in outcomes) and not n_finished(study):
            raise InputError(f"No trial could run: {outcomes[0].message} Check the launcher's settings.")
        left = []
        for trial, outcome in zip(batch, outcomes, strict=True):
            # A cluster's trouble is not the trial's fault, so it fails only if the next command loses it too.
            if outcome.status == "lost" and launcher.is_cluster and not trial.user_attrs.get("lost"):
                trial.set_user_attr("lost", True)
                left.append(f"Trial {trial.number} did not finish: {outcome.message}.")
            else:
                _tell(study, trial, outcome, search, run)
        if left:
            raise InputError(
                f"{left[0]} Check the cluster, and the job's time and memory. The same command takes it up "
                "again."
            )


def _tell(study: optuna.Study, trial: Trial, outcome: Outcome, search: Search, run: Run) -> None:
    summary = outcome.summary
    facts = {"seconds": outcome.seconds, "share": outcome.share, "message": outcome.message}
    trial.set_user_attr("bcibench", facts | {"run_id": summary.get("run_id")})
    if outcome.status != "finished":
        study.tell(trial, state=TrialState.PRUNED if outcome.status == "pruned" else TrialState.FAIL)
        log.info(
            "trial %d: %s",
            trial.number,
            outcome.message if outcome.status == "pruned" else "failed",
        )
        return
    sizes = {
        "n_channels": len(summary["channels"]),
        "n_parameters": summary["folds"][0]["n_parameters"],
    }
    values = {name: score_in({**summary, **sizes}, name) for name in search.objectives}
    study.tell(trial, list(values.values()))
    if (first := search.objectives[0]) not in sizes:
        run.series([(trial.number, {"validation_score": values[first]})])
    log.info(
        "trial %d: validation %s",
        trial.number,
        ", ".join(f"{k} {v:.4g}" for k, v in values.items()),
    )


def _best(study: optuna.Study) -> optuna.trial.FrozenTrial:
    """The best by the first objective, among the Pareto front."""
    if not study.get_trials(False, [TrialState.COMPLETE]):
        cause = study.trials[-1].user_attrs.get("bcibench", {}).get("message")
        raise InputError(f"No trial of the search finished. The last one said: {cause}")
    sign = 1 if study.directions[0] == optuna.study.StudyDirection.MAXIMIZE else -1
    return max(study.best_trials, key=lambda trial: (sign * trial.values[0], -trial.number))


def _score_winner(
    launcher: Launcher, run: Run, study: optuna.Study, chosen: list[str], number: int
) -> RunSummary:
    job = Job(
        chosen,
        launcher.out / "winner",
        f"winner of {study.study_name} (trial {number}, held out)",
        {"study": study.study_name},
    )
    outcome = launcher.launch([job], run.id)[0]
    if outcome.status != "finished":
        raise InputError(f"The winner, trial {number}, could not be scored: {outcome.message}")
    scored = sorted({*study.user_attrs.get("scored", []), number})
    study.set_user_attr("scored", scored)
    if len(scored) > 1:
        log.warning(
            "The part set aside has now scored %d winners of this study. Report the last, not the best.",
            len(scored),
        )
    return outcome.summary
