"""Storing a hyperparameter search in Optuna's database, resuming it, and asking it for new trials.

In Optuna's words, a "trial" is one attempt with one choice of settings (not an EEG trial), and a "study" is
the record of all of a search's trials. Studies are stored by name, so a search that was interrupted continues
when its command is repeated. Hashes of its config, data and code, the study's `identity`, are stored in its
user attribute "bcibench". A study with another config or other data is refused. One that other code began
goes on, and each trial records the code that ran it. Unless the user sets `search.name`, the name is derived
from all three hashes, so that any change simply starts a new study.
"""

import logging
import os
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

import optuna
import pandas as pd
from filelock import FileLock
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.storages import RDBStorage
from optuna.trial import Trial, TrialState

from bcibench.errors import InputError
from bcibench.search.identity import SearchConfig, digest_recorded_trials, has_same_recordings
from bcibench.search.pruning import STEPS_PER_FOLD
from bcibench.search.settings import Search, is_count
from bcibench.tracking.store import (
    get_database_file,
    get_tracking_uri,
    hide_password,
    make_sqlite_url,
    make_sqlite_url_absolute,
)
from bcibench.tracking.switch import is_tracking
from bcibench.utils.cache import get_cache_root
from bcibench.utils.digests import derive_seed
from bcibench.utils.files import atomic_file, check_format

# The version of what is stored in a study's user attribute "bcibench".
FORMAT_VERSION = 1
CODE_DIGITS = 8
"""How many characters of the code's hash are shown, and stored with each trial."""
# How long a process waits for an SQLite file that another process is writing to.
_SQLITE_TIMEOUT_SECONDS = 120
log = logging.getLogger(__name__)


def resolve_storage_url(search: Search) -> str:
    """Work out the URL of the database that holds the search's study.

    It is `search.storage`, or else the environment variable OPTUNA_STORAGE, or else a file optuna.db. That
    file is beside MLflow's database file; in ./mlruns if MLflow uses no file; and in bcibench's cache if
    tracking is switched off.
    """
    url = search.storage or os.environ.get("OPTUNA_STORAGE")
    if url is not None:
        return make_sqlite_url_absolute(url)
    if not is_tracking():
        return make_sqlite_url(get_cache_root() / "optuna.db")
    mlflow_file = get_database_file(get_tracking_uri()) or Path("mlruns/mlflow.db").absolute()
    return make_sqlite_url(mlflow_file.with_name("optuna.db"))


def connect(url: str) -> RDBStorage:
    """Open Optuna's database at `url`. Any failure becomes an InputError that does not show the password."""
    from sqlalchemy.pool import NullPool

    sqlite_file = get_database_file(url)
    # Without a pool, a connection is closed after each use, so idle workers do not use up the server's.
    engine_options: dict[str, Any] = {"poolclass": NullPool}
    try:
        if sqlite_file:
            return _connect_to_sqlite(url, sqlite_file, engine_options)
        return RDBStorage(url, engine_options)
    except Exception as error:  # any of SQLAlchemy's errors, or a database driver that is not installed
        first_line = str(error.__cause__ or error).splitlines()[0]
        cause = hide_password(f"{url} cannot be opened: {first_line}")
        raise InputError(
            f"search.storage: {cause}. Check the URL; PostgreSQL needs bcibench[cluster]."
        ) from error


def _connect_to_sqlite(url: str, file: Path, engine_options: dict[str, Any]) -> RDBStorage:
    """Open a database that is an SQLite file, and create the file first if it does not exist."""
    file.parent.mkdir(parents=True, exist_ok=True)
    engine_options = {**engine_options, "connect_args": {"timeout": _SQLITE_TIMEOUT_SECONDS}}
    with FileLock(f"{file}.lock"):
        if not file.exists():
            # Opening a new database creates its tables. That happens under a temporary name, so that a
            # process that is killed meanwhile leaves no half-made database behind.
            with atomic_file(file) as draft:
                RDBStorage(make_sqlite_url(draft), dict(engine_options))
        return RDBStorage(url, engine_options)


def load_study(search: Search) -> optuna.Study:
    """Load an existing study, with the rule for stopping poor trials early ("pruning"). Workers call this.

    A trial is pruned if its best score so far is below the median of the complete trials' scores at the same
    point. That starts once `search.startup_trials // 2` trials are complete (and at least one), and once the
    trial has run the share `search.warm_up` of its first fold.
    """
    storage = connect(resolve_storage_url(search))
    pruner = optuna.pruners.MedianPruner(
        n_startup_trials=search.startup_trials // 2,
        n_warmup_steps=round(search.warm_up * STEPS_PER_FOLD),  # a step is a tenth of a fold
    )
    return optuna.load_study(study_name=search.name, storage=storage, pruner=pruner)


def open_study(
    search: Search,
    identity: dict[str, str],
    set_aside: list[str],
    fresh: bool,
    *,
    config: SearchConfig | None = None,
    table: pd.DataFrame | None = None,
) -> optuna.Study:
    """Create the study named `search.name`, or reopen it if it exists. This is for the process that searches.

    `identity` holds the hashes of the search's "config", "data" and "code". A study whose trials were run
    with another config or other data is refused. `config` and `table`, the table of EEG trials, are what the
    first two were made from. With them, a study is recognised even if other code hashed them differently.

    `set_aside` names the subjects or EEG trials that no trial may see, because the best settings are tested
    on them at the end. It is stored with a new study, where the workers read it, and never changes after
    that. With `fresh`, the study starts empty, and any earlier trials are kept under another name.
    """
    name = str(search.name)
    storage = connect(resolve_storage_url(search))
    if name in optuna.get_all_study_names(storage):
        _keep_or_clear_earlier_study(name, storage, identity, fresh, config, table)
    # A count (of channels or parameters) is minimised, and a metric is maximised.
    directions: Any = ["minimize" if is_count(objective) else "maximize" for objective in search.objectives]
    study = optuna.create_study(study_name=name, storage=storage, directions=directions, load_if_exists=True)
    if "bcibench" not in study.user_attrs:
        stored = {"format_version": FORMAT_VERSION, **identity, "set_aside": set_aside}
        if config is not None and table is not None:
            stored |= {"options": config.list_options(), "recorded_trials": digest_recorded_trials(table)}
        study.set_user_attr("bcibench", stored)
    return study


def _keep_or_clear_earlier_study(
    name: str,
    storage: RDBStorage,
    identity: dict[str, str],
    fresh: bool,
    config: SearchConfig | None,
    table: pd.DataFrame | None,
) -> None:
    """Leave the stored study of this name in place if it can be continued; otherwise free the name or raise.

    A study that has any trials is deleted only after it has been copied to NAME@DATE.
    """
    earlier_study = optuna.load_study(study_name=name, storage=storage)
    if fresh:
        if earlier_study.trials:
            backup_name = f"{name}@{time.strftime('%Y-%m-%d_%H-%M-%S')}"
            optuna.copy_study(
                from_study_name=name, from_storage=storage, to_storage=storage, to_study_name=backup_name
            )
            log.info("Starting afresh; the earlier study is kept as '%s'.", backup_name)
        optuna.delete_study(study_name=name, storage=storage)
        return

    stored_identity = earlier_study.user_attrs.get("bcibench") or {}
    if stored_identity:
        check_format(stored_identity, FORMAT_VERSION, f"The study '{name}'")
    changed_parts = [part for part in identity if stored_identity.get(part) != identity[part]]
    if not changed_parts:
        return
    if not earlier_study.trials:
        optuna.delete_study(study_name=name, storage=storage)
        return
    if stored_identity and "code" in changed_parts:
        changed_parts.remove("code")
        if "config" in changed_parts and config and config.matches(stored_identity):
            changed_parts.remove("config")
        if "config" in changed_parts:
            changed_parts = ["config"]  # under other code, the same data may have another fingerprint too
        if changed_parts == ["data"] and table is not None and has_same_recordings(earlier_study, table):
            changed_parts.remove("data")
    if changed_parts:
        raise InputError(
            f"The study '{name}' was run with other {' and '.join(changed_parts)}, so its trials cannot be "
            "reused. Choose another search.name, or add fresh=true, which keeps it under a new name."
        )


def get_first_code(study: optuna.Study) -> str:
    """Give the short hash of the code that began a study."""
    return study.user_attrs["bcibench"]["code"][:CODE_DIGITS]


def group_trials_by_code(study: optuna.Study) -> dict[str, list[int]]:
    """List the numbers of a study's finished trials, by the short hash of the code that ran them."""
    numbers_by_code = defaultdict(list)
    for trial in study.get_trials(deepcopy=False):
        if trial.state.is_finished():
            # Earlier releases noted no code with a trial, and never went on with a study of other code.
            numbers_by_code[trial.user_attrs.get("code") or get_first_code(study)].append(trial.number)
    return dict(numbers_by_code)


def count_finished_trials(study: optuna.Study) -> int:
    """Count the trials that have ended, whether they are complete, pruned or failed."""
    return sum(trial.state.is_finished() for trial in study.get_trials(deepcopy=False))


def get_running_trial(study: optuna.Study, number: int) -> Trial:
    """Get a handle on a running trial by its number, in a process other than the one that started it."""
    # Optuna has no public way to do this.
    trial_id = study._storage.get_trial_id_from_study_id_trial_number(study._study_id, number)
    return Trial(study, trial_id)


def ask_for_trials(
    study: optuna.Study, search: Search, space: dict[str, BaseDistribution], seed: int, count: int
) -> list[Trial]:
    """Get the next `count` trials to run, each with a value for every option in `space`.

    Trials that an interrupted command left running come first, and keep the values that they had. The rest
    are new. Every trial that is shown as running is taken over, so the caller must make sure that no other
    command is working on the study. `run_search` holds a lock for that.
    """
    unfinished = study.get_trials(deepcopy=False, states=[TrialState.RUNNING])
    trials = []
    for position in range(count):
        if position < len(unfinished):
            number = unfinished[position].number
            study.sampler = _make_sampler(search, seed, number)
            trial = get_running_trial(study, number)
        else:
            number = len(study.get_trials(deepcopy=False))
            study.sampler = _make_sampler(search, seed, number)
            trial = study.ask()
        for option, distribution in space.items():
            _draw_value(trial, option, distribution)
        trials.append(trial)
    return trials


def _make_sampler(search: Search, seed: int, trial_number: int) -> optuna.samplers.BaseSampler:
    """Make the sampler that chooses one trial's settings.

    Each trial has a sampler of its own, seeded by the trial's number. That way a search that is resumed
    proposes the same settings as one that was never interrupted, if it launches its trials in the same
    batches.
    """
    trial_seed = derive_seed(seed, "trial", trial_number)
    if search.sampler == "tpe":
        return optuna.samplers.TPESampler(seed=trial_seed, n_startup_trials=search.startup_trials)
    return optuna.samplers.RandomSampler(trial_seed)


def _draw_value(trial: Trial, option: str, distribution: BaseDistribution) -> None:
    """Have Optuna choose one option's value and store it in `trial.params`, unless it is there already."""
    if isinstance(distribution, CategoricalDistribution):
        trial.suggest_categorical(option, distribution.choices)
    elif isinstance(distribution, IntDistribution):
        trial.suggest_int(
            option, distribution.low, distribution.high, step=distribution.step, log=distribution.log
        )
    elif isinstance(distribution, FloatDistribution):
        trial.suggest_float(
            option, distribution.low, distribution.high, step=distribution.step, log=distribution.log
        )
