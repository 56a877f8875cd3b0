"""Export a trained network to ONNX, to run it without bcibench.

usage: bcibench export decoder=DIR_OR_RUN_ID [OPTION=VALUE ...]

It writes model.onnx, and a bundle: a folder to copy to a device such as an NVIDIA Jetson. The exported
network's probabilities are checked against PyTorch's, by default on the decoder's held-out trials.
"""

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.reports.result import Result
from bcibench.workflows.export import GraphOptions, export

# `bcibench export --help` prints this file's docstring, and then the fields of this class.
OPTIONS = GraphOptions


def execute(arguments: Arguments) -> Result:
    """Load the decoder that `decoder=` names, and export it."""
    options = parse_options(GraphOptions, arguments)
    loaded_decoder = options.find(arguments.config_dirs)
    return export(loaded_decoder, options)
