"""Reading and checking the stored report of a benchmark, usually one that was run on another machine.

`bcibench export` writes a "bundle": a folder with a decoder's network as ONNX graphs, some trials, and the
script `runner.py`. On a device such as a Jetson, that script times the graphs and writes report.json. The
user copies that file back, and names it with `report=` to `bcibench bench` or `bcibench reproduce`. The
result.json of `bcibench bench` has the same keys, and `reproduce` reads it with this module too.

The classes here list the keys that bcibench needs in a report, so that a wrong or damaged file is refused
with a clear message. They serve only for that check, and further keys are allowed.
"""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from bcibench.deploy.runner import FORMAT_VERSION
from bcibench.errors import InputError
from bcibench.utils.files import check_format, read_json


class _Row(BaseModel, allow_inf_nan=False):
    """The measurements of one runtime (a library that runs a graph), at one precision and batch size."""

    runtime: str
    """Such as "onnxruntime" or "tensorrt"."""
    precision: str
    """Either "fp32" or "fp16", for floats of 32 or 16 bits."""
    detail: str
    """The runtime's version, and what it ran on."""
    batch_size: int
    p50_ms: float
    """The median time for one batch, in milliseconds. The next two are its 95th and 99th percentiles."""
    p95_ms: float
    p99_ms: float
    trials_per_second: float
    accuracy: float | None
    """The share of the bundle's trials that are classified correctly, from 0 to 1; None without labels."""
    agreement: float
    """The share of the predicted classes that equal those of PyTorch in fp32."""
    max_difference: float
    """The most by which any probability differs from PyTorch's."""
    passed: bool
    """Whether `agreement` and `max_difference` are within the tolerances."""


class _Device(BaseModel):
    """The machine on which the benchmark ran."""

    name: str
    is_jetson: bool


class _Input(BaseModel):
    """What the exported graph takes."""

    shape: list[int]
    """[channels, samples]"""


class _Bundle(BaseModel):
    """What was measured. It is copied from bundle.json, which describes the exported decoder."""

    model: str
    """The network's name."""
    run_id: str | None
    """The id of the MLflow run that trained the decoder."""
    classes: list[str]
    input: _Input
    opset: int
    """The version of ONNX's set of operators."""
    trials: str
    """Where the bundle's trials come from, in words such as "held-out trials"."""
    n_trials: int
    """How many labelled trials the accuracy is computed on. It is 0 if the bundle has no labels."""
    dataset: str | None
    """The name of the class of the dataset that the decoder was trained on."""
    synthetic: bool
    """Whether the decoder was trained on simulated data. `trials` says what it was measured on."""


class _Report(BaseModel):
    """The whole of report.json."""

    device: _Device
    bundle: _Bundle
    rows: list[_Row] = Field(min_length=1)
    absent: dict[str, str]
    """For each runtime or precision that could not be measured, the reason or what to install."""
    tolerances: dict[str, float]
    """The limits that decide each row's `passed`. The keys "fp32" and "fp16" give the largest
    `max_difference` allowed at that precision, and "agreement" the smallest `agreement`."""
    passed: bool
    """Whether every row passed."""


def read_report(path: Path) -> dict[str, Any]:
    """Read a report.json, or the result.json of `bench`. Raises InputError if it is not a whole report."""
    content = read_json(path)
    check_format(content, FORMAT_VERSION, path)
    try:
        _Report.model_validate(content, strict=True)
    except ValidationError as error:
        first_problem = error.errors()[0]
        key_path = ".".join(str(key) for key in first_problem["loc"])
        raise InputError(
            f"{path} is not a report of runner.py ({key_path}: {first_problem['msg']}). Run runner.py on the "
            "device again, and copy its report.json here."
        ) from None
    return content
