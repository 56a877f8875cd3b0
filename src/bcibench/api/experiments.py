"""Runs, grids, searches, audits and published tables."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from bcibench.api.arguments import Call, Overrides, PathLike, RunArguments, make_call, reference_of
from bcibench.config.composition import composed_run
from bcibench.config.overrides import parse_override
from bcibench.data.datasets.base import Dataset
from bcibench.data.from_memory import described
from bcibench.errors import InputError
from bcibench.preprocessing.steps import Step
from bcibench.protocols.base import Protocol
from bcibench.reports.result import Result
from bcibench.settings import Settings
from bcibench.utils.caller_state import leaves_no_trace

log = logging.getLogger(__name__)


@leaves_no_trace
def run(
    dataset: str | Dataset | Sequence[str | Dataset] | Mapping[str, str | Dataset] | None = None,
    model: Any = None,
    *,
    preprocessing: str | Step | Sequence[str | Step] | None = None,
    augmentation: str | Settings | None = None,
    training: str | Settings | None = None,
    protocol: str | Protocol | None = None,
    experiment: str | None = None,
    overrides: Overrides = (),
    metric: str | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    final: bool | None = None,
    name: str | None = None,
    out: PathLike | None = None,
    config_dir: PathLike | Sequence[PathLike] | None = None,
    track: bool = True,
) -> Result:
    """Train and test a decoder, as `bcibench run` does.

    A part is the name of a choice in its config group, or an object. None leaves it to `experiment`,
    or else to the command line's default.

    Parameters
    ----------
    dataset : str or Dataset, or a list or dict of them
        A name such as "physionet", or what `from_mne` or `from_arrays` returned. Several are used over
        their common channels, as by protocol="cross_dataset"; a dict names them.
    model : str, Model, nn.Module class, or scikit-learn classifier
        A module takes (batch, channels, samples) and returns logits; `functools.partial` gives it
        arguments.
    preprocessing : str, Step, or a list of them
        The steps, in order.
    augmentation, training, protocol : str or object
        Such as "crops", "cosine" and "loso".
    experiment : str
        A recipe that chooses several of the parts above.
    overrides : list of str, or dict
        Any other option, as on the command line: ["training.epochs=30"], or {"training.epochs": 30}.
    metric : str
        The measure. By default accuracy if the classes are balanced, and else ROC-AUC for two and
        balanced accuracy for more.
    seed : int
        Seed of the splits, the initial weights, the batches and dropout; 0 by default.
    jobs : int
        Folds to train at once, each in a process of its own.
    final : bool
        Also train on all trials, into `out`/decoder.
    name : str
        The run's name in MLflow.
    out : path
        The folder for the files; by default a new one under ./outputs.
    config_dir : path, or a list of them
        Folders with config groups and recipes of your own.
    track : bool
        False keeps the run out of MLflow.

    Returns
    -------
    Result
        Its table has a row per fold.

    Examples
    --------
    >>> result = bcibench.run(data, "eegnet", preprocessing=["bandpass", "zscore"], protocol="loso")
    >>> result.summary["accuracy"]
    """
    call = make_call(locals())
    from bcibench.workflows.run import run as run_composed

    with call.session():
        return run_composed(composed_run(call.overrides, call.config_dirs), call.overrides)


@leaves_no_trace
def rerun(source: Result | PathLike, *, fresh: bool = False, **arguments: Unpack[RunArguments]) -> Result:
    """Repeat a run and say what differs from it, as `bcibench rerun` does.

    Parameters
    ----------
    source : Result, path or str
        A run's result, output folder or MLflow id. A search stands for its winner.
    fresh : bool
        Train again, even if the cache has the folds.
    **arguments
        Those of `run`, which change the stored config. A class of your own is never imported from that:
        pass it as `model`, or its folder as `config_dir`.

    Returns
    -------
    Result
        As of `run`. `summary["rerun"]` has the settings, code, packages and data that differ, and
        `same_predictions`.

    Examples
    --------
    >>> bcibench.rerun("my_run", fresh=True).summary["rerun"]["same_predictions"]
    """
    from bcibench.workflows.rerun import rerun as repeat

    call = make_call(arguments)
    if fresh:
        call.set("fresh", True)
    with call.session():
        return repeat(reference_of(source), call.overrides, call.config_dirs)


@leaves_no_trace
def run_grid(grid: Mapping[str, Sequence[Any]], **arguments: Unpack[RunArguments]) -> Result:
    """Run every combination of some values and rank them, as `bcibench run -m` does.

    Parameters
    ----------
    grid : dict
        For each group or option, the list of its values. A group's values may be objects.
    **arguments
        Those of `run`. A Hydra launcher in `overrides` runs jobs side by side.

    Returns
    -------
    Result
        Its table has a row per job, the best first; jobs that differ only in "seed" share one. The scores
        are test scores, so the top one is flattered: to choose settings, use `run_search`.

    Examples
    --------
    >>> bcibench.run_grid({"model": ["csp_lda", my_pipeline], "seed": [0, 1]}, dataset=data)
    """
    from bcibench.workflows.sweeps.start import sweep

    call = make_call(arguments)
    _add_sweeps(call, grid, "grid")
    with call.session():
        return sweep(call.overrides, call.config_dirs)


@leaves_no_trace
def run_search(
    space: Mapping[str, str | Sequence[Any]] | None = None,
    *,
    search: str = "custom",
    trials: int | None = None,
    **arguments: Unpack[RunArguments],
) -> Result:
    """Search for settings with Optuna on validation folds, then score the winner once on held-out data.

    Parameters
    ----------
    space : dict, optional
        For each option, a list of values, or an expression such as "tag(log,interval(0.01,100))".
    search : str
        A shipped space such as "eegnet", which `space` adds to; "custom" has none of its own.
    trials : int, optional
        How many trials in all. The same call with more goes on with the study.
    **arguments
        Those of `run`. With `final=True` the winner is also trained on all trials.

    Returns
    -------
    Result
        Its summary is the winner's held-out run, with the search under "search". Its table has a row
        per trial.

    Examples
    --------
    >>> bcibench.run_search({"model.c": "tag(log,interval(0.01,100))"}, trials=20, dataset=data, model="svm")
    """
    from bcibench.workflows.sweeps.start import sweep

    call = make_call(arguments)
    call.set("search", search)
    if trials is not None:
        call.set("search.trials", trials)
    for key, pair in space.items() if isinstance(space, Mapping) else ():
        if isinstance(pair, tuple) and len(pair) == 2 and all(type(end) in (int, float) for end in pair):
            raise InputError(
                f"space: {key}={pair} could be a range or two values. Write 'interval({pair[0]},{pair[1]})' "
                f"or {list(pair)}."
            )
    _add_sweeps(call, {} if space is None else space, "space")
    with call.session():
        return sweep(call.overrides, call.config_dirs)


def _add_sweeps(call: Call, sweeps: Any, name: str) -> None:
    if not isinstance(sweeps, Mapping):
        raise InputError(f"{name} must be a dict such as {{'seed': [0, 1]}}; got {described(sweeps)}.")
    for key, values in sweeps.items():
        values = values.tolist() if hasattr(values, "tolist") else values
        if isinstance(values, str) and parse_override(f"{key}={values}").is_sweep_override():
            call.add(f"{key}={values}")
        elif isinstance(values, list | tuple | range) and len(values):
            texts = ",".join(call.text(key, value) for value in values)
            call.add(f"{key}={texts}" if len(values) > 1 else f"{key}=choice({texts})")
        else:
            raise InputError(f"{name}: give {key} a list of values, or an expression; got {values!r}.")


@leaves_no_trace
def run_audit(*, controls: Sequence[str] | None = None, **arguments: Unpack[RunArguments]) -> Result:
    """Find out by control experiments what a decoder uses, as `bcibench audit` does.

    Parameters
    ----------
    controls : list of str, optional
        Which to run, such as "pre_cue" or "eye_channels"; by default all that the data supports.
    **arguments
        Those of `run`.

    Returns
    -------
    Result
        Its table has a row per control, and `summary["findings"]` says what they show.

    Examples
    --------
    >>> bcibench.run_audit(dataset=data, model="tangent_space", controls=["eye_channels"])
    """
    from bcibench.workflows.audit import audit

    call = make_call(arguments)
    if controls is not None:
        call.set("controls", controls)
    with call.session():
        return audit(call.overrides, call.config_dirs)


@leaves_no_trace
def reproduce(
    table: str | None = None,
    *,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    dry_run: bool = False,
    **arguments: Unpack[RunArguments],
) -> Result:
    """Run a published table by name, or list the tables, as `bcibench reproduce` does.

    Parameters
    ----------
    table : str, optional
        Its name, such as "physionet_global". Without one, the tables are listed.
    rows, columns : list of str, optional
        Which to run; by default all.
    dry_run : bool
        Only say which cells would run, and which data is missing.
    **arguments
        Those of `run`, which apply to every cell. A list as `seed` repeats each cell.

    Returns
    -------
    Result
        Its table has a row per cell, with ours beside the published figure.

    Examples
    --------
    >>> bcibench.reproduce("physionet_global", columns=["2 classes"], overrides={"dataset.root": "eegmmidb"})
    """
    from bcibench.workflows.tables.catalogue import find_table, list_tables
    from bcibench.workflows.tables.request import make_request
    from bcibench.workflows.tables.running import reproduce as run_table

    call = make_call(arguments)
    if table is None:
        return list_tables(call.config_dirs, arguments.get("out"))  # type: ignore[arg-type]
    for key, value in {"rows": rows, "columns": columns, "dry_run": dry_run or None}.items():
        if value is not None:
            call.set(key, value)
    definition = find_table(str(table), call.config_dirs)
    with call.session():
        return run_table(make_request(table, definition, call.overrides, call.config_dirs, log.info))
