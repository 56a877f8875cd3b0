"""Studies stored by name, which go on only with the same config, data and code."""

import logging
import os
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import optuna
from filelock import FileLock
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import Trial, TrialState

from bcibench.errors import InputError
from bcibench.search.pruning import STEPS_PER_FOLD
from bcibench.search.settings import Search
from bcibench.tracking.store import (
    absolute_tracking_uri,
    database_file,
    sqlite_url,
    tracking_uri,
    without_password,
)
from bcibench.tracking.switch import is_tracking
from bcibench.utils.cache import cache_root
from bcibench.utils.digests import derived_seed
from bcibench.utils.files import atomic_file, check_format

FORMAT_VERSION = 1
log = logging.getLogger(__name__)


def storage_url(search: Search) -> str:
    url = search.storage or os.environ.get("OPTUNA_STORAGE")
    if url is None and not is_tracking():
        return sqlite_url(cache_root() / "optuna.db")
    if url is None:
        beside = database_file(tracking_uri()) or Path("mlruns/mlflow.db").absolute()
        return sqlite_url(beside.with_name("optuna.db"))
    return absolute_tracking_uri(url)


def connect(url: str) -> optuna.storages.RDBStorage:
    from sqlalchemy.pool import NullPool

    file = database_file(url)
    options: dict[str, Any] = {"poolclass": NullPool}  # a worker must not hoard connections
    try:
        if file:
            file.parent.mkdir(parents=True, exist_ok=True)
            options["connect_args"] = {"timeout": 120}
        with FileLock(f"{file}.lock") if file else nullcontext():
            if file and not file.exists():
                with atomic_file(file) as draft:
                    optuna.storages.RDBStorage(sqlite_url(draft), dict(options))
            return optuna.storages.RDBStorage(url, options)
    except Exception as error:  # SQLAlchemy's, or a missing driver's
        cause = without_password(f"{url} cannot be opened: {str(error.__cause__ or error).splitlines()[0]}")
        raise InputError(
            f"search.storage: {cause}. Check the URL; PostgreSQL needs bcibench[cluster]."
        ) from error


def _pruner(search: Search) -> optuna.pruners.BasePruner:
    return optuna.pruners.MedianPruner(search.startup_trials // 2, round(search.warm_up * STEPS_PER_FOLD))


def load_study(search: Search) -> optuna.Study:
    return optuna.load_study(
        study_name=search.name, storage=connect(storage_url(search)), pruner=_pruner(search)
    )


def open_study(search: Search, identity: dict[str, str], set_aside: list[str], fresh: bool) -> optuna.Study:
    """Create the study, or go on with it. `identity` holds digests of config, data and code."""
    name, storage = str(search.name), connect(storage_url(search))
    if name in optuna.get_all_study_names(storage):
        old = optuna.load_study(study_name=name, storage=storage)
        known = old.user_attrs.get("bcibench")
        if known and not fresh:
            check_format(known, FORMAT_VERSION, f"The study '{name}'")
        changed = [part for part in identity if (known or {}).get(part) != identity[part]]
        if old.trials and changed and not fresh:
            raise InputError(
                f"The study '{name}' was run with other {' and '.join(changed)}, so its trials cannot be "
                "reused. Choose another search.name, or add fresh=true, which keeps it under a new name."
            )
        if old.trials and fresh:
            kept = f"{name}@{time.strftime('%Y-%m-%d_%H-%M-%S')}"
            optuna.copy_study(
                from_study_name=name, from_storage=storage, to_storage=storage, to_study_name=kept
            )
            log.info("Starting afresh; the earlier study is kept as '%s'.", kept)
        if fresh or changed:
            optuna.delete_study(study_name=name, storage=storage)
    directions: Any = [
        "minimize" if objective.startswith("n_") else "maximize" for objective in search.objectives
    ]
    study = optuna.create_study(study_name=name, storage=storage, directions=directions, load_if_exists=True)
    if "bcibench" not in study.user_attrs:
        study.set_user_attr(
            "bcibench", {"format_version": FORMAT_VERSION, **identity, "set_aside": set_aside}
        )
    return study


def n_finished(study: optuna.Study) -> int:
    return sum(trial.state.is_finished() for trial in study.get_trials(deepcopy=False))


def trial_numbered(study: optuna.Study, number: int) -> Trial:
    """A handle on a running trial, for another process than the one that asked for it."""
    return Trial(study, study._storage.get_trial_id_from_study_id_trial_number(study._study_id, number))


def next_trials(
    study: optuna.Study, search: Search, space: dict[str, BaseDistribution], seed: int, count: int
) -> list[Trial]:
    """Trials that an earlier attempt left running, with their parameters, and then new ones."""
    unfinished = [trial.number for trial in study.get_trials(False, [TrialState.RUNNING])][:count]
    trials = []
    for slot in range(count):
        number = unfinished[slot] if slot < len(unfinished) else len(study.get_trials(deepcopy=False))
        # Seeded by the trial's number, a resumed search proposes what an unbroken one would.
        own = derived_seed(seed, "trial", number)
        tpe = optuna.samplers.TPESampler(seed=own, n_startup_trials=search.startup_trials)
        study.sampler = tpe if search.sampler == "tpe" else optuna.samplers.RandomSampler(own)
        trials.append(trial_numbered(study, number) if slot < len(unfinished) else study.ask())
        for name, distribution in space.items():
            _suggest(trials[-1], name, distribution)
    return trials


def _suggest(trial: Trial, name: str, values: BaseDistribution) -> None:
    if isinstance(values, CategoricalDistribution):
        trial.suggest_categorical(name, values.choices)
    elif isinstance(values, IntDistribution):
        trial.suggest_int(name, values.low, values.high, step=values.step, log=values.log)
    elif isinstance(values, FloatDistribution):
        trial.suggest_float(name, values.low, values.high, step=values.step, log=values.log)
