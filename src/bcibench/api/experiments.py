"""Training and testing decoders from Python: `bcibench.run`, `rerun`, `run_audit` and `reproduce`.

Each function translates its arguments into "overrides", the `key=value` arguments of the equivalent
command, and then calls the same function in `bcibench.workflows` as that command. It imports that only when
it is called, since the import takes seconds. Grids and searches are in `sweeps.py`.

A decoder is a trained model together with its preprocessing. A "run" is one execution of `run`, and not a run
of EEG.
"""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from bcibench.api.arguments import Overrides, PathLike, RunArguments, get_run_reference
from bcibench.api.translation import translate_call
from bcibench.config.composition import compose_single_run
from bcibench.data.datasets.base import Dataset
from bcibench.preprocessing.steps import Step
from bcibench.protocols.base import Protocol
from bcibench.reports.result import Result
from bcibench.settings import Settings
from bcibench.utils.caller_state import restores_caller_state

log = logging.getLogger(__name__)


@restores_caller_state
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
    """Train a decoder on a dataset and test it on held-out trials, as `bcibench run` does.

    The protocol splits the trials into folds. In each fold a decoder is trained on one part and tested on
    another. Each argument from `dataset` to `protocol` is either a name, as `bcibench run --help` lists
    them, or an object. An argument that is None is taken from `experiment`, or else has the command line's
    default.

    Parameters
    ----------
    dataset : str or Dataset, or a list or dict of them
        A name such as "physionet", or what `from_mne` or `from_arrays` returned. Several datasets, as for
        protocol="cross_dataset", are reduced to the channels that they share. A dict gives each a name.
    model : str, Model, nn.Module class, or scikit-learn classifier
        A name such as "eegnet", or a model of your own. A PyTorch module takes a tensor of shape (batch,
        channels, samples) and returns logits of shape (batch, classes). To give its constructor arguments,
        wrap the class in `functools.partial`.
    preprocessing : str or Step, or a list of them
        The preprocessing steps in the order in which they are applied, such as ["bandpass", "zscore"].
    augmentation : str or Augmentation
        How the training trials are varied or multiplied, such as "crops".
    training : str or Training
        How a network is trained: its optimiser, learning rate schedule and number of epochs, such as
        "cosine".
    protocol : str or Protocol
        How the trials are split into folds, such as "loso", which leaves one subject out at a time.
    experiment : str
        The name of a ready-made set of the choices above and their options, such as "demo".
    overrides : list of str, or dict
        Any other option, as on the command line: ["training.epochs=30"], or {"training.epochs": 30}.
        docs/options.md lists them.
    metric : str
        The metric of the main score. By default it is "accuracy" if the classes are balanced. If they are
        not, it is "roc_auc" for two classes and "balanced_accuracy" for more.
    seed : int
        The seed of the splits, the initial weights, the order of batches and dropout; 0 by default.
    jobs : int
        How many folds to train at once, each in a process of its own.
    final : bool
        Whether also to train a decoder on all trials, for later use. It is saved in `out`/decoder.
    name : str
        The run's name in MLflow.
    out : path
        The folder for the decoders, predictions and plots; by default a new one under ./outputs.
    config_dir : path, or a list of paths
        Folders with YAML and Python files that define datasets, models or experiments of your own.
    track : bool
        Whether to record the run in MLflow.

    Returns
    -------
    Result
        Its `summary` is the content of result.json, with the scores. Its `table` has a row for each fold, and
        its `predictions` a row for each tested trial (with `dataset.slices`, for each of its shorter
        windows). Pass it to `load` to get a trained decoder.

    Examples
    --------
    >>> result = bcibench.run(data, "eegnet", preprocessing=["bandpass", "zscore"], protocol="loso")
    >>> result.summary["accuracy"]
    """
    call = translate_call(locals())  # this must come first, while the parameters are the only local variables
    from bcibench.workflows.run import run as run_workflow

    with call.activate():
        config = compose_single_run(call.overrides, call.config_dirs)
        return run_workflow(config, call.overrides)


@restores_caller_state
def rerun(source: Result | PathLike, *, fresh: bool = False, **arguments: Unpack[RunArguments]) -> Result:
    """Repeat a finished run from its stored config and report what differs, as `bcibench rerun` does.

    Parameters
    ----------
    source : Result, path or str
        The run's Result, output folder or MLflow id. For a search, the run of its best settings is repeated.
    fresh : bool
        Whether to train again even if the cache holds the trained folds.
    **arguments
        Arguments of `run`, which replace the stored settings. A class of your own is never imported just
        because the stored config names it: pass it as `model`, or its folder as `config_dir`.

    Returns
    -------
    Result
        As from `run`. In addition, `summary["rerun"]` lists the settings, code, packages and data that
        differ from the first time, and its `same_predictions` says whether the predictions are the same.

    Examples
    --------
    >>> bcibench.rerun("results/my_run", fresh=True).summary["rerun"]["same_predictions"]
    """
    from bcibench.workflows.rerun import rerun as rerun_workflow

    call = translate_call(arguments)
    if fresh:
        call.set_option("fresh", True)
    with call.activate():
        return rerun_workflow(get_run_reference(source), call.overrides, call.config_dirs)


@restores_caller_state
def run_audit(*, controls: Sequence[str] | None = None, **arguments: Unpack[RunArguments]) -> Result:
    """Find out which parts of the signal a decoder relies on, as `bcibench audit` does.

    It runs control experiments, each of which trains and tests again with one thing changed. If the score
    stays high on the eye channels alone, for example, the decoder may be reading eye movements.

    Parameters
    ----------
    controls : list of str, optional
        The controls to run, such as "pre_cue" or "eye_channels". `bcibench audit --help` explains them. By
        default, all that suit the data are run. The unchanged experiment, "full", always is.
    **arguments
        Arguments of `run`, which describe the experiment to examine.

    Returns
    -------
    Result
        Its `table` has a row for each control that ran, and `summary["findings"]` says in words what they
        show.

    Examples
    --------
    >>> bcibench.run_audit(dataset=data, model="tangent_space", controls=["eye_channels"])
    """
    from bcibench.workflows.audit import audit

    call = translate_call(arguments)
    if controls is not None:
        call.set_option("controls", controls)
    with call.activate():
        return audit(call.overrides, call.config_dirs)


@restores_caller_state
def reproduce(
    table: str | None = None,
    *,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    dry_run: bool = False,
    **arguments: Unpack[RunArguments],
) -> Result:
    """Run the experiments behind a published table of results, as `bcibench reproduce` does.

    Parameters
    ----------
    table : str, optional
        The table's name, such as "physionet_global". Without one, the available tables are listed.
    rows, columns : list of str, optional
        The names of the rows and columns to run; by default all.
    dry_run : bool
        If True, only say which cells of the table (each is one experiment) would run, and which data is
        missing.
    **arguments
        Arguments of `run`, which apply to every cell. If `seed` is a list, each cell is run with each seed.

    Returns
    -------
    Result
        Its `table` has a row for each cell, with bcibench's result beside the published one. Without a
        table's name, it lists the tables, and with `dry_run` the plan.

    Examples
    --------
    >>> bcibench.reproduce("physionet_global", columns=["2 classes"], overrides={"dataset.root": "eegmmidb"})
    """
    from bcibench.workflows.tables.catalogue import find_table, list_tables
    from bcibench.workflows.tables.request import make_request
    from bcibench.workflows.tables.running import reproduce as reproduce_workflow

    call = translate_call(arguments)
    if table is None:
        return list_tables(call.config_dirs, arguments.get("out"))  # type: ignore[arg-type]
    if rows is not None:
        call.set_option("rows", rows)
    if columns is not None:
        call.set_option("columns", columns)
    if dry_run:
        call.set_option("dry_run", dry_run)
    definition = find_table(str(table), call.config_dirs)  # the table's YAML file: its rows and columns
    with call.activate():
        # `show` receives the messages on the table's progress.
        request = make_request(table, definition, call.overrides, call.config_dirs, show=log.info)
        return reproduce_workflow(request)
