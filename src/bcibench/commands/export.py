"""Export a trained network to ONNX, to run it without bcibench.

usage: bcibench export decoder=DIR_OR_RUN_ID [OPTION=VALUE ...]

A decoder is a trained model with its preprocessing; name the output folder or MLflow id of its training. The
command writes model.onnx, where possible a copy in 16-bit floats, and a bundle: a folder to copy to a device
such as an NVIDIA Jetson.

Of the preprocessing, model.onnx holds only the last steps, and only if they are affine, as scaling is. The
command lists the others, such as filters, which you must apply to the signal first.

The exported network's probabilities are checked against PyTorch's on the trials of the recording input=FILE,
or else on the decoder's held-out trials. A decoder that was trained on all trials, as with final=true, has
none, so its training trials are used. If its dataset cannot be found, and you gave neither input= nor root=,
the check is made on noise, with a warning.
"""

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.reports.result import Result
from bcibench.workflows.export import GraphOptions, export

# For `bcibench export --help`, commands/table.py prints this file's docstring, and then the fields of this
# class. "Graph" is ONNX's word for an exported network.
OPTIONS = GraphOptions


def execute(arguments: Arguments) -> Result:
    """Load the decoder that `decoder=` names, and export it."""
    options = parse_options(GraphOptions, arguments)
    loaded_decoder = options.find(arguments.config_dirs)  # --config-dir supplies any classes of the user's
    return export(loaded_decoder, options)
