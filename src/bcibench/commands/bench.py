"""Measure a decoder's latency and precision in each runtime, or log a board's report.

usage: bcibench bench decoder=DIR_OR_RUN_ID [OPTION=VALUE ...]
       bcibench bench report=report.json [out=DIR]
"""

from pathlib import Path

from bcibench.commands.arguments import Arguments
from bcibench.commands.options import parse_options
from bcibench.reports.result import Result
from bcibench.workflows.bench import BenchOptions, bench, bench_report
from bcibench.workflows.options import CommandOptions

OPTIONS = BenchOptions


def execute(arguments: Arguments) -> Result:
    if path := arguments.take("report"):
        result = bench_report(Path(path), parse_options(CommandOptions, arguments))
    else:
        options = parse_options(BenchOptions, arguments)
        result = bench(options.find(arguments.config_dirs), options)
    return result
