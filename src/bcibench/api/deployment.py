"""Taking a trained network to a device: `bcibench.export` writes it as ONNX, and `bcibench.bench` times it.

Both functions check their Python arguments, and leave the work to the same workflows as the command line.
"""

from typing import Any

from bcibench.api.arguments import PathLike, build_command_options, check_path
from bcibench.api.decoder_arguments import DecoderLike, prepare_command
from bcibench.errors import InputError
from bcibench.reports.result import Result
from bcibench.tracking.switch import tracking_if
from bcibench.utils.caller_state import restores_caller_state


@restores_caller_state
def export(
    decoder: DecoderLike, *, out: PathLike | None = None, track: bool = True, **options: Any
) -> Result:
    """Export a trained network to ONNX, to run it without bcibench, as `bcibench export` does.

    It also writes a bundle: a folder to copy to a device such as an NVIDIA Jetson. The exported network's
    probabilities are checked against PyTorch's, by default on the decoder's held-out trials.

    Parameters
    ----------
    decoder : Decoder, Result, path or str
        A trained decoder whose model is a neural network, or anything that `load` takes.
    out : path, optional
        The folder for the exported files; by default a new one under ./outputs.
    track : bool
        Whether to record the export in MLflow.
    **options
        Any other option of the command, such as `opset`, or `input` for a recording on whose trials to
        make the check; and `model`, `preprocessing` and `config_dir`, as for `load`.

    Returns
    -------
    Result
        `summary["onnx"]` is the path of the ONNX file. Its `table` compares each exported graph with PyTorch.

    Examples
    --------
    >>> bcibench.export("my_run", out="exported")
    """
    from bcibench.workflows.export import GraphOptions
    from bcibench.workflows.export import export as export_workflow

    with prepare_command(GraphOptions, decoder, {**options, "out": out}, track) as command:
        return export_workflow(command.loaded_decoder, command.options, *command.recordings)


@restores_caller_state
def bench(
    decoder: DecoderLike | None = None,
    *,
    report: PathLike | None = None,
    out: PathLike | None = None,
    track: bool = True,
    **options: Any,
) -> Result:
    """Measure how fast a trained network predicts in each runtime, as `bcibench bench` does.

    The runtimes are PyTorch, ONNX Runtime and TensorRT, where they are installed. Their probabilities are
    also compared with PyTorch's, to show what a lower precision costs.

    Parameters
    ----------
    decoder : Decoder, Result, path or str, optional
        A trained decoder whose model is a neural network, or anything that `load` takes.
    report : path, optional
        Instead of a decoder: the report.json that an exported bundle wrote on a device such as a Jetson.
        Nothing is measured then, and the report's figures are returned and recorded.
    out : path, optional
        The folder for the result's files; by default a new one under ./outputs.
    track : bool
        Whether to record the figures in MLflow.
    **options
        With a decoder: any other option of the command, such as `runtimes`, `batch_sizes` or `repeats`;
        and `model`, `preprocessing` and `config_dir`, as for `load`.

    Returns
    -------
    Result
        Its `table` has a row for each runtime, precision and batch size.

    Examples
    --------
    >>> bcibench.bench("my_run", batch_sizes=[1, 8]).table
    """
    from bcibench.workflows.bench import BenchOptions, log_board_report
    from bcibench.workflows.bench import bench as bench_workflow
    from bcibench.workflows.options import CommandOptions

    if (decoder is None) == (report is None):  # neither, or both
        raise InputError("Give either a decoder to measure, or report= from a board.")
    arguments = {**options, "out": out}
    if decoder is None:
        with tracking_if(track):
            return log_board_report(
                check_path(report, "report"), build_command_options(CommandOptions, arguments)
            )
    with prepare_command(BenchOptions, decoder, arguments, track) as command:
        return bench_workflow(command.loaded_decoder, command.options, *command.recordings)
