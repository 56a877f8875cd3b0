"""The plots of `bcibench bench`: how fast a decoder runs in each runtime, and how exact its outputs are.

A decoder is a trained network with its preprocessing, and a runtime is a library that runs it, such as ONNX
Runtime or TensorRT. The plots are drawn from the report that `deploy/runner.py` makes. Its `rows` hold a dict
for each measured combination of a runtime, a precision (32-bit or 16-bit floats: fp32 or fp16) and a batch
size. `p50_ms` and `p99_ms` are the median and the 99th percentile of the time that one batch takes.
`max_difference` is the most by which a class probability differs from that of PyTorch in fp32.
"""

from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from bcibench.reports.figures import make_axis_logarithmic, open_figure

# A logarithmic axis cannot show a difference of 0, so smaller differences are drawn as this one.
_SMALLEST_DIFFERENCE = 1e-9


def plot_bench(report: dict[str, Any], folder: Path) -> None:
    """Write latency.png and precision.png of a benchmark's report into `folder`."""
    rows = pd.DataFrame(report["rows"])
    # A setup is a runtime at one precision, such as "tensorrt fp16". It has a row for each batch size.
    rows_by_setup = rows.groupby(rows["runtime"] + " " + rows["precision"], sort=False)
    _plot_latency(rows_by_setup, report["device"]["name"], folder / "latency.png")
    _plot_precision(rows_by_setup, folder / "precision.png")


def _plot_latency(rows_by_setup: DataFrameGroupBy, device: str, path: Path) -> None:
    """Plot the time per batch, and beside it the trials per second, against the batch size.

    `device` is the name of the machine on which they were measured.
    """
    with open_figure(path, width=10, height=3.8, ncols=2) as (latency_axes, throughput_axes):
        for setup, rows in rows_by_setup:
            batch_sizes = rows["batch_size"].astype(str)  # as text, they are spaced evenly
            (line,) = latency_axes.plot(batch_sizes, rows["p50_ms"], "o-", label=setup)
            latency_axes.fill_between(
                batch_sizes, rows["p50_ms"], rows["p99_ms"], color=line.get_color(), alpha=0.15
            )
            throughput_axes.plot(batch_sizes, rows["trials_per_second"], "o-")
        make_axis_logarithmic(latency_axes.yaxis)
        latency_axes.set(xlabel="batch size", ylabel="ms per batch", title=f"p50, shaded to p99, on {device}")
        throughput_axes.set(xlabel="batch size", ylabel="trials a second", ylim=(0, None))
        latency_axes.legend()


def _plot_precision(rows_by_setup: DataFrameGroupBy, path: Path) -> None:
    """Plot a bar for each setup: the most by which any of its probabilities differs from PyTorch's."""
    largest_differences = rows_by_setup["max_difference"].max().clip(lower=_SMALLEST_DIFFERENCE)
    with open_figure(path, width=7, height=1.5 + 0.4 * rows_by_setup.ngroups) as axes:
        axes.barh(largest_differences.index, largest_differences)
        make_axis_logarithmic(axes.xaxis)
        axes.set(xlabel="largest difference in probability from fp32 PyTorch")
