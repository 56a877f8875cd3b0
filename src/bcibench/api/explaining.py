"""`bcibench.explain`, which shows what a trained decoder has learnt. `workflows/explain.py` does the work."""

from collections.abc import Sequence
from typing import Any

from bcibench.api.arguments import PathLike, build_command_options, check_config_dirs
from bcibench.api.decoder_arguments import DecoderLike, load_with_run_id, name_decoder
from bcibench.data.datasets.base import Dataset
from bcibench.data.from_memory import describe_value
from bcibench.errors import InputError
from bcibench.reports.result import Result
from bcibench.tracking.switch import tracking_if
from bcibench.utils.caller_state import restores_caller_state


@restores_caller_state
def explain(
    decoder: DecoderLike,
    *,
    dataset: Dataset | None = None,
    model: Any = None,
    preprocessing: Any = (),
    config_dir: PathLike | Sequence[PathLike] | None = None,
    out: PathLike | None = None,
    track: bool = True,
    **options: Any,
) -> Result:
    """Show where, at which frequency and when a decoder finds the class, as `bcibench explain` does.

    Nothing is trained. Each fold's decoder is examined on the trials that it was tested on.

    Parameters
    ----------
    decoder : Result, Decoder, path or str
        A run, as its Result, its output folder or its MLflow id; or the decoder of one fold.
    dataset : Dataset, optional
        The data that the decoder was trained and tested on. By default it is loaded again from the decoder's
        own record, so this is needed only for a Dataset class of your own.
    model, preprocessing, config_dir : optional
        Your own classes, as for `load`.
    out : path, optional
        The folder for explain.html and the figures; by default a new one under ./outputs.
    track : bool
        Whether to file the page and the figures in MLflow, under the run that trained the decoder.
    **options
        Any other option that `bcibench explain --help` lists, such as `fold`, `bands` or `root`.

    Returns
    -------
    Result
        Its `summary` has the relevance of the `electrodes`, `regions`, `bands` and `times`, and its `table`
        has a row for each of them. For a decoder at chance, all of those are empty.

    Examples
    --------
    >>> result = bcibench.run(experiment="demo")
    >>> bcibench.explain(result).summary["electrodes"]["C3"]
    """
    from bcibench.workflows.explain import ExplainOptions
    from bcibench.workflows.explain import explain as explain_workflow

    if dataset is not None and not isinstance(dataset, Dataset):
        raise InputError(f"dataset: give the Dataset that was trained on; got {describe_value(dataset)}.")
    checked = build_command_options(ExplainOptions, {**options, "decoder": name_decoder(decoder), "out": out})
    with tracking_if(track):
        return explain_workflow(
            checked,
            lambda fold: load_with_run_id(decoder, fold, model, preprocessing, config_dir),
            check_config_dirs(config_dir),
            dataset,
        )
