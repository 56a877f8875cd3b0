"""Running a hyperparameter search from beginning to end: `bcibench run -m search=...`.

1. The test data of the protocol's last fold is set aside, so that it influences no choice. Where folds are
   independent, as when each subject has a model of their own, that of several folds is set aside (see
   `SetAside`).
2. Optuna proposes settings, and each proposal is scored on validation folds inside the remaining data. One
   such attempt is a "trial", and the stored record of them all is the "study". `search_loop.py` runs them.
3. The best trial's settings, the "winner", are trained once more and tested on the data that was set aside.
   That held-out score is the search's result.

To tell them from Optuna's trials, the EEG trials of the dataset are called `eeg_trials` in this file. A job
trains and tests one experiment, and the `Launcher` runs jobs here or on a cluster. An override is a KEY=VALUE
argument, and the `space` has the options to vary with their possible values.
"""

import logging
import shlex
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
from optuna.distributions import CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from bcibench.config.building import build_experiment, fill_in_defaults, list_step_names
from bcibench.config.composition import compose_config
from bcibench.config.groups import GROUPS
from bcibench.config.stored_configs import write_experiment_config
from bcibench.config.unused_options import collect_unused_warnings
from bcibench.data.loading import load_trials
from bcibench.data.trials import Trials
from bcibench.errors import InputError
from bcibench.evaluation.code_digest import digest_experiment_code
from bcibench.evaluation.experiment import Experiment
from bcibench.evaluation.predictions import read_predictions
from bcibench.evaluation.summary import RunSummary
from bcibench.metrics.formatting import headline_score
from bcibench.metrics.registry import choose_metric
from bcibench.protocols.base import Fold
from bcibench.protocols.folds import make_folds
from bcibench.protocols.nested import InnerFolds, SetAside, identify_rows
from bcibench.reports.result import Result
from bcibench.reports.tables import escape_markdown
from bcibench.search.identity import SearchConfig
from bcibench.search.plots import plot_study
from bcibench.search.settings import Search
from bcibench.search.study import CODE_DIGITS, get_first_code, open_study, resolve_storage_url
from bcibench.tracking.records import key_steps_by_name, log_table, select_logged_metrics
from bcibench.tracking.runs import Run, start_tracked_run
from bcibench.utils import cache
from bcibench.utils.console import silence_loggers
from bcibench.utils.digests import digest_json
from bcibench.utils.files import copy_folder
from bcibench.workflows.output import build_result, list_plot_files, warn
from bcibench.workflows.sweeps.launching import Job, Launcher
from bcibench.workflows.sweeps.search_loop import run_remaining_trials
from bcibench.workflows.sweeps.search_report import build_search_report, write_search_results
from bcibench.workflows.sweeps.space import SearchSpace, make_space
from bcibench.workflows.tracked_evaluation import log_decoder_as_model

log = logging.getLogger(__name__)


def run_search(launcher: Launcher, fixed: list[str], swept: list[str]) -> Result:
    """Run or resume a search, test its winner, and write the results to the launcher's output folder.

    `fixed` are the command line's overrides that name one value, among them the one that chooses the search.
    `swept` are those that name several values or a range; they are added to the options that it varies.
    """
    config_dirs = launcher.config_dirs
    out = launcher.out
    config = compose_config(fixed, config_dirs)
    search = Search.checked(config["search"], "search")
    experiment, options, tracking = build_experiment(config)
    eeg_trials = load_trials(experiment.dataset, experiment.preprocessing)
    warn(eeg_trials.warnings)

    search = _resolve_objectives(search, experiment, eeg_trials)
    recorded_channels = eeg_trials.source.channels  # before any preprocessing
    electrodes = recorded_channels if search.electrodes == "all" else search.electrodes
    space = make_space(search.space, swept, fixed, electrodes, config_dirs)
    _check_space(space, fixed, config_dirs, eeg_trials)

    held_out_folds = _set_folds_aside(experiment, search, eeg_trials)
    held_out_rows = np.concatenate([fold.test for fold in held_out_folds])
    # The held-out subjects or EEG trials are stored by name. Row numbers would not do, since a trial of the
    # search that changes the window may drop some EEG trials.
    held_out_names = sorted(set(identify_rows(eeg_trials.table, held_out_folds[0]).iloc[held_out_rows]))

    # Hashes of the config, the code and the data, which decide whether a stored study can be continued.
    search_config, code_digest = _describe_config_and_code(experiment, search, space, fixed, config_dirs)
    identity = {"config": search_config.digest(), "code": code_digest, "data": eeg_trials.fingerprint}
    code = code_digest[:CODE_DIGITS]
    if not search.name:
        search = search.changed(name=f"{experiment.model.title}-{digest_json(identity)[:8]}")
    fold_label = held_out_folds[0].name if len(held_out_folds) == 1 else f"{len(held_out_folds)} folds"
    n_eeg_trials = len(held_out_rows)
    log.info(
        "Search '%s'. Set aside for the winner: %d EEG trials of %s.", search.name, n_eeg_trials, fold_label
    )

    # The cache entry serves as a lock, so that only one command at a time works on a study. Any trial that
    # the study shows as running was therefore left by a command that died, and can be taken over.
    with (
        cache.lock_entry("study", digest_json(resolve_storage_url(search), search.name)),
        silence_loggers("optuna"),
    ):
        study = open_study(
            search, identity, held_out_names, options.fresh, config=search_config, table=eeg_trials.table
        )
        with start_tracked_run(options.name or f"search: {search.name}", "search", tracking) as run:
            search_settings = search.model_dump(mode="json", exclude={"storage"})  # a URL may hold a password
            run.params(
                {
                    "search": search_settings,
                    **key_steps_by_name(experiment.describe(), list_step_names(config)),
                }
            )
            run.tags({"overrides": shlex.join([*fixed, *swept])})
            run_remaining_trials(launcher, run, study, search, space, fixed, experiment.seed, code)

            best_trial = _find_best_trial(study)
            winner_overrides = [*fixed, *space.overrides(best_trial.params)]
            winner_summary = _test_winner(launcher, run, study, winner_overrides, best_trial.number, code)
            if options.final:  # final=true: the winner's job has also trained a model on all the data
                copy_folder(out / "winner" / "decoder", out / "decoder")
                winner_summary["final"]["decoder"] = str(out / "decoder")

            # With this config folder, the user can run the winning settings as experiment=winner.
            write_experiment_config(
                fill_in_defaults(compose_config(winner_overrides, config_dirs)), out / "conf"
            )
            summary = write_search_results(
                study, search, space, best_trial, winner_summary, run.id, out, code
            )
            plot_study(study, search.objectives, out / "plots")
            trials_table = pd.json_normalize(summary["search"]["trials"], sep="_")
            _log_winner(run, summary, trials_table)
            run.files(out / "result.json", out / "trials.csv", out / "conf", out / "plots")
    predictions = read_predictions(out / "winner" / "predictions.csv")
    return build_result(
        out, build_search_report(summary, search, out), trials_table, list_plot_files(out), predictions
    )


def _resolve_objectives(search: Search, experiment: Experiment, eeg_trials: Trials) -> Search:
    """Replace the objective "score" by the name of the run's metric, and drop repeated objectives."""
    metric, _ = choose_metric(experiment.metric, eeg_trials.labels)
    objectives = [metric if objective == "score" else objective for objective in search.objectives]
    return search.changed(objectives=tuple(dict.fromkeys(objectives)))


def _check_space(
    space: SearchSpace, fixed: list[str], config_dirs: Sequence[Path], eeg_trials: Trials
) -> None:
    """Build one possible trial's experiment, to refuse misspelt keys and warn of options without effect."""
    overrides = [*fixed, *space.example()]
    config = compose_config(overrides, config_dirs)
    experiment, _, _ = build_experiment(config)
    warn(collect_unused_warnings(config, overrides, experiment, eeg_trials))


def _set_folds_aside(experiment: Experiment, search: Search, eeg_trials: Trials) -> list[Fold]:
    """Make the folds on which the winner will be trained and tested.

    The validation folds are made too, only so that too little data raises an error here and not in every job.
    """
    held_out_protocol = SetAside(outer=experiment.protocol)
    held_out_folds = make_folds(held_out_protocol, eeg_trials.table, eeg_trials.classes, experiment.seed)
    validation_protocol = InnerFolds(outer=experiment.protocol, k=search.folds)
    make_folds(validation_protocol, eeg_trials.table, eeg_trials.classes, experiment.seed)
    return held_out_folds


def _describe_config_and_code(
    experiment: Experiment,
    search: Search,
    space: SearchSpace,
    fixed: Sequence[str],
    config_dirs: Sequence[Path],
) -> tuple[SearchConfig, str]:
    """Collect the settings on which the trials' scores depend, and compute a hash of the code."""
    alternatives = _build_group_alternatives(space, fixed, config_dirs)
    distributions = {key: str(distribution) for key, distribution in space.distributions.items()}
    alternative_configs = [alternative.describe() for alternative in alternatives]
    search_config = SearchConfig(
        experiment.describe(), distributions, search.objectives, search.folds, alternative_configs
    )
    code_digest = digest_json([digest_experiment_code(variant) for variant in (experiment, *alternatives)])
    return search_config, code_digest


def _build_group_alternatives(
    space: SearchSpace, fixed: Sequence[str], config_dirs: Sequence[Path]
) -> list[Experiment]:
    """Build the experiment for each choice of a whole config group that the search varies.

    With `model=choice(svm,eegnet)`, the space holds only the two names. The settings and the code behind
    each name can change as well, and they are known only once its experiment is built.
    """
    experiments = []
    for key, distribution in space.distributions.items():
        if key not in GROUPS or not isinstance(distribution, CategoricalDistribution):
            continue
        for choice in distribution.choices:
            with suppress(InputError):  # an invalid choice does not stop the search; its trials will fail
                experiment, _, _ = build_experiment(compose_config([*fixed, f"{key}={choice}"], config_dirs))
                experiments.append(experiment)
    return experiments


def _find_best_trial(study: optuna.Study) -> FrozenTrial:
    """Find the winner: the best trial by the first objective, and the earliest one if there is a tie.

    With several objectives it is chosen from the Pareto front, which is what `study.best_trials` then holds:
    the trials that no other beats in one objective without being worse in another.
    """
    if not study.get_trials(deepcopy=False, states=[TrialState.COMPLETE]):
        # `search_loop.py` stores this message with each trial.
        cause = study.trials[-1].user_attrs.get("bcibench", {}).get("message")
        raise InputError(f"No trial of the search finished. The last one said: {cause}")
    sign = 1 if study.directions[0] == optuna.study.StudyDirection.MAXIMIZE else -1
    return max(study.best_trials, key=lambda trial: (sign * trial.values[0], -trial.number))


def _test_winner(
    launcher: Launcher, run: Run, study: optuna.Study, overrides: list[str], trial_number: int, code: str
) -> RunSummary:
    """Train the winning settings, test them on the data that was set aside, and return the job's results."""
    job = Job(
        overrides,
        out=launcher.out / "winner",
        name=f"winner of {study.study_name} (trial {trial_number}, held out)",
        extra={"study": study.study_name},  # a search's job without a trial number gets the held-out folds
    )
    [outcome] = launcher.launch([job], run.id)
    if outcome.status != "finished":
        raise InputError(f"The winner, trial {trial_number}, could not be scored: {outcome.message}")

    # A search that is continued with more trials may get another winner, and other code may give the same
    # winner another score. Picking among these by their held-out scores would bias the result, so the study
    # remembers which trials have been tested, and by which code. Earlier releases noted only the trials.
    earlier_winners = study.user_attrs.get("scored", [])
    tests = study.user_attrs.get("tests", [[number, get_first_code(study)] for number in earlier_winners])
    if [trial_number, code] not in tests:
        tests = [*tests, [trial_number, code]]
    study.set_user_attr("scored", sorted({*earlier_winners, trial_number}))
    study.set_user_attr("tests", tests)
    if len(tests) > 1:
        warning = (
            f"The part set aside has now scored {len(tests)} winners of this study, counting a trial again "
            "under other code. Report the last, not the best: choosing among them by that score would make "
            "it too optimistic."
        )
        log.warning("%s", warning)
        outcome.summary["warnings"].append(warning)
    return outcome.summary


def _log_winner(run: Run, summary: RunSummary, trials_table: pd.DataFrame) -> None:
    """Log the winner's settings, held-out scores and model, and all trials, to the search's MLflow run."""
    winner = summary["search"]["winner"]
    settings = dict(override.split("=", 1) for override in winner["overrides"])
    run.params({"winner": {"trial": winner["number"], **settings}})
    run.metrics(select_logged_metrics(summary))
    metric_name, score_text = headline_score(summary)
    note = (
        f"The winner is trial {winner['number']}, with {' '.join(winner['overrides'])}. "
        f"Its held-out {metric_name} is {score_text}."
    )
    run.tags(
        {
            "winner": summary["search"]["winner_run_id"],
            "metric": summary["metric"],
            "mlflow.note.content": escape_markdown(note),
        }
    )
    log_table(run, "trials", trials_table)
    log_decoder_as_model(run, summary)
