"""Looking at data and at finished runs: `bcibench.inspect`, `compare` and `ui`. Nothing is trained here.

Each function checks its Python arguments, and leaves the work to the same function in `bcibench.workflows` as
the command line. A "run" is one execution of `bcibench.run`, and not a run of EEG.
"""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from bcibench.api.arguments import (
    Overrides,
    PathLike,
    build_command_options,
    check_config_dirs,
    get_run_reference,
    refuse_file_options,
)
from bcibench.api.translation import translate_call
from bcibench.config.user_folders import make_importable
from bcibench.data.datasets.base import Dataset
from bcibench.data.from_memory import check_unit, convert_mne_object
from bcibench.data.recording import Recording
from bcibench.errors import InputError
from bcibench.reports.result import Result
from bcibench.tracking.switch import tracking_if
from bcibench.utils.caller_state import restores_caller_state
from bcibench.workflows.ui import Server, UiOptions, prepare_interface


@restores_caller_state
def inspect(
    input: Any = None,
    *,
    dataset: str | Dataset | None = None,
    overrides: Overrides = (),
    config_dir: PathLike | Sequence[PathLike] | None = None,
    out: PathLike | None = None,
    **options: Any,
) -> Result:
    """Show what a recording, a folder of recordings or a dataset holds, as `bcibench inspect` does.

    Parameters
    ----------
    input : path, mne.io.Raw, mne.Epochs or Dataset, optional
        What to look at. For a folder, bcibench proposes a pattern for its files' names, and classes.
    dataset : str or Dataset, optional
        A dataset to look at instead of `input`, given as for `run`.
    overrides : list of str, or dict
        Options of that dataset, such as ["dataset.subjects=[1,2]"].
    config_dir : path, or a list of paths, optional
        The folder with the dataset's YAML file, if it is one of your own.
    out : path, optional
        The folder for the result's files; by default a new one under ./outputs.
    **options
        For a recording, any other option that `bcibench inspect --help` lists, such as `events`, `window` or
        `unit`. For a dataset, its options: `subjects=[1, 2]` is short for the override above.

    Returns
    -------
    Result
        Its `table` counts a recording's events, or the trials of each subject of a dataset. Its `plots`
        show the spectrum and the average of each class.

    Examples
    --------
    >>> bcibench.inspect("session1.edf")
    >>> bcibench.inspect(data)
    """
    from bcibench.workflows.inspect.describing import InspectOptions, inspect_dataset, inspect_file

    if (input is None) == (dataset is None):  # neither, or both
        raise InputError("Say what to inspect: either a recording, or dataset=.")

    if isinstance(input, Dataset) or dataset is not None:
        call = translate_call(
            {"dataset": dataset or input, "overrides": overrides, "config_dir": config_dir, "out": out}
        )
        for name, value in options.items():
            call.set_option(f"dataset.{name}", value)
        with call.activate():
            return inspect_dataset(call.overrides, call.config_dirs)

    if overrides or config_dir:
        raise InputError(
            "overrides and config_dir go with a dataset. Give a recording's options as keyword arguments."
        )
    if isinstance(input, str | os.PathLike):
        return inspect_file(build_command_options(InspectOptions, {**options, "input": input, "out": out}))

    # The input is an MNE object. It is handed over as a Recording, and the option for its path stays empty.
    refuse_file_options(options)
    unit = options.pop("unit", "V")
    recording = _convert_for_inspection(input, unit)
    return inspect_file(
        build_command_options(InspectOptions, {**options, "input": "", "out": out}), recording
    )


def _convert_for_inspection(raw_or_epochs: Any, unit: str) -> Recording:
    """Convert an MNE object to a Recording in volts.

    An amplitude that is implausible for EEG is an error elsewhere. Here it is only a warning, so that the
    user can look at the recording and find out what is wrong.
    """
    recording = convert_mne_object(raw_or_epochs, origin="input", unit=unit)
    try:
        check_unit(recording, unit)
    except InputError as error:
        return recording.changed(warnings=(*recording.warnings, str(error)))
    return recording


@restores_caller_state
def compare(
    *runs: Result | PathLike | Sequence[Result | PathLike],
    test: Literal["wilcoxon", "permutation"] = "wilcoxon",
    metric: str = "auto",
    out: PathLike | None = None,
    track: bool = True,
    reference: str | Result | None = None,
    names: Mapping[str, str] | None = None,
    model: type | Sequence[type] = (),
    config_dir: PathLike | Sequence[PathLike] | None = None,
) -> Result:
    """Compare methods on one or several datasets, as `bcibench compare` does.

    It tests the differences, paired by subject, and writes a paper's table, figures and methods paragraph.

    Parameters
    ----------
    *runs : Result, path or str, or lists of them
        The runs' Results, output folders or MLflow ids. Naming a grid, a table or an audit brings in all of
        its finished runs. Runs that differ only in their seed are averaged.
    test : {"wilcoxon", "permutation"}
        The two-sided test for each pair of methods: Wilcoxon's signed-rank test, or a permutation test that
        flips the signs of the differences.
    metric : str
        The metric to compare. On each dataset, "auto" takes the one that the runs were scored with if they
        all agree, and otherwise chooses as `run` does.
    out : path, optional
        The folder for the result's files; by default a new one under ./outputs.
    track : bool
        Whether to record the comparison in MLflow.
    reference : str or Result, optional
        The method to test against each other one, by its name or by one of its runs. By default all pairs are
        tested.
    names : dict, optional
        New names for methods and datasets, such as {"csp_lda": "CSP + LDA"}.
    model : class, or a list of classes
        The classes of your own networks, without which their multiply-adds and latency are left blank.
    config_dir : path, or a list of paths, optional
        Folders that hold such classes.

    Returns
    -------
    Result
        On one dataset, its `table` is the ranking, and `summary["pairs"]` has the test of each pair. On
        several, its `table` has a row for each method on each dataset, and `summary["overall"]` has each
        pair's test over the datasets. Its `figures` are Matplotlib figures.

    Examples
    --------
    >>> bcibench.compare(with_eegnet, with_csp)
    >>> bcibench.compare(grid, reference="TinyNet", model=TinyNet).figures["forest"]
    """
    from bcibench.workflows.compare import CompareOptions
    from bcibench.workflows.compare import compare as compare_workflow

    all_runs: list[Any] = []
    for run_or_list in runs:
        if isinstance(run_or_list, list | tuple):
            all_runs.extend(run_or_list)
        else:
            all_runs.append(run_or_list)
    if isinstance(reference, Result):
        reference = get_run_reference(reference)
    options = build_command_options(
        CompareOptions,
        {"test": test, "metric": metric, "out": out, "reference": reference, "names": names or {}},
    )
    classes: list[Any] = list(model) if isinstance(model, list | tuple) else [model]
    if not all(isinstance(each, type) for each in classes):
        raise InputError(
            "model: give the classes of your own networks, as in model=MyNet or model=[MyNet, Other]."
        )
    config_dirs = check_config_dirs(config_dir)
    make_importable(config_dirs)
    with tracking_if(track):
        return compare_workflow(
            [get_run_reference(run) for run in all_runs], options, [*classes, *config_dirs]
        )


@restores_caller_state
def ui(port: int = 5000, experiment: str | None = None) -> Server:
    """Start MLflow's web interface in the background, to browse your runs and their leaderboard.

    The leaderboard is a table of the runs, sorted by score. It is served on 127.0.0.1, so only this machine
    can reach it. If MLFLOW_TRACKING_URI names a server, nothing is started, and `url` leads there.

    Parameters
    ----------
    port : int
        The port to serve on.
    experiment : str, optional
        The MLflow experiment, which is a named group of runs, whose leaderboard to open. By default it is
        that of the latest run.

    Returns
    -------
    Server
        Open its `url` in a browser. It serves until you call its `stop()`, a `with` block on it ends, or
        Python exits.

    Examples
    --------
    >>> server = bcibench.ui()
    >>> server.url
    """
    options = build_command_options(UiOptions, {"port": port, "experiment": experiment})
    return Server(prepare_interface(options))
