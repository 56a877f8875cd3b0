"""Taking a trained network to a device: `bcibench.export` writes it as ONNX, and `bcibench.bench` times it.

Both take a decoder, which is a trained model together with its preprocessing. They check their Python
arguments, and leave the work to the same functions in `bcibench.workflows` as the command line. They import
those only when they are called, since that takes seconds.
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

    It writes one ONNX file in 32-bit floats (fp32) and, where possible, one in 16-bit floats (fp16). It also
    writes a bundle: a folder to copy to a device such as an NVIDIA Jetson.

    The exported network's probabilities are checked against PyTorch's on the trials of `input`, or else on
    the decoder's held-out trials. A decoder from `final=True` has none, so its training trials are used. If
    its dataset cannot be found, the check is made on noise, with a warning.

    Parameters
    ----------
    decoder : Decoder, Result, path or str
        A trained decoder whose model is a neural network, or anything that `load` takes.
    out : path, optional
        The folder for the exported files; by default a new one under ./outputs.
    track : bool
        Whether to record the export in MLflow.
    **options
        Any other option that `bcibench export --help` lists, such as `opset`, or `input` for a recording on
        whose trials to make the check; and `model`, `preprocessing` and `config_dir`, as for `load`.

    Returns
    -------
    Result
        `summary["onnx"]` is the path of the fp32 file. Its `table` compares each exported file with PyTorch.

    Examples
    --------
    >>> bcibench.export("results/my_run", out="exported")
    """
    from bcibench.workflows.export import GraphOptions
    from bcibench.workflows.export import export as export_workflow

    with prepare_command(GraphOptions, decoder, {**options, "out": out}, track) as command:
        # `command.recordings` holds `input` if that is an MNE object, and is otherwise empty.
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
        Nothing is measured then, and the report's measurements are returned and recorded.
    out : path, optional
        The folder for the result's files; by default a new one under ./outputs.
    track : bool
        Whether to record the measurements in MLflow.
    **options
        With a decoder: any other option that `bcibench bench --help` lists, such as `runtimes`, `batch_sizes`
        or `repeats`; and `model`, `preprocessing` and `config_dir`, as for `load`.

    Returns
    -------
    Result
        Its `table` has a row for each runtime, precision and batch size.

    Examples
    --------
    >>> bcibench.bench("results/my_run", batch_sizes=[1, 8]).table
    """
    from bcibench.workflows.bench import BenchOptions, log_board_report
    from bcibench.workflows.bench import bench as bench_workflow
    from bcibench.workflows.options import CommandOptions

    if (decoder is None) == (report is None):  # neither, or both
        raise InputError("Give either a decoder to measure, or report= with the report.json from a device.")
    arguments = {**options, "out": out}
    if decoder is None:
        with tracking_if(track):
            return log_board_report(
                check_path(report, "report"), build_command_options(CommandOptions, arguments)
            )
    with prepare_command(BenchOptions, decoder, arguments, track) as command:
        # `command.recordings` holds `input` if that is an MNE object, and is otherwise empty.
        return bench_workflow(command.loaded_decoder, command.options, *command.recordings)
