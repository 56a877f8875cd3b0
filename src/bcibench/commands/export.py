"""Write a decoder as model.onnx, with a bundle that runs on a Jetson.

usage: bcibench export decoder=DIR_OR_RUN_ID [OPTION=VALUE ...]
"""

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.reports.result import Result
from bcibench.workflows.export import GraphOptions, export

OPTIONS = GraphOptions


def execute(arguments: Arguments) -> Result:
    options = parse_options(GraphOptions, arguments)
    return export(options.find(arguments.config_dirs), options)
