"""Looking at data and at finished runs: `bcibench.inspect`, `compare` and `ui`. Nothing is trained here.

Each function checks its Python arguments, and leaves the work to the same function in `bcibench.workflows` as
the command line. A "run" is one execution of `bcibench.run`, and not a run of EEG.
"""

import os
from collections.abc import Sequence
from typing import Any, Literal

from bcibench.api.arguments import (
    Overrides,
    PathLike,
    build_command_options,
    get_run_reference,
    refuse_file_options,
)
from bcibench.api.translation import translate_call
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
) -> Result:
    """Rank finished runs and test whether each two of them differ, as `bcibench compare` does.

    The runs must have been tested on the same trials, because the statistical tests pair their scores
    subject by subject.

    Parameters
    ----------
    *runs : Result, path or str, or lists of them
        The runs' Results, output folders or MLflow ids. Naming a grid, a reproduced table or an audit brings
        in all of its finished runs. Runs that differ only in their seed are averaged.
    test : {"wilcoxon", "permutation"}
        The two-sided test for each pair of runs: Wilcoxon's signed-rank test, or a permutation test that
        flips the signs of the differences.
    metric : str
        The metric to compare. "auto" takes the one that the runs were scored with if they all agree, and
        otherwise chooses as `run` does.
    out : path, optional
        The folder for the result's files; by default a new one under ./outputs.
    track : bool
        Whether to record the comparison in MLflow.

    Returns
    -------
    Result
        Its `table` is the ranking, and `summary["pairs"]` has the test of each pair.

    Examples
    --------
    >>> bcibench.compare(with_eegnet, with_csp)
    """
    from bcibench.workflows.compare import CompareOptions
    from bcibench.workflows.compare import compare as compare_workflow

    all_runs: list[Any] = []
    for run_or_list in runs:
        if isinstance(run_or_list, list | tuple):
            all_runs.extend(run_or_list)
        else:
            all_runs.append(run_or_list)
    options = build_command_options(CompareOptions, {"test": test, "metric": metric, "out": out})
    with tracking_if(track):
        return compare_workflow([get_run_reference(run) for run in all_runs], options)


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
