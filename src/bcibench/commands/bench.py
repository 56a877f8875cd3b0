"""Measure how fast a trained network predicts in each runtime, and how closely the runtimes agree.

usage: bcibench bench decoder=DIR_OR_RUN_ID [OPTION=VALUE ...]
       bcibench bench report=report.json [out=DIR]

A decoder is a trained model with its preprocessing; name the output folder or MLflow id of its training. The
runtimes are PyTorch, ONNX Runtime and TensorRT, where they are installed. The second form measures nothing:
it shows the report that the bundle (the folder that `bcibench export` writes) made on a device such as a
Jetson, and logs it in MLflow.
"""

from pathlib import Path

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.reports.result import Result
from bcibench.workflows.bench import BenchOptions, bench, log_board_report
from bcibench.workflows.options import CommandOptions

# For `bcibench bench --help`, `table.py` prints this file's docstring, and then the fields of this class.
OPTIONS = BenchOptions


def execute(arguments: Arguments) -> Result:
    """Log a device's report if `report=` names one, and otherwise measure the decoder on this machine."""
    report_path = arguments.take("report")  # this also removes it from the arguments
    if report_path:
        return log_board_report(Path(report_path), parse_options(CommandOptions, arguments))
    options = parse_options(BenchOptions, arguments)
    loaded_decoder = options.find(arguments.config_dirs)
    return bench(loaded_decoder, options)
