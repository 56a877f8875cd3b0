"""Looking at data, and at finished runs."""

import os
from collections.abc import Sequence
from typing import Any, Literal

from bcibench.api.arguments import (
    Overrides,
    PathLike,
    checked_options,
    make_call,
    reference_of,
    refuse_file_options,
)
from bcibench.data.datasets.base import Dataset
from bcibench.data.from_memory import check_unit, mne_recording
from bcibench.errors import InputError
from bcibench.reports.result import Result
from bcibench.tracking.switch import tracking_if
from bcibench.utils.caller_state import leaves_no_trace
from bcibench.workflows.ui import Server, UiOptions, prepare_interface


@leaves_no_trace
def inspect(
    input: Any = None,
    *,
    dataset: str | Dataset | None = None,
    overrides: Overrides = (),
    config_dir: PathLike | Sequence[PathLike] | None = None,
    out: PathLike | None = None,
    **options: Any,
) -> Result:
    """Show what a recording or a dataset holds, as `bcibench inspect` does.

    Parameters
    ----------
    input : path, mne.io.Raw, mne.Epochs or Dataset
        What to look at. For a folder, a pattern and classes are proposed.
    dataset, overrides, config_dir
        In place of `input`: a dataset, as for `run`.
    out : path, optional
        The folder for the files; by default a new one under ./outputs.
    **options
        For a recording, those of the command, such as `events`, `window` or `unit`.

    Returns
    -------
    Result
        Its table counts events, or each subject's trials. Its plots are the spectrum and class averages.

    Examples
    --------
    >>> bcibench.inspect("session1.edf")
    >>> bcibench.inspect(data)
    """
    from bcibench.workflows.inspect.describing import InspectOptions, inspect_dataset, inspect_file

    if (input is None) == (dataset is None):
        raise InputError("Say what to inspect: either a recording, or dataset=.")
    if isinstance(input, Dataset) or dataset is not None:
        parts = {"dataset": dataset or input, "overrides": overrides, "config_dir": config_dir, "out": out}
        call = make_call(parts)
        for key, value in options.items():
            call.set(f"dataset.{key}", value)
        with call.session():
            return inspect_dataset(call.overrides, call.config_dirs)
    if overrides or config_dir:
        raise InputError("overrides and config_dir go with a dataset. Give a recording's options by name.")
    if isinstance(input, str | os.PathLike):
        return inspect_file(checked_options(InspectOptions, {**options, "input": input, "out": out}))
    refuse_file_options(options)
    unit = options.pop("unit", "V")
    recording = mne_recording(input, "input", unit)
    try:
        check_unit(recording, unit)
    except InputError as error:
        recording = recording.changed(warnings=(*recording.warnings, str(error)))
    return inspect_file(checked_options(InspectOptions, {**options, "input": "", "out": out}), recording)


@leaves_no_trace
def compare(
    *runs: Result | PathLike | Sequence[Result | PathLike],
    test: Literal["wilcoxon", "permutation"] = "wilcoxon",
    metric: str = "auto",
    out: PathLike | None = None,
    track: bool = True,
) -> Result:
    """Rank runs that were tested on the same trials, with statistics paired by subject.

    Parameters
    ----------
    *runs : Result, path or str
        Results, output folders or MLflow ids. A grid stands for all its jobs, and runs that differ only in
        their seed are averaged.
    test : {"wilcoxon", "permutation"}
        The two-sided test of each pair.
    metric : str
        As for `run`; "auto" takes the runs' own measure if they agree.
    out : path, optional
        The folder for the files; by default a new one under ./outputs.
    track : bool
        False keeps the comparison out of MLflow.

    Returns
    -------
    Result
        Its table is the ranking, and `summary["pairs"]` has the tests.

    Examples
    --------
    >>> bcibench.compare(with_eegnet, with_csp)
    """
    from bcibench.workflows.compare import CompareOptions, compare

    each = [run for given in runs for run in (given if isinstance(given, list | tuple) else [given])]
    options = checked_options(CompareOptions, {"test": test, "metric": metric, "out": out})
    with tracking_if(track):
        return compare([reference_of(run) for run in each], options)


@leaves_no_trace
def ui(port: int = 5000, experiment: str | None = None) -> Server:
    """Serve the runs in MLflow's web interface on 127.0.0.1, in the background.

    Parameters
    ----------
    port : int
        The port to serve on.
    experiment : str, optional
        The MLflow experiment whose leaderboard to open; by default that of the latest run.

    Returns
    -------
    Server
        Open its `url`. It serves until `stop()` is called, a `with` block on it ends, or Python exits.

    Examples
    --------
    >>> server = bcibench.ui()
    >>> server.url
    """
    return Server(prepare_interface(checked_options(UiOptions, {"port": port, "experiment": experiment})))
